"""Numbers, units, meters, gaps and weather."""

from importlib import resources

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmwatt import read_series
from firmwatt.files.reader.cells import TEXT
from firmwatt.files.reader.numbers import NumberStyle, parse_numbers
from firmwatt.files.reader.units import find_unit

TMY3 = resources.files("pvlib") / "data/723170TYA.CSV"


def numbers(*cells, separator=","):
    return parse_numbers(np.array(cells, TEXT), NumberStyle(separator=separator), str)[0].tolist()


def series(values, name="kW", freq="h"):
    return pd.Series(
        values, pd.date_range("2024-05-01", periods=len(values), freq=freq, tz="UTC"), name=name, dtype=float
    )


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=20),
    st.sampled_from([",.", ".,", " ,", "'.", "_."]),
    st.sampled_from(["{}", "${}", "{} €", "{} kWh"]),
)
def test_any_way_of_writing_a_number_reads_back(cents, marks, form):
    written = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)).replace("_", "") for value in cents]
    assert numbers(*map(form.format, written)) == [value / 100 for value in cents]


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (
            ["(1.50)", "$(2.5)", "3.5-", "-$4.5", "+5", ".5", "1e-3", "2.5E+2"],
            ",",
            [-1.5, -2.5, -3.5, -4.5, 5, 0.5, 0.001, 250],
        ),
        (["1.234", "0.500"], ";", [1.234, 0.5]),
        (["1.234", "12,5"], ";", [1234, 12.5]),
        (["1,234", "1,234,567"], ",", [1234, 1234567]),
        (["1,234", "95,757"], ";", [1.234, 95.757]),
        (["1,23,456.5"], ",", [123456.5]),
    ],
)
def test_the_whole_column_settles_the_marks(cells, separator, expected):
    assert numbers(*cells, separator=separator) == expected


@pytest.mark.parametrize(
    ("header", "quantity", "factor"),
    [
        ("pv_kw_per_kwp", "power", 1), ("AC System Output (W)", "power", 1e-3), ("Load (k W)", "power", 1),
        ("ConsumptionkWh", "energy", 1), ("5 kW inverter [Wh]", "energy", 1e-3), ("GWh", "energy", 1e6),
        ("Real energy in kilowatt-hours", "energy", 1), ("LBMP ($/MWHr)", "price", 1e-3), ("EUR / MWh", "price", 1e-3),
        ("price_usd_per_mwh", "price", 1e-3), ("Preis ct/kWh", "price", 0.01), ("Unit rate (p/kWh)", "price", 0.01),
        ("price_eur_mwh", "price", 1e-3), ("GHI (W/m^2)", "irradiance", 1), ("P_kW", "power", 1),
    ],
)  # fmt: skip
def test_units_in_headers(header, quantity, factor):
    unit = find_unit(header)
    assert (unit.quantity, unit.factor) == (quantity, pytest.approx(factor))


@pytest.mark.parametrize("header", ["Wind Speed (m/s)", "kvarh", "Size (kWp)", "when", "CO2 (g/kWh)", "Flow"])
def test_what_is_no_unit(header):
    assert find_unit(header) is None


RISES = np.random.default_rng(1).uniform(0.5, 2, 60)


