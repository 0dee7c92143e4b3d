import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmwatt import Site, scenarios
from firmwatt.model.horizon import horizon_of
from firmwatt.model.resample import mean_over
from firmwatt.model.series import by_clock
from firmwatt.model.timegrid import TimeGrid, find_zone


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", "2024-03-31", 23),
        ("Europe/Berlin", "2024-10-27", 25),
        ("Europe/Berlin", "2024-02-29", 24),
        ("America/Santiago", "2024-09-08", 23),  # has no midnight
        ("America/Havana", "2024-11-03", 25),  # has two
        ("Australia/Lord_Howe", "2024-10-06", 23.5),
        ("UTC+05:30", "2024-03-31", 24),
    ],
)
def test_the_length_of_a_day(zone, day, hours):
    time = TimeGrid.for_day(dt.date.fromisoformat(day), find_zone(zone), 30)
    assert time.steps == len(set(time.labels())) == 2 * hours
    assert set(time.timestamps().strftime("%F")) == {day}


@given(st.lists(st.floats(-1e4, 1e4), min_size=1, max_size=60), st.integers(1, 40))
def test_resampling_conserves_energy(values, steps):
    own = np.arange(len(values) + 1.0)
    edges = np.linspace(0, len(values), steps + 1)
    assert mean_over(own[:-1], own[1:], np.array(values), edges) @ np.diff(edges) == pytest.approx(
        sum(values), abs=1e-6
    )


def test_a_step_that_touches_a_gap_is_a_gap():
    own = np.arange(5.0)
    np.testing.assert_array_equal(
        mean_over(own[:-1], own[1:], np.array([1, 3, np.nan, 5]), np.array([0.0, 2, 4])), [2, np.nan]
    )


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", [0, 1, 3, 4]), ("2024-10-27", [0, 1, 2, 2])])
def test_a_days_worth_of_values_follows_the_clock(day, hours):
    horizon = horizon_of(Site(solar=np.ones(24), timezone="Europe/Berlin")._data, dt.date.fromisoformat(day))
    assert horizon.lay(np.arange(24), "prices")[:4].tolist() == hours
    assert horizon.lay(np.arange(48) // 2, "prices")[:4].tolist() == hours


@pytest.mark.parametrize(("align", "source"), [("date", "2019-07-04 00:00"), ("weekday", "2019-07-05 00:00")])
def test_another_year_is_laid_onto_the_planned_one(align, source):
    index = pd.date_range("2019-01-01", "2020-01-01", freq="h", tz="Europe/Berlin", inclusive="left")
    prices = pd.Series(np.arange(len(index), dtype=float), index)
    series = Site(prices={"file": prices, "align": align})._data.prices.source.actual
    friday, leap_day = (TimeGrid.for_day(dt.date(*day), series.zone, 60) for day in ((2025, 7, 4), (2024, 2, 29)))
    np.testing.assert_array_equal(series.over(friday), prices[source:][:24])
    assert not np.isnan(series.over(leap_day)).any()


@pytest.mark.parametrize(
    ("quarters", "changes", "day", "steps"),
    [
        (96, {"step_minutes": 60}, None, 24),
        (96, {"prices": np.arange(24)}, None, 96),
        (96, {"step_minutes": 30}, "2024-05-01", 48),
        (48, {"step_minutes": 60}, None, 12),
        (
            48,
            {"steps": 48, "prices": pd.Series(1.0, pd.date_range("2024-05-01", periods=24, freq="h"))},
            "2024-05-01",
            48,
        ),
    ],
)
def test_a_table_with_clock_times_keeps_its_energy(write, quarters, changes, day, steps):
    header = ",".join(TimeGrid(quarters, 15).labels())
    table = write(header + "\n" + ",".join(f"{quarter}.5" for quarter in range(quarters)))
    drawn = scenarios(Site(solar={"scenarios": table}, **changes), day=day)
    assert drawn.supply_kw.shape == (1, steps)
    assert drawn.supply_kw.sum() * drawn.summary()["step_minutes"] / 60 == pytest.approx(quarters**2 / 8)


@pytest.mark.parametrize("name", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "UTC+05:30"])
def test_clock_times_are_placed_as_pandas_places_them(name):
    wall, zone = pd.date_range("2023-01-01", "2024-05-01", freq="50min"), find_zone(name)
    local = wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent=pd.Timedelta(hours=1))
    np.testing.assert_array_equal(by_clock(wall, zone), [stamp.timestamp() for stamp in local])
