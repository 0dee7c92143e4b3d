"""Small sites that several tests share."""

import numpy as np
import pandas as pd

import firmwatt

SITE = """
name = "Test plant"
[battery]
capacity_kwh = 100
power_kw = 50
charge_efficiency = 0.9
discharge_efficiency = 0.9
initial_soc = 0.5
[solar]
scenarios = "solar.csv"
[prices]
unit = "EUR/MWh"
values = [40, 50, -10, 120]
"""
SCENARIOS = pd.DataFrame(np.random.default_rng(0).uniform(10, 90, (40, 4)).round(1), columns=list("abcd")).to_csv(
    index=False
)


def cloudy_history(days, end="2024-11-10", zone="Europe/Berlin", seed=0):
    """Hourly solar whose cloud lasts from day to day, beside a forecast that knows part of it."""
    rng = np.random.default_rng(seed)
    index = pd.date_range(end=pd.Timestamp(end, tz=zone), periods=24 * days + 1, freq="h")[:-1]
    hours = index.tz_convert("UTC").hour.to_numpy()
    clear_kw = 200 * np.maximum(np.sin((hours - 4.5) / 13 * np.pi), 0)
    foreseen, unforeseen = (pd.Series(rng.normal(size=len(index))).ewm(halflife=life).mean() for life in (16, 4))
    foreseen, unforeseen = (noise.to_numpy() / noise[100:].std() for noise in (foreseen, unforeseen))
    actual_kw, forecast_kw = (clear_kw / (1 + np.exp(-0.8 - foreseen - 0.6 * weight * unforeseen)) for weight in (1, 0))
    return pd.DataFrame({"pv_kw": actual_kw.round(3), "forecast_kw": forecast_kw.round(3)}, index.rename("time"))


BATTERY = firmwatt.Battery(
    capacity_kwh=200, power_kw=100, charge_efficiency=0.9, discharge_efficiency=0.9, initial_soc=0.5
)
PRICES = 0.03 + 0.05 * np.exp(-((np.arange(24) - 18) ** 2) / 8)


def history_site(history, forecast=False, **changes):
    solar = {"file": history, "column": "pv_kw"} | ({"forecast_column": "forecast_kw"} if forecast else {})
    return firmwatt.Site(
        **{"battery": BATTERY, "solar": solar, "prices": PRICES, "timezone": "Europe/Berlin", **changes}
    )


HOME_BATTERY = {
    "capacity_kwh": 10,
    "power_kw": 5,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "initial_soc": 0.5,
}


def home_history(days, start, seed=0):
    """A home's hours, with an evening peak in its load and its price."""
    stamps, rng = pd.date_range(start, periods=24 * days, freq="h", tz="Europe/Berlin"), np.random.default_rng(seed)
    hours = np.asarray(stamps.hour)
    evening, sun = np.exp(-((hours - 19) ** 2) / 6), np.maximum(np.sin((hours - 6) / 13 * np.pi), 0)
    columns = {
        "load_kw": (0.5 + 1.2 * evening) * rng.uniform(0.7, 1.3, len(hours)),
        "pv_kw": 4 * sun * np.repeat(rng.uniform(0.1, 1, days), 24),
        "price": 0.15 + 0.25 * evening - 0.08 * sun + rng.normal(0, 0.03, len(hours)),
    }
    return pd.DataFrame(columns, stamps)
