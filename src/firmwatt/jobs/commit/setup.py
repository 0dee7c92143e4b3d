"""From a site and a day to the problem that the methods solve."""

from dataclasses import replace

import numpy as np

from firmwatt.jobs.commit.audit import is_feasible
from firmwatt.jobs.commit.feeder import Feeder
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import NO_BATTERY
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import Horizon
from firmwatt.model.series import History
from firmwatt.model.site import SiteData
from firmwatt.uncertainty.outlook import Outlook, expected_prices, pasts_of
from firmwatt.uncertainty.prices import forecast_prices, supply_guess_kw

_BISECTIONS = 24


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


def day_prices(site: SiteData, horizon: Horizon) -> FloatArray:
    """As they are expected at the gate."""
    part = site.require_prices("commit")
    if isinstance(part.source, History) and not site.settings(CommitSettings).prices_known:
        return forecast_prices(part.source, horizon.time, supply_guess_kw(pasts_of(site, horizon))).mean
    return expected_prices(part, horizon)


def problem_of(
    site: SiteData, horizon: Horizon, supply_kw: FloatArray, prices: FloatArray | None = None
) -> CommitProblem:
    return CommitProblem(
        supply_kw=np.ascontiguousarray(supply_kw),
        price_per_kwh=day_prices(site, horizon) if prices is None else prices,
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
    return replace(problem_of(site, horizon, merged_kw), battery=battery, feeder=feeder).within_limits()


def with_load_first(problem: CommitProblem) -> tuple[CommitProblem, list[str]]:
    """If serving the load leaves `final_soc` out of reach, the floor comes down no further than it must."""
    feeder = problem.as_feeder()

    def lowered(share: float) -> CommitProblem:
        batteries = tuple(
            replace(each, final_soc=each.min_soc + share * max(each.final_soc - each.min_soc, 0.0))
            for each in feeder.batteries
        )
        return problem.with_plant(replace(feeder, batteries=batteries))

    if feeder.supply_kw.min() >= 0 or is_feasible(problem) or not is_feasible(lowered(0.0)):
        return problem, []
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS if problem.feeder is None else _BISECTIONS // 4):
        middle = (low + high) / 2
        low, high = (middle, high) if is_feasible(lowered(middle)) else (low, middle)
    ending_kwh = lowered(low).battery.final_kwh
    return lowered(low), [
        f"The load comes before final_soc, which is missed: the plan may end at {ending_kwh:,.4g} kWh, not "
        f"{problem.battery.final_kwh:,.4g}."
    ]