@pytest.mark.parametrize("fault", ["none", "reset", "dropout", "each day"])
def test_a_meter_gives_its_rises(fault):
    readings = np.append(0, RISES.cumsum()) + 5000
    if fault == "reset":
        readings[30:] -= readings[29]
    if fault == "dropout":
        readings[30] = 0
    if fault == "each day":
        readings = np.append(0, pd.Series(RISES).groupby(np.arange(60) // 24).cumsum())
    reading = read_series(series(readings, "Energy (kWh)"))
    assert reading.energy_kwh == pytest.approx(RISES.sum())
    np.testing.assert_allclose(np.delete(reading.series, [29, 30]), np.delete(RISES, [29, 30]))


def test_a_replaced_meter_is_a_gap_not_a_spike():
    readings = np.append(0, RISES.cumsum()) + 5000
    readings[30:] -= 4000
    reading = read_series(series(readings, "Energy (kWh)"))
    assert (reading.missing, reading.energy_kwh) == (1, pytest.approx(RISES.sum() - RISES[29]))


def test_energy_in_each_interval_is_not_taken_for_a_meter():
    assert read_series(series(RISES, "Total (kWh)")).energy_kwh == pytest.approx(RISES.sum())
    assert read_series(series(np.arange(20), "kWh"), cumulative=False).energy_kwh == 190


def test_short_gaps_are_filled_and_long_ones_left_out():
    reading = read_series(series([1, np.nan, np.nan, 4, np.nan, np.nan, np.nan, 8, -9999, 10]))
    np.testing.assert_array_equal(reading.series, [1, 2, 3, 4, np.nan, np.nan, np.nan, 8, 9, 10])
    assert (reading.values, reading.filled, reading.left_out, reading.energy_kwh) == (4, 3, 3, 23)


def test_missing_nights_are_zero_for_solar_alone_and_an_outage_is_not():
    sun = series(np.tile(np.maximum(np.sin((np.arange(24) - 6) / 12 * np.pi), 0).round(6), 40))
    logged = sun[(sun > 0) & ~((sun.index >= "2024-05-20") & (sun.index < "2024-06-07"))]
    solar = read_series(logged, role="solar").series
    np.testing.assert_array_equal(solar.dropna(), sun[solar.dropna().index])
    assert solar[:"2024-05-19"].notna().all()
    assert solar["2024-05-20":"2024-06-06"].between_time("08:00", "16:00").isna().all()
    assert read_series(logged, role="load").night_zeros == 0


def test_a_change_of_step_keeps_the_energy():
    hourly, quarterly = series(RISES[:24], "kWh"), series(RISES, "kWh", "15min").shift(1, "D")
    reading = read_series(pd.concat([hourly, quarterly]))
    np.testing.assert_allclose(reading.series, np.append(np.repeat(RISES[:24], 4), 4 * RISES))


def test_wandering_times_stand_for_their_steps():
    exact = series(RISES, freq="5min")
    wandering = exact.set_axis(exact.index + pd.to_timedelta(np.random.default_rng(0).integers(-20, 20, 60), "s"))
    pd.testing.assert_series_equal(read_series(wandering).series, exact, check_index_type=False, check_freq=False)


def test_irregular_samples_hold_until_the_next():
    seconds = np.append(0, np.random.default_rng(0).integers(20, 200, 299).cumsum())
    power_kw = np.random.default_rng(1).uniform(0, 5, 300)
    reading = read_series(pd.Series(power_kw, pd.to_datetime(1.7e9 + seconds, unit="s", utc=True), name="kW"))
    assert reading.energy_kwh == pytest.approx(np.diff(seconds) @ power_kw[:-1] / 3600, rel=0.01)
    assert reading.series.sum() * reading.step_minutes / 60 == pytest.approx(reading.energy_kwh, rel=0.01)


def test_tmy3_agrees_with_pvlibs_own_reader_and_model_chain():
    weather, about = pvlib.iotools.read_tmy3(TMY3, coerce_year=2001)
    weather.index -= pd.Timedelta(minutes=30)
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=30,
        surface_azimuth=200,
        albedo=0.2,
        module_parameters={"pdc0": 100, "gamma_pdc": -0.0047},
        inverter_parameters={"pdc0": 95},
        racking_model="open_rack",
        module_type="glass_polymer",
    )
    place = pvlib.location.Location(about["latitude"], about["longitude"])
    chain = pvlib.modelchain.ModelChain.with_pvwatts(system, place, aoi_model="physical")
    expected_kw = chain.run_model(weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]]).results.ac.fillna(0)
    reading = read_series(TMY3, array_kw=100, tilt_deg=30, azimuth_deg=200)
    assert (reading.values, reading.start.isoformat()) == (8760, "2001-01-01T00:00:00-05:00")
    assert reading.energy_kwh == pytest.approx(expected_kw.sum(), rel=0.03)
    assert np.corrcoef(reading.series, expected_kw)[0, 1] > 0.999


def test_epw_gives_the_same_as_the_tmy3_it_was_made_from(write):
    weather, about = pvlib.iotools.read_tmy3(TMY3)
    lines = [
        f"LOCATION,Greensboro,NC,USA,TMY3,723170,{about['latitude']},{about['longitude']},-5.0,273",
        "DESIGN CONDITIONS,0",
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
    ]
    for _, hour in weather.iterrows():
        month, day, year = hour["Date (MM/DD/YYYY)"].split("/")
        fields = [
            year,
            month,
            day,
            hour["Time (HH:MM)"][:2],
            60,
            "?9?9?9",
            hour.temp_air,
            *[0] * 6,
            hour.ghi,
            hour.dni,
            hour.dhi,
            *[0] * 5,
            hour.wind_speed,
            *[0] * 13,
        ]
        lines.append(",".join(map(str, fields)))
    epw, tmy3 = (read_series(path, array_kw=5, tilt_deg=20, azimuth_deg=90) for path in (write("\n".join(lines)), TMY3))
    pd.testing.assert_series_equal(epw.series, tmy3.series, check_names=False)


def test_pvgis_irradiance_gives_about_the_power_that_pvgis_gives(shared):
    path = shared / "data/exports/pvgis_hourly_with_power.csv"
    ours, theirs = read_series(path, array_kw=4), read_series(path)
    assert ours.energy_kwh == pytest.approx(theirs.energy_kwh, rel=0.06)
    assert np.corrcoef(ours.series, theirs.series)[0, 1] > 0.99


def test_an_array_facing_east_peaks_before_one_facing_west(shared):
    path = shared / "data/exports/nsrdb_psm3_sam.csv"
    east, west = (read_series(path, array_kw=1, tilt_deg=45, azimuth_deg=way).series for way in (90, 270))
    mean_hours = [np.average(power.index.hour + power.index.minute / 60, weights=power) for power in (east, west)]
    assert 10 < mean_hours[0] < 12.3 < mean_hours[1] < 14.5
