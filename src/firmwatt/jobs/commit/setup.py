"""From a site and a day to the problem that the methods solve."""

from dataclasses import replace

import numpy as np

from firmwatt.jobs.commit.feeder import Feeder
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import NO_BATTERY
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import Horizon
from firmwatt.model.site import SiteData
from firmwatt.uncertainty.outlook import Outlook, expected_prices


def is_feeder(site: SiteData) -> bool:
    return bool(site.network.lines) or site.battery_count > 1


def require_single_plant(site: SiteData) -> None:
    if is_feeder(site):
        raise InputError(
            "A backtest runs one battery on one bus. Merge the batteries, and leave out the [[line]] tables."
        )
    require_plant(site)


def require_plant(site: SiteData) -> None:
    site.bus_numbers()
    site.batteries("commit")
    if not site.supply:
        raise InputError("commit needs a [solar], [wind] or [load] series. `firmwatt init commit` writes an example.")
    site.require_prices("commit")


def problem_of(
    site: SiteData, horizon: Horizon, supply_kw: FloatArray, prices: FloatArray | None = None
) -> CommitProblem:
    return CommitProblem(
        supply_kw=np.ascontiguousarray(supply_kw),
        price_per_kwh=expected_prices(site.require_prices("commit"), horizon) if prices is None else prices,
        import_limit_kw=horizon.limit_kw(site.import_limit_kw, "import_limit_kw", default_kw=0.0),
        export_limit_kw=horizon.limit_kw(site.export_limit_kw, "export_limit_kw"),
        battery=(*site.batteries("commit"), NO_BATTERY)[0],
        time=horizon.time,
        reliability=site.settings(CommitSettings).reliability,
    )


def feeder_problem(site: SiteData, horizon: Horizon, outlook: Outlook) -> CommitProblem:
    (battery_buses, series_buses), network = site.bus_numbers(), site.network
    scenarios = max(map(len, outlook.tables))
    limits.require_at_most(
        scenarios * len(network.buses) * horizon.time.steps,
        limits.FEEDER_CELLS,
        "scenarios x buses x steps",
        "Use fewer scenarios.",
    )
    supply_kw = np.zeros((scenarios, len(network.buses), horizon.time.steps))
    for part, table, bus in zip(site.supply, outlook.tables, series_buses, strict=True):
        supply_kw[:, bus] += part.sign * table
    feeder = Feeder(network.parents, network.of_lines("limit_kw"), site.batteries("commit"), battery_buses, supply_kw)
    merged_kw, battery = feeder.merged()
    return replace(problem_of(site, horizon, merged_kw), battery=battery, feeder=feeder)
