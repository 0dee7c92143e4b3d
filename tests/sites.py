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
