"""Measured plants scaled to 1 MW, with the battery of the San Diego case and the paper's prices."""

import datetime as dt
import tomllib
from importlib import resources

import firmwatt
from benchmarks.instances import SHARED, paper_site

HISTORY_DAYS = 90  # before the first replayed day

# name: role, time zone, series
TARGET_SITES = {
    "San Diego": ("solar", "America/Los_Angeles", {"file": "series/pv_san_diego_ca_15min.csv", "scale": 3.2}),
    "France": ("solar", "Europe/Paris", {"file": "series/pv_france_250kw_10min.csv", "scale": 4.65}),
    "Almeria": ("solar", "UTC", {"file": "series/pv_almeria_es_hourly.csv", "scale": 1057}),
    "Germany": (
        "solar",
        "Europe/Berlin",
        {"file": "series/pv_germany_forecast_actual_hourly.csv", "forecast_column": "pv_forecast_mw", "scale": 2.2e-5},
    ),
    "The paper's plant": (
        "solar",
        "UTC",
        {
            "file": "paper/singh_actual_forecast_hourly.csv",
            "forecast_column": "pv_forecast",
            "unit": "kW",
            "scale": 0.72,
        },
    ),
    "French wind": ("wind", "Europe/Paris", {"file": "series/wind_france_5700kw_10min.csv", "scale": 0.205}),
}
_ARRAY = {"array_kw": 1150, "tilt_deg": 30, "azimuth_deg": 180}
# No setting was chosen by looking at these.
OTHER_SITES = {
    "Rooftop inverter": ("solar", "Etc/GMT+8", {"file": "series/pv_unnamed_site_5min.csv", "scale": 211.2}),
    "Glasgow (modelled)": ("solar", "UTC", {"file": "exports/pvgis_hourly_with_power.csv", "scale": 280}),
    "Lodwar (modelled)": ("solar", "Africa/Nairobi", {"file": "exports/pvwatts_hourly_v8.csv", "scale": 1250}),
    "Greensboro (modelled)": (
        "solar",
        "Etc/GMT+5",
        {"file": str(resources.files("pvlib") / "data/723170TYA.CSV"), **_ARRAY},
    ),
    "Sand Point (modelled)": (
        "solar",
        "Etc/GMT+9",
        {"file": str(resources.files("pvlib") / "data/703165TY.csv"), **_ARRAY},
    ),
}


def real_site(role, timezone, series, **tables):
    """The site, and the first and last day to replay."""
    prices = paper_site()["prices"]
    battery = tomllib.loads((SHARED / "cases/commit-san-diego.toml").read_text())["battery"]
    series = {**series, "file": SHARED / "data" / series["file"]}
    site = firmwatt.Site(
        battery=firmwatt.Battery(**battery),
        prices=prices,
        timezone=timezone,
        step_minutes=60,
        **{role: series},
        **tables,
    )
    first, last = site._data.supply[0].source.actual.span
    return site, first.date() + dt.timedelta(days=HISTORY_DAYS), last.date()
