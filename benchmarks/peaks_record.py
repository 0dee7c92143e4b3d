"""The month-long controller over 2019 on the measured buildings, beside its rivals and SAM's look-behind dispatch."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

import firmwatt
from benchmarks.instances import SHARED, case
from benchmarks.measure import header, row

BUILDINGS = {"library": "geisel_library", "office": "east_campus_office", "social science": "social_science"}
TARIFFS = {"PG&E E-19": "pge_e19_tou", "SCE GS-2": "sce_gs2_tou_b"}
POLICIES = ("firmwatt", "last-month", "threshold-replan")


def building(name, power_share, tariff=None):
    """With a battery of two hours, at a share of the peak load."""
    site, path = (
        firmwatt.Site.read(case("peaks-library")),
        SHARED / f"data/series/load_ucsd_{BUILDINGS[name]}_15min.csv",
    )
    power_kw = power_share * pd.read_csv(path)["load_kw"].max()
    changes = {"load.file": path, "battery.power_kw": power_kw, "battery.capacity_kwh": 2 * power_kw}
    return site.replace(
        changes | ({"tariff.urdb": SHARED / f"data/tariffs/urdb_{TARIFFS[tariff]}.json"} if tariff else {})
    )


def grid_by_sam_kw(load_kw, battery):
    """SAM's automated peak shaving with one day of look-behind, for a battery of the same usable size."""
    from PySAM import Battery, BatteryTools

    model = Battery.default("CustomGenerationBatteryCommercial")
    BatteryTools.battery_model_sizing(model, battery.discharge_kw, battery.capacity_kwh / 0.98, 500)
    settings = {
        "system_use_lifetime_output": 0, "analysis_period": 1, "batt_replacement_option": 0,
        "batt_minimum_SOC": 1, "batt_maximum_SOC": 99, "batt_initial_SOC": 99, "batt_calendar_choice": 0,
        "gen": [0.0] * len(load_kw), "load": load_kw.tolist(), "crit_load": [0.0] * len(load_kw),
        "grid_curtailment": [1e38] * len(load_kw),
        "batt_dispatch_choice": 0, "batt_dispatch_load_forecast_choice": 1, "batt_dispatch_auto_can_gridcharge": 1,
    }  # fmt: skip
    for key, value in settings.items():
        model.value(key, value)
    model.execute()
    return load_kw - np.array(model.Outputs.batt_power)


def shares(run):
    result = firmwatt.backtest_peaks(building(*run), "2019-01-01", "2019-12-31")
    found, load_kw = [result.policies[name].captured_share for name in POLICIES], result.to_frame()["load_kw"]
    if run[2] is not None:
        return [*found, np.nan]
    grid_kw = pd.Series(grid_by_sam_kw(load_kw.to_numpy(), result._accounts["firmwatt"].battery), load_kw.index)
    idle_kw, perfect_kw = (result.policies[name].mean_peak_kw for name in ("none", "perfect"))
    return [*found, (idle_kw - grid_kw.groupby(grid_kw.index.month).max().mean()) / (idle_kw - perfect_kw)]


def main():
    flat = [(name, share, None) for name in BUILDINGS for share in (0.1, 0.15, 0.25)]
    timed = [(name, 0.15, tariff) for name, tariff in zip(BUILDINGS, TARIFFS, strict=False)]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        found = list(pool.map(shares, flat + timed))
    header("building", "battery power", "tariff", *(f"`{name}`" for name in POLICIES), "SAM")
    labels = [(name, f"{share:.0%}", tariff or "flat") for name, share, tariff in flat + timed]
    labels.insert(len(flat), ("**mean**", "", "flat"))
    found.insert(len(flat), np.mean(found[: len(flat)], axis=0))
    for label, figures in zip(labels, found, strict=True):
        row(*label, *("" if np.isnan(share) else f"{share:.1%}" for share in figures))


if __name__ == "__main__":
    main()
