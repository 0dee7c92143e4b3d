"""Situations of real sites, each with a right value from a hand sum or a separate program."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import firmwatt
from tests.live_cases import CASES
from tests.sites import cloudy_history, history_site

BATTERY = {"capacity_kwh": 10, "power_kw": 5, "charge_efficiency": 0.95, "discharge_efficiency": 0.95, "initial_soc": 1}
SUN = np.round(6 * np.maximum(np.sin((np.arange(24) - 5.5) / 13 * np.pi), 0), 1)
LOAD = 0.5 + 1.5 * np.exp(-((np.arange(24) - 19) ** 2) / 4)
PRICES = 0.15 + 0.2 * np.exp(-((np.arange(24) - 18) ** 2) / 6)
HOME = {"battery": BATTERY, "solar": SUN, "load": LOAD, "prices": PRICES}
EVENING_OUTAGE = dict.fromkeys(("import_limit_kw", "export_limit_kw"), [10] * 18 + [0] * 6)


def said(result):
    return " ".join(result.warnings)


def test_a_microgrid_in_an_outage_serves_its_load_and_misses_the_floor():
    plan = firmwatt.microgrid(firmwatt.Site(**HOME, grid=EVENING_OUTAGE))
    table = plan.to_frame()
    assert table["mean_unserved_kw"].sum() == pytest.approx(0, abs=1e-9)
    assert table["soc_p50_kwh"].iloc[-1] == pytest.approx(10 - (LOAD - SUN)[18:].sum() / 0.95)
    assert "final_soc, which is missed" in said(plan)


@pytest.mark.parametrize("batteries", [[BATTERY], [BATTERY | {"capacity_kwh": 5}] * 2])
def test_a_promise_in_an_outage_serves_its_load_and_misses_the_floor(batteries):
    plan = firmwatt.commit(firmwatt.Site(**HOME | {"battery": batteries}, grid=EVENING_OUTAGE))
    assert plan.to_frame()["soc_p50_kwh"].iloc[-1] == pytest.approx(10 - (LOAD - SUN)[18:].sum() / 0.95, abs=0.2)
    assert (plan.scenarios_failed, "final_soc, which is missed" in said(plan)) == (0, True)


def test_peaks_in_an_outage_serves_its_load_and_misses_the_floor():
    plan = firmwatt.peaks(
        firmwatt.Site(battery=BATTERY, load=LOAD, grid=EVENING_OUTAGE, tariff={"demand_charge_per_kw": 1})
    )
    assert plan.to_frame()["grid_p50_kw"].iloc[18:].max() == pytest.approx(0)
    assert "load comes before final_soc" in said(plan)


@pytest.mark.parametrize(("soc_kwh", "price"), [(0.9, 0.17), (0, 0.5)])
def test_a_microgrid_below_its_minimum_charges(soc_kwh, price):
    site = firmwatt.Site(**HOME | {"battery": BATTERY | {"min_soc": 0.1}})
    state = firmwatt.State(step=18, soc_kwh=soc_kwh, load_kw=0.8, supply_kw=0, price_per_kwh=price)
    found = firmwatt.microgrid(site).policy.act(state)
    assert (found["soc_kwh"][0] >= 1 - 1e-9, found["unserved_kw"]) == (True, 0)
    assert "below min_soc (10 %)" in found["warnings"][0]


@pytest.mark.parametrize("name", [name for name in CASES if "soc_kwh" in CASES[name][1]])
def test_every_policy_takes_any_state_of_charge_and_moves_only_towards_its_limits(name):
    state = CASES[name][1] | ({"time": "2024-06-01T02:00+02:00"} if name == "promise" else {})  # a whole step
    policy = with_narrow_limits(firmwatt.load_policy(Path(__file__).parents[1] / f"stored/format-1/{name}.npz"))
    for soc_kwh, sign in ((0, -1), (3.9, -1), (36.5, 1), (40, 1)):
        found = policy.act(firmwatt.State(**state | {"soc_kwh": np.full(np.shape(state["soc_kwh"]), soc_kwh)}))
        assert (sign * np.array(found["battery_kw"]) >= -1e-9).all()
        assert np.array(found["soc_kwh"]) == pytest.approx(
            soc_kwh - np.array(found["battery_kw"]) * (0.9 if sign < 0 else 1 / 0.9)
        )
        assert "The state of charge" in found["warnings"][0]


def with_narrow_limits(value):
    if isinstance(value, firmwatt.Battery):
        return dataclasses.replace(value, min_soc=0.1, max_soc=0.9, final_soc=min(value.final_soc, 0.9))
    if isinstance(value, tuple):
        return tuple(map(with_narrow_limits, value))
    if dataclasses.is_dataclass(value):
        fields = {field.name: with_narrow_limits(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return dataclasses.replace(value, **fields)
    return value


DISHWASHER = {
    "power_kw": 2, "delay_cost": 0, "late_cost": 5, "max_delay_steps": 8, "finish_probability": 1,
    "request_probability": np.eye(24)[18],
}  # fmt: skip


@pytest.mark.parametrize("method", ["exact", "index", "adp"])
def test_on_a_day_that_recurs_no_run_escapes_past_midnight(method, tmp_path):
    site = firmwatt.Site(
        appliance=DISHWASHER, prices=0.3 - 0.25 * np.eye(24)[22], appliances={"repeat": True, "runs": 50}
    )
    plan = firmwatt.appliances(site, method=method)
    assert (plan.expected_cost, plan.lower_bound) == pytest.approx((0.1, 0.1))
    assert plan.to_frame()["mean_load_kw"].tolist() == (2 * np.eye(24)[22]).tolist()
    assert {record.energy_kwh for record in plan.policies.values()} == {2}
    firmwatt.save(plan, tmp_path)
    states = (firmwatt.State(time=f"{hour}:00", waiting={"appliance 1": hour - 19}) for hour in (21, 22))
    assert [firmwatt.load_policy(tmp_path).act(state)["load_kw"] for state in states] == [0, 2]


def test_work_that_the_thesis_model_leaves_undone_gets_a_warning():
    plan = firmwatt.appliances(firmwatt.Site(appliance=DISHWASHER, prices=0.3))
    assert (plan.expected_cost, "runs 0 kWh, and unmanaged 2" in said(plan)) == (0, True)


def test_at_a_flat_price_waiting_saves_nothing_on_a_day_that_recurs():
    often = DISHWASHER | {"request_probability": 0.4, "finish_probability": 0.5, "delay_cost": 1e-4}
    plan = firmwatt.appliances(firmwatt.Site(appliance=often, prices=0.3, appliances={"repeat": True}))
    assert plan.policies["exact"].energy_kwh == pytest.approx(plan.policies["unmanaged"].energy_kwh, rel=1e-3)


@pytest.mark.parametrize("count", [1, 2])
def test_a_promise_buys_no_more_than_it_has_a_use_for(count):
    battery = BATTERY | {"initial_soc": 0, "capacity_kwh": 10 / count, "power_kw": 5 / count}
    site = firmwatt.Site(battery=[battery] * count, solar=0, prices=[-0.1] * 6 + [0.3] * 3, grid={"import_limit_kw": 5})
    plan = firmwatt.commit(site)
    assert (-plan.promise_kw[:6].sum(), plan.profit) == pytest.approx((10 / 0.95, 0.3 * 9.5), rel=1e-4)
    assert all(words in said(plan) for words in ("earns nothing at negative prices", "bid"))


@pytest.mark.parametrize("job", ["commit", "microgrid", "feedin"])
@pytest.mark.parametrize("step", [{}, {"step_minutes": 15}])
def test_days_worths_of_different_steps_are_resampled(job, step):
    prices, grid = np.repeat(PRICES, 4) + np.tile([0.03, 0.01, -0.01, -0.03], 24), {"export_limit_kw": 20}
    mixed, even = (
        getattr(firmwatt, job)(firmwatt.Site(battery=BATTERY, solar=solar, prices=prices, grid=grid, **more)).summary()
        for solar, more in (({"values": SUN, "unit": "kWh"}, step), (np.repeat(SUN, 4), {"step_minutes": 15}))
    )
    figure = {"commit": "profit", "microgrid": "lower_bound", "feedin": "revenue"}[job]
    assert (mixed["steps"], mixed["step_minutes"], mixed[figure]) == pytest.approx((96, 15, even[figure]))


@pytest.mark.parametrize("job", ["commit", "microgrid", "feedin"])
def test_steps_that_may_not_be_meant_get_a_warning(job):
    hours = pd.date_range("2025-06-01", periods=72, freq="h", tz="UTC")
    for tables, words in (
        ({"solar": np.repeat(SUN, 4), "prices": 0.1}, "96 steps are taken as hours"),
        ({"solar": SUN, "prices": 0.1, "step_minutes": 15}, "which last 6 hours"),
        ({"solar": SUN, "prices": pd.Series(0.1, hours), "steps": 48}, "steps is 48, but the plan has only 24"),
    ):
        assert words in said(getattr(firmwatt, job)(firmwatt.Site(**tables)))


def test_the_terminal_states_the_horizon_and_what_is_left_unsold(run, write):
    site = write("[solar]\nvalues = [10, 10]\n[prices]\nvalues = 1\n[grid]\nexport_limit_kw = 4", "site.toml")
    printed = " ".join(run("commit", site).out.split())
    assert ("Unsold 60 %" in printed, "Horizon 2 hours (2 steps of 60 minutes)" in printed) == (True, True)


def test_a_generators_minimum_that_sets_the_size_is_named():
    battery = {key: BATTERY[key] for key in ("charge_efficiency", "discharge_efficiency")}
    battery |= {"power_kw": 50, "initial_soc": 0.5, "capacity_cost_per_kwh_day": 0.15}
    island = firmwatt.Site(battery=battery, load=10 * LOAD, steps=480, generator={"max_kw": 50, "cost_per_kwh": 0.3})
    forced, free = (firmwatt.size(island.replace({"generator.min_kw": kw}), method="deterministic") for kw in (15, 1))
    assert (forced.capacity_kwh > 1000, "min_kw = 15" in said(forced), "min_kw" in said(free)) == (True, True, False)


def test_a_certain_day_of_five_minute_steps_is_solved_exactly():
    supply_kw, prices = np.repeat(SUN - LOAD, 12), np.repeat(PRICES, 12) + np.random.default_rng(0).normal(0, 0.01, 288)
    site = firmwatt.Site(battery=BATTERY, solar=supply_kw, prices=prices, step_minutes=5, grid={"import_limit_kw": 20})
    stored = np.hstack([0.95 * np.tri(288), -np.tri(288) / 0.95]) / 12
    best = linprog(
        np.append(prices, -prices) / 12, np.vstack([stored, -stored]), [0] * 288 + [10] * 287 + [0], bounds=(0, 5)
    )
    plan = firmwatt.commit(site)
    assert (plan.profit, plan.gap) == pytest.approx((prices @ supply_kw / 12 - best.fun, 0), abs=1e-5)


def test_a_frozen_solar_sensor_is_a_gap_and_nothing_is_promised_at_night():
    history = cloudy_history(60, end="2024-08-01")
    history.loc["2024-07-27 13:00":"2024-07-30 13:00", "pv_kw"] = history["pv_kw"].max()
    plan = firmwatt.commit(history_site(history, battery=None, scenarios={"count": 100}))
    assert (plan.promise_kw[[0, 1, 2, 23]].max(), "73 hours from 2024-07-27 13:00" in said(plan)) == (0, True)


HOURS = pd.date_range("2024-05-01", periods=24 * 30, freq="h", tz="UTC")
NOISY = pd.Series(np.random.default_rng(0).uniform(20, 60, len(HOURS)), HOURS)
LATE = HOURS >= "2024-05-25"


@pytest.mark.parametrize(
    ("role", "series", "is_frozen"),
    [
        ("load", NOISY.mask(LATE, 41.5), True),
        ("load", NOISY.mask(LATE, 0), True),
        ("wind", NOISY.mask(LATE, 33), True),
        ("solar", (NOISY * np.tile(SUN, 30)).mask(LATE, 100), True),
        ("load", 0 * NOISY + 7, False),
        ("load", NOISY.where((HOURS.day_of_week < 5) & ~LATE, 12), False),
        ("wind", NOISY.mask(LATE, 60), False),
        ("wind", NOISY.mask(LATE, 0), False),
        ("solar", (NOISY * np.tile(SUN, 30)).mask(LATE, 0), False),
        ("solar", (NOISY * np.tile(SUN, 30)).clip(upper=np.where(LATE, 10, 999)), False),
        ("prices", (NOISY / 100).mask(LATE, 0.3), False),
    ],
)
def test_what_counts_as_a_frozen_sensor(role, series, is_frozen):
    site = firmwatt.Site(**{role: series}, timezone="UTC")._data
    assert (
        ("frozen" in " ".join(site.context.warnings)) == is_frozen == np.isnan(site.parts[0].source.actual.values[-1])
    )


@pytest.mark.parametrize(
    ("folder", "arguments", "field", "value"),
    [
        ("mixed-steps", "microgrid", "lower_bound", -6.077),
        ("five-minute-day", "commit", "profit", 5.511),
        ("past-midnight", "appliances --set appliances.repeat=true", "expected_cost", 0.1),
    ],
)
def test_the_reported_faults(run, shared, folder, arguments, field, value):
    job, *options = arguments.split()
    assert run(job, shared / f"faults/{folder}/site.toml", *options, "--json").json[field] == pytest.approx(
        value, rel=2e-3
    )
