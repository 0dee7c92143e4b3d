"""Seeded sites for the laws: one of each kind that has a backtest."""

import numpy as np
import pandas as pd

import firmwatt
from tests.loop.home import CAR, DISHWASHER, ZONE
from tests.sites import home_history

START, FIRST, LAST = "2025-04-24", "2025-06-01", "2025-06-03"


def history(seed):
    """Hourly, with a single imbalance price that lasts for some hours."""
    table = home_history(43, START, seed).tz_convert(ZONE).rename_axis("time")
    swings = pd.Series(np.random.default_rng(seed).normal(0, 0.15, len(table)), table.index).ewm(halflife=2).mean()
    return table.assign(imbalance=table["price"] + swings).round(5)


def battery(seed, size=1.0):
    rng = np.random.default_rng(seed)
    return {
        "capacity_kwh": size * int(rng.integers(5, 14)),
        "power_kw": size * int(rng.integers(2, 6)),
        "charge_efficiency": round(rng.uniform(0.88, 1), 2),
        "discharge_efficiency": round(rng.uniform(0.88, 1), 2),
        "initial_soc": round(rng.uniform(), 1),
    }


def sessions(seed, size=1.0):
    """A car on the first two evenings. It comes and goes on the hour."""
    rng = np.random.default_rng(seed)
    arrivals = [pd.Timestamp(FIRST, tz=ZONE) + pd.Timedelta(hours=24 * day + rng.integers(16, 22)) for day in (0, 1)]
    return [
        {
            "arrival": arrival.isoformat(),
            "departure": (arrival + pd.Timedelta(hours=rng.integers(9, 13))).isoformat(),
            "energy_kwh": size * int(rng.integers(8, 30)),
        }
        for arrival in arrivals
    ]


def tables(kind, seed, size=1.0, price=1.0):
    """Its series are columns of history.csv. `size` scales every kW and kWh, and `price` every price."""

    def series(column, scale, **more):
        return {"file": "history.csv", "column": column, "scale": scale, **more}

    plant = {
        "battery": battery(seed, size),
        "solar": series("pv_kw", size),
        "prices": series("price", price, unit="EUR/kWh"),
    }
    home = plant | {"load": series("load_kw", size), "tariff": {"energy_price_per_kwh": 0.1 * price}}
    home["prices"] = plant["prices"] | {"published_at": "13:00"}
    demand = {"energy_price_per_kwh": 0.1 * price, "demand_charge_per_kw": 3 * price}
    car = CAR | {"max_kw": 7 * size, "min_kw": 1.4 * size, "sessions": sessions(seed, size)}
    dishwasher = DISHWASHER | {"max_kw": size, "energy_kwh": 2 * size, "earliest": "09:00", "deadline": "23:00"}
    market = {"imbalance_prices": series("imbalance", price, unit="EUR/kWh"), "imbalance_delay_minutes": 60}
    return {
        "home": home,
        "home with needs": home | {"flexible": [car, dishwasher], "grid": {"import_limit_kw": 9 * size}},
        "home with a demand charge": home | {"tariff": demand},
        "peaks": {key: table for key, table in home.items() if key != "solar"} | {"tariff": demand},
        "bid": plant | {"market": market, "scenarios": {"count": 20}},
        "commit": plant | {"scenarios": {"count": 200}},
    }[kind]


KINDS = {
    "home": "dispatch",
    "home with needs": "dispatch",
    "home with a demand charge": "dispatch",
    "peaks": "peaks",
    "bid": "bid",
    "commit": "commit",
}
RIVALS = {
    "dispatch": ["point-forecast", "on-arrival", "cheapest-hours"],
    "peaks": ["last-month", "threshold-replan"],
    "bid": ["point-scheduled", "point-replanned", "known-supply", "known-prices"],
    "commit": ["forecast", "quantile", "fraction", "perfect"],
}


def site(given, table):
    """From `tables`, with that table as its history.csv."""

    def with_file(value):
        if not isinstance(value, dict):
            return value
        return {key: table if key == "file" else with_file(item) for key, item in value.items()}

    return firmwatt.Site(**{"timezone": ZONE} | with_file(given))


def backtest(kind, given, table, compare=None, last=LAST):
    function = getattr(firmwatt, f"backtest_{KINDS[kind]}")
    return function(site(given, table), FIRST, last, compare=RIVALS[KINDS[kind]] if compare is None else compare)


def gains(result):
    """By policy, in money."""
    return {name: -each.cost if hasattr(each, "cost") else each.revenue for name, each in result.policies.items()}


def long_history(kind):
    """A plant skips the days that it learns from, and so needs more."""
    table = history(1)
    earlier = history(2).shift(-43 * 24, "h")
    return pd.concat([earlier[-24 * 20 :], table]) if kind == "bid" else table
