"""Real downloads, against the readings that data/SOURCES.md gives for them."""

import numpy as np
import pandas as pd
import pytest

from firmwatt import read_series

LOS_ANGELES, BERLIN = "America/Los_Angeles", "Europe/Berlin"

# file: options, step in minutes, values, first interval's start, plain sum, kWh or price per kWh in each unit of it
EXPORTS = {
    "ercot_dam_hub_zone_2025.xlsx": ({"where": {"Settlement Point": "HB_WEST"}}, 60, 8328, "2025-01-01T00:00-06:00", 284144.9, 1e-3),
    "pvwatts_hourly_v8.csv": ({}, 60, 8760, "2001-01-01T00:00Z", 1657322.682, 1e-3),
    "pvgis_hourly_with_power.csv": ({"timezone": BERLIN}, 60, 8760, "2023-01-01T00:11Z", 3387048.84, 1e-3),
    "pvgis_hourly_irradiance_only.csv": ({}, 60, 14, "2016-01-01T00:10Z", 68.23, 1e-3),
    "nsrdb_psm3_sam.csv": ({}, 30, 672, "2017-01-01T00:00-07:00", 34508, 1e-3 / 2),
    "entsoe_day_ahead_pl_2022.csv": ({}, 60, 8760, "2022-01-01T00:00+01:00", 1460464.27, 1e-3),
    "smard_prices_de.csv": ({"column": "Deutschland/Luxemburg"}, 60, 2159, "2023-01-01T00:00+01:00", 250064.01, 1e-3),
    "smard_generation_de.csv": ({"column": "Photovoltaik"}, 60, 336, "2022-01-01T00:00+01:00", 401661, 1e3),
    "nyiso_damlbmp_zone_20171105.csv": ({"where": {"Name": "N.Y.C."}}, 60, 25, "2017-11-05T00:00-04:00", 550.9, 1e-3),
    "caiso_oasis_prc_lmp_dam.csv": ({"where": {"LMP_TYPE": "LMP", "NODE": "SP26SLAK_5_N001"}}, 60, 721, "2019-11-01T07:00Z", 30700.8472, 1e-3),
    "aemo_price_and_demand_tas1.csv": ({"column": "RRP"}, 5, 2016, "2024-01-01T00:00+10:00", 128319.47, 1e-3),
    "pge_green_button_hourly.csv": ({"timezone": LOS_ANGELES}, 60, 913, "2018-10-04T00:00-07:00", 503.12, 1),
    "pge_import_export_hourly.csv": ({"column": "IMPORT (kWh)", "timezone": LOS_ANGELES}, 60, 288, "2025-02-17T00:00-08:00", 225.8, 1),
    "sce_green_button_15min.csv": ({"timezone": LOS_ANGELES}, 15, 672, "2025-02-01T00:00-08:00", 256.76, 1),
    "green_button_sample.xml": ({}, 60, 362, "2011-01-01T08:00Z", 291018, 1e-3),
    "enphase_custom_report.csv": ({"timezone": BERLIN}, 60, 5591, "2024-01-01T00:00+01:00", 2000524, 1e-3),
    "sma_webui_5min.csv": ({"timezone": BERLIN}, 5, 601, "2025-06-29T23:55+02:00", 1772549, 1e-3 / 12),
    "solaredge_site_energy.json": ({}, 60, 420, "2024-10-01T00:00+02:00", 390099, 1e-3),
    "home_assistant_history.csv": ({"unit": "kWh"}, 60, 500, "2023-01-01T12:01:04Z", 2680678.1787, 578.510 / 2680678.1787),
}  # fmt: skip


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_reads_as_documented(shared, name):
    options, step_minutes, values, start, plain_sum, factor = EXPORTS[name]
    summary = read_series(shared / "data/exports" / name, **options).summary()
    assert (summary["step_minutes"], summary["values"]) == (step_minutes, values)
    assert pd.Timestamp(summary["start"]) == pd.Timestamp(start)
    assert summary["sum"] == pytest.approx(plain_sum)
    total = summary.get("energy_kwh") or summary.get("irradiation_kwh_per_m2") or summary["mean_price_per_kwh"] * values
    assert total == pytest.approx(plain_sum * factor)


@pytest.mark.parametrize(
    ("name", "options", "energy_kwh"),
    [
        ("sce_green_button_15min.csv", {"column": "Received"}, 24.75),
        ("pge_import_export_hourly.csv", {"column": "export"}, 153.11),
        ("sma_webui_5min.csv", {"column": "Metering.TotWhOut"}, 147.710),
        ("green_button_sample.xml", {"column": "IntervalReading/value"}, 291.018),
        ("solaredge_site_energy.json", {"column": "energy.values[].value"}, 390.099),
    ],
)
def test_their_other_columns(shared, name, options, energy_kwh):
    assert read_series(shared / "data/exports" / name, **options).energy_kwh == pytest.approx(energy_kwh)


@pytest.mark.parametrize(
    ("name", "tidy"),
    [
        ("ercot_dam_hub_zone_2025.xlsx", "price_ercot_west_hourly.csv"),
        ("nyiso_damlbmp_zone_20171105.csv", "price_nyiso_nyc_hourly.csv"),
        ("caiso_oasis_prc_lmp_dam.csv", "price_caiso_sp_hourly.csv"),
        ("smard_prices_de.csv", "price_de_lu_hourly.csv"),
    ],
)
def test_each_value_lands_on_its_hour_through_clock_changes(shared, name, tidy):
    series = read_series(shared / "data/exports" / name, **EXPORTS[name][0]).series.tz_convert("UTC")
    table = pd.read_csv(shared / "data/series" / tidy)
    expected = pd.Series(table.iloc[:, 1].to_numpy(), pd.to_datetime(table["timestamp"], utc=True))
    np.testing.assert_allclose(series, expected[series.index] / 1000, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "mentions"),
    [
        ("nyiso_damlbmp_zone_20171105.csv", ["--where", "Name=", "'N.Y.C.'"]),
        ("caiso_oasis_prc_lmp_dam.csv", ["LMP_TYPE=", "NODE=", "'SP26SLAK_5_N001'"]),
        ("smard_generation_de.csv", ["--column", "Photovoltaik"]),
        ("home_assistant_history.csv", ["--unit"]),
        ("pge_green_button_hourly.csv", ["--timezone", "2018-11-04 01:00"]),
    ],
)
def test_a_needed_choice_is_spelled_out(shared, run, name, mentions):
    outcome = run("read", shared / "data/exports" / name)
    assert outcome.status == 2
    assert [text for text in mentions if text not in outcome.err] == []
