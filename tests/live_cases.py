"""A tiny job for each kind of stored policy, with a state to act on.

Run this file to add the examples that `stored/` lacks, for a new policy or a new format. Never change older ones.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import firmwatt
from firmwatt import Site
from firmwatt.api.saving import files_of
from firmwatt.files.policy_file import FORMAT_VERSION

BATTERY = {
    "capacity_kwh": 40,
    "power_kw": 20,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.9,
    "initial_soc": 0.5,
}
PRICES = [0.1, 0.05, 0.3, 0.2]
SOLAR = {"values": [10, 40, 30, 5], "std": 4}
FEW = {"scenarios": {"count": 40}}
LINES = {
    "grid": {"bus": "a", "voltage_kv": 0.4, "import_limit_kw": 50},
    "line": [{"from": "a", "to": "b", "limit_kw": 30, "resistance_ohm": 0.01}],
}
RULES = {"rules": {"plant_kw": 100, "min_plateau_hours": 1, "switch_minutes": 60}}
OVEN = {
    "name": "oven",
    "power_kw": 2,
    "delay_cost": 0.05,
    "late_cost": 1,
    "max_delay_steps": 2,
    "request_probability": 0.5,
    "finish_probability": 0.5,
}
PUMP = {"name": "pump", "max_kw": 5, "energy_kwh": 8, "earliest": "00:00", "deadline": "04:00"}
AT_B = {"solar": SOLAR | {"bus": "b"}, "load": {"values": 8, "bus": "a"}, "prices": PRICES, **LINES}
HOME = {"appliance": [OVEN, OVEN | {"name": "dryer", "power_kw": 3}], "prices": PRICES, "grid": {"import_limit_kw": 4}}


def peaks(method):
    site = Site(load={"values": [30, 60, 50, 20], "std": 5}, battery=BATTERY, tariff={"demand_charge_per_kw": 1}, **FEW)
    return lambda: firmwatt.peaks(site, method=method, time_limit_seconds=1e-6), {
        "step": 1,
        "soc_kwh": 30,
        "load_kw": 62,
        "peak_kw": 40,
    }


def controller():
    stamps = pd.date_range("2024-05-01", "2024-06-01", freq="h", tz="Europe/Berlin", inclusive="left")
    load = pd.Series(
        np.round(50 + 30 * (stamps.hour == 12) + np.random.default_rng(0).normal(0, 3, len(stamps))), stamps
    )
    tariff = {
        "demand_charge_per_kw": 9,
        "energy_price_per_kwh": 0.1,
        "energy": [{"price_per_kwh": 0.3, "hours": "17-20"}],
    }
    return firmwatt.peaks(
        Site(load=load, battery=BATTERY, tariff=tariff, timezone="Europe/Berlin"), time_limit_seconds=1e-6
    )


def feedin(solar, **tables):
    site = Site(solar=solar, prices=PRICES, battery=BATTERY, **FEW, **tables)
    return lambda: firmwatt.feedin(site), {"step": 2, "soc_kwh": 25, "supply_kw": 28, "previous_kw": 36}


CASES = {
    "promise": (
        lambda: firmwatt.commit(
            Site(solar=SOLAR, prices=PRICES, battery=BATTERY, timezone="Europe/Berlin", **FEW), day="2024-06-01"
        ),
        {"time": "2024-06-01T02:30+02:00", "soc_kwh": 30, "supply_kw": 25},
    ),
    "feeder": (
        lambda: firmwatt.commit(Site(battery=[BATTERY | {"bus": bus} for bus in "ab"], **AT_B, **FEW)),
        {"step": 2, "soc_kwh": [35, 22], "supply_kw": 28, "load_kw": 8},
    ),
    "peaks-dp": peaks("dp"),
    "peaks-saa": peaks("saa"),
    "peaks-threshold": peaks("threshold"),
    "peaks-replan": peaks("threshold-replan"),
    "peaks-controller": (
        controller,
        {"time": "2024-06-01T12:00", "soc_kwh": 40, "load_kw": 85, "peak_kw": 55, "recent_load_kw": [51, 49]},
    ),
    "peaks-shaving": (
        controller,
        {"time": "2024-06-01T12:00", "soc_kwh": 30, "load_kw": 85, "peak_kw": 65, "recent_load_kw": [51, 49]},
    ),
    "bid": (
        lambda: firmwatt.bid(
            Site(solar=SOLAR, prices=PRICES, battery=BATTERY, market={"long_prices": 0.02, "short_prices": 0.4}, **FEW)
        ),
        {"step": 2, "soc_kwh": 35, "supply_kw": 24},
    ),
    "dispatch": (
        lambda: firmwatt.dispatch(
            Site(load=8, solar=SOLAR, prices=PRICES, export_prices=0.04, battery=BATTERY, flexible=[PUMP]),
            at="2024-06-01",
        ),
        {"step": 1, "soc_kwh": 25, "load_kw": 9, "supply_kw": 38, "needs_kwh": {"pump": 7}},
    ),
    "microgrid": (
        lambda: firmwatt.microgrid(
            Site(battery=BATTERY | {"bus": "b"}, microgrid={"outcomes": 3, "load_persistence": 0.5}, **AT_B)
        ),
        {"step": 2, "soc_kwh": 30, "supply_kw": 20, "load_kw": 8, "price_per_kwh": 0.31},
    ),
    "size": (
        lambda: firmwatt.size(
            Site(load=30, solar=SOLAR, battery=BATTERY, generator={"max_kw": 40, "quadratic_cost": 0.01})
        ),
        {"step": 1, "soc_kwh": 15, "load_kw": 31, "supply_kw": 35, "owed_kwh": 2},
    ),
    "feedin-thresholds": feedin(SOLAR),
    "feedin-profile": feedin(SOLAR["values"], feedin=RULES),
    "feedin-dp": feedin(SOLAR, feedin=RULES),
    "appliances-exact": (lambda: firmwatt.appliances(Site(**HOME)), {"step": 1, "waiting": {"oven": 0, "dryer": 2}}),
    "appliances-index": (
        lambda: firmwatt.appliances(Site(**HOME), method="index"),
        {"step": 1, "waiting": {"oven": 2, "dryer": 0}},
    ),
}

if __name__ == "__main__":
    folder = Path(__file__).parent / f"stored/format-{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    set_points = json.loads(path.read_text()) if (path := folder / "set-points.json").exists() else {}
    for name, (plan, state) in ((name, case) for name, case in CASES.items() if name not in set_points):
        policy = (result := plan()).policy
        (folder / f"{name}.npz").write_bytes(files_of(result, has_report=False)["policy.npz"])
        set_points[name] = {"state": state, "set_point": policy.act(firmwatt.State(**state))}
    (folder / "set-points.json").write_text(json.dumps(set_points, indent=1) + "\n")
