"""Set-points that were once wrong, each against a value by hand."""

import uuid

import numpy as np
import pandas as pd
import pytest

import firmwatt
from firmwatt import Site, State
from tests.loop.home import CAR, DAY, DISHWASHER, IDEAL, MINUTE, ZONE, Home, asker, by_hour, every, site_text
from tests.sites import HOME_BATTERY

HOUR = 60 * MINUTE
PUMP = {"name": "pump", "max_kw": 2, "energy_kwh": 4, "earliest": "00:00", "deadline": "23:00"}
TWO_CHEAP_SPELLS = by_hour(0.4, h2=0.1, h3=0.1, h13=0.12, h14=0.12)
TIGHT_CAR = CAR | {"energy_kwh": 14, "earliest": "00:00", "deadline": "02:00"}


@pytest.fixture(params=["live", "act"])
def door(request, server):
    """A way to ask a site for set-points: as a live site, or through one stored plan."""

    def door(at=DAY, **tables):
        if request.param == "live":
            return live(server, uuid.uuid4().hex, **tables)
        policy = firmwatt.dispatch(Site(timezone=ZONE, **tables), at=at.isoformat()).policy
        return lambda state: policy.act(State(**state))

    return door


def live(server, name, **tables):
    server.put(name, site_text(**tables))
    return asker(server, name)


def one_kw(moment):
    return {"load_kw": 1}


@pytest.mark.parametrize("late_seconds", [0, 7])
def test_a_cheap_hour_fills_the_battery_when_it_is_asked_each_minute(door, late_seconds):
    battery = IDEAL | {"capacity_kwh": 5}
    ask = door(battery=battery, load=0, prices=by_hour(0.3, h2=0.05, h4=1.2), export_prices=by_hour(0, h4=1.0))
    moments = every(1, DAY + pd.Timedelta(seconds=late_seconds), hours=6)
    kwh = Home(battery).live(ask, moments, lambda _: {"load_kw": 0}).kwh_by_hour()["battery"]
    assert kwh.tolist() == pytest.approx([0, 0, -5, 0, 5, 0], abs=0.011 if late_seconds else 1e-6)


def test_a_car_that_needs_its_whole_window_gets_it_from_its_true_need(door):
    ask, home = door(load=1, prices=0.2, flexible=[TIGHT_CAR]), Home()
    home.live(
        ask,
        every(1, hours=2),
        lambda _: {"load_kw": 1, "needs_kwh": {"car": 14 - sum(row["car"] for row in home.rows)}},
    )
    assert home.kwh["car"].sum() == pytest.approx(14)


def test_a_plan_in_mid_step_promises_only_what_still_fits():
    site = Site(timezone=ZONE, load=1, prices=0.2, flexible=[TIGHT_CAR])
    plan = firmwatt.dispatch(site, at="2025-06-10T00:50", state=State(needs_kwh={"car": 13}))
    summary = plan.summary()
    assert (summary["first_step_minutes"], *summary["flexible_kw"]["car"][:3]) == pytest.approx((10, 7, 7, 0))
    assert plan.setpoint["needs_kwh"] == pytest.approx({"car": 13 - 7 / 6})
    assert "allows 8.17 of its 13.00 kWh" in " ".join(plan.warnings)
    assert plan.expected_cost == pytest.approx(0.2 * (35 + 1 / 6 + 7 * 70 / 60 + 14))  # with tomorrow's 14 kWh


def test_the_last_minutes_of_a_step_hold_the_import_limit(door):
    tables = {
        "battery": HOME_BATTERY | {"min_soc": 0.1},
        "grid": {"import_limit_kw": 11},
        "load": {"values": 1, "std": 0.1},
    }
    ask = door(DAY + 19 * HOUR, **tables, prices=0.3, export_prices=0.08)
    found = ask({"time": "2025-06-10T19:56", "soc_kwh": 1.22, "load_kw": 14})
    assert found["grid_kw"] <= 11 + 1e-9
    assert found["soc_kwh"] == pytest.approx(1.22 - found["battery_kw"] * 4 / 60 / 0.95)
    site, state = Site(timezone=ZONE, **tables, prices=0.3, export_prices=0.08), State(soc_kwh=2, load_kw=14)
    plan = firmwatt.dispatch(site, at="2025-06-10T19:56", state=state)
    assert [plan.setpoint[key] for key in ("battery_kw", "grid_kw", "soc_kwh")] == pytest.approx(
        [3, 11, 2 - 0.2 / 0.95]
    )


def test_a_certain_plan_in_mid_step_buys_what_the_rest_of_the_cheap_hour_allows():
    site = Site(timezone=ZONE, battery=IDEAL, load=1, prices=by_hour(0.3, h2=0.1), export_prices=0)
    plan = firmwatt.dispatch(site, at="2025-06-10T02:45", hours=12)
    assert (plan.setpoint["battery_kw"], plan.setpoint["soc_kwh"]) == pytest.approx((-5, 1.25))
    assert plan.expected_cost == pytest.approx(0.1 * 6 / 4 + 0.3 * (11 - 1.25))


@pytest.mark.parametrize("minutes", [60, 5])
@pytest.mark.parametrize("habit", ["plain", "hands back", "resends prices", "loses one"])
def test_a_daily_need_is_served_once(server, minutes, habit):
    name, dishwasher = f"once {minutes} {habit}", DISHWASHER | {"earliest": "00:00", "deadline": "23:00"}
    tables = {"battery": IDEAL, "load": 1, "prices": TWO_CHEAP_SPELLS, "export_prices": 0}
    ask, home = live(server, name, **tables, flexible=[PUMP, dishwasher]), Home(IDEAL)

    def readings(moment):
        if habit == "resends prices" and moment.minute == 0:
            prices = pd.Series(TWO_CHEAP_SPELLS, every(60)[:-1], name="EUR/kWh") + moment.hour * 1e-4
            server.http.post(
                f"/v1/sites/{name}/series/prices", content=prices.rename_axis("time").to_csv()
            ).raise_for_status()
        return {"load_kw": 1, **({"needs_kwh": home.set_point.get("needs_kwh", {})} if habit == "hands back" else {})}

    home.live(ask, every(minutes, hours=48), readings, lambda moment: habit == "loses one" and moment == DAY + 5 * HOUR)
    assert home.kwh[["pump", "dishwasher"]].resample("D").sum().to_numpy() == pytest.approx(np.array([[4, 2], [4, 2]]))
    assert home.starts("dishwasher") == 2


def test_needs_that_are_handed_back_to_act_start_no_run_twice():
    site = Site(timezone=ZONE, load=1, prices=TWO_CHEAP_SPELLS, flexible=[PUMP, DISHWASHER | {"earliest": "00:00"}])
    policy, home = firmwatt.dispatch(site, at=DAY.isoformat()).policy, Home()
    home.live(
        lambda state: policy.act(State(**state)),
        every(5, hours=20),
        lambda _: {"needs_kwh": home.set_point.get("needs_kwh", {})},
    )
    assert (*home.kwh[["pump", "dishwasher"]].sum(), home.starts("dishwasher")) == pytest.approx((4, 2, 1))


@pytest.mark.parametrize("minutes", [60, 10])
def test_a_need_that_is_sent_once_is_remembered_and_shown(server, minutes):
    name = f"remembers {minutes}"
    ask = live(
        server, name, battery=IDEAL, load=1, prices=by_hour(0.4, h2=0.1, h3=0.1), export_prices=0, flexible=[CAR]
    )
    told = {"load_kw": 1, "needs_kwh": {"car": 14}, "deadlines": {"car": "07:00"}}
    home = Home(IDEAL).live(
        ask, every(minutes, DAY + 18 * HOUR, 3), lambda moment: told if moment == DAY + 19 * HOUR else one_kw(moment)
    )
    assert sum(server.http.get(f"/v1/sites/{name}/schedule").json()["flexible_kw"]["car"]) == pytest.approx(14)
    server.put(
        name,
        site_text(
            battery=IDEAL,
            load=1,
            prices=by_hour(0.4, h2=0.1, h3=0.1),
            export_prices=0,
            flexible=[PUMP | {"energy_kwh": 0}, CAR],
        ),
    )
    kwh = home.live(ask, every(minutes, DAY + 21 * HOUR, 15), one_kw).kwh_by_hour()["car"]
    assert kwh[kwh > 0].to_dict() == pytest.approx({DAY + 26 * HOUR: 7, DAY + 27 * HOUR: 7})


def test_a_deadline_that_is_moved_into_the_next_window_leaves_that_days_need(server):
    ask = live(server, "moved", load=1, prices=TWO_CHEAP_SPELLS, flexible=[PUMP])
    moved = {"deadlines": {"pump": "2025-06-11T00:30"}}
    home = Home().live(ask, every(60, hours=48), lambda moment: moved if moment == DAY + HOUR else {})
    assert home.kwh["pump"].resample("D").sum().tolist() == pytest.approx([4, 4])


@pytest.mark.parametrize(("deadline", "total_kwh"), [("17:00", 21), ("19:00", 21), ("06:00", 7)])
def test_a_need_that_is_sent_replaces_a_later_one_only_if_it_mostly_covers_it(server, deadline, total_kwh):
    nightly = CAR | {"energy_kwh": 14, "earliest": "18:00", "deadline": "07:00"}
    ask = live(
        server, f"covers {deadline[:2]}", load=1, prices=by_hour(0.4, h2=0.1, h3=0.1, h12=0.05), flexible=[nightly]
    )
    told = {"needs_kwh": {"car": 7}, "deadlines": {"car": deadline}}
    home = Home().live(ask, every(60, DAY + 12 * HOUR, 20), lambda moment: told if moment.hour == 12 else {})
    assert home.kwh["car"].sum() == pytest.approx(total_kwh)


def test_a_zero_before_its_window_leaves_a_daily_need(server):
    """A sensor says so all day, once the last run is done."""
    ask = live(server, "early zero", load=1, prices=TWO_CHEAP_SPELLS, flexible=[DISHWASHER])
    done = {"needs_kwh": {"dishwasher": 0}}
    home = Home().live(ask, every(60, DAY + 12 * HOUR, 20), lambda moment: done if 12 <= moment.hour < 20 else {})
    assert home.kwh["dishwasher"].sum() == pytest.approx(2)


def test_a_measured_need_overrules_the_memory(server):
    """The car takes nothing until 03:00, and says so."""
    ask = live(
        server, "measured", load=1, prices=by_hour(0.4, h2=0.1, h3=0.1), flexible=[TIGHT_CAR | {"deadline": "07:00"}]
    )
    kwh = (
        Home()
        .live(ask, every(60, hours=8), lambda moment: {"needs_kwh": {"car": 14}} if moment.hour <= 3 else {})
        .kwh["car"]
    )
    assert (kwh[DAY + 2 * HOUR], kwh[DAY + 3 * HOUR :].sum()) == pytest.approx((7, 14))


def test_a_set_point_is_held_for_one_step_at_most(server):
    """After an hour with no measurement, the pump is taken to have stopped at 03:00."""
    ask = live(server, "held", load=1, prices=TWO_CHEAP_SPELLS, flexible=[PUMP])
    found = [ask({"time": f"2025-06-10T{hour:02}:00", "load_kw": 1}) for hour in (2, 4)]
    assert [each["needs_kwh"]["pump"] for each in found] == pytest.approx([2, 2])


def test_a_car_that_leaves_in_mid_step_is_charged_before_it_goes(server):
    ask = live(
        server,
        "leaves",
        load=1,
        prices=0.2,
        flexible=[CAR | {"energy_kwh": 10.5, "earliest": "00:00", "deadline": "01:30"}],
    )
    kwh = Home().live(ask, every(5, hours=2), one_kw).kwh["car"]
    assert (kwh[: DAY + 89 * MINUTE].sum(), kwh.sum()) == pytest.approx((10.5, 10.5))


def test_what_the_import_limit_cuts_short_is_made_up(server):
    ask = live(server, "cut", load=1, prices=TWO_CHEAP_SPELLS, grid={"import_limit_kw": 4}, flexible=[PUMP])
    kettle = (DAY + 130 * MINUTE, DAY + 150 * MINUTE)
    kwh = Home().live(ask, every(5), lambda moment: {"load_kw": 3.5 if kettle[0] <= moment < kettle[1] else 1}).kwh
    assert (kwh["pump"].sum(), 12 * kwh["grid"].max()) == pytest.approx((4, 4))


def test_a_refused_or_a_late_measurement_leaves_the_memory_as_it_was(server):
    ask = live(server, "untouched", battery=IDEAL, load=1, prices=TWO_CHEAP_SPELLS, flexible=[PUMP])
    ask({"time": "2025-06-10T02:00", "soc_kwh": 0})
    wrong = {"time": "2025-06-10T02:20", "soc_kwh": 99, "needs_kwh": {"pump": 0}}
    assert server.http.post("/v1/sites/untouched/state", json=wrong).status_code == 422
    server.http.post(
        "/v1/sites/untouched/state", json={"time": "2025-06-10T01:59", "needs_kwh": {"pump": 0}}
    ).raise_for_status()
    found = ask({"time": "2025-06-10T02:30"})
    assert (found["flexible_kw"]["pump"], found["needs_kwh"]["pump"]) == pytest.approx((2, 2))
    assert "no reading of soc_kwh (2.5)" in found["warnings"][0]


def test_a_live_site_keeps_its_bills_peak_and_begins_the_next_anew(server):
    """With no load to come, it refills only as far as the peak that is billed anyway."""
    ask = live(server, "billed", battery=IDEAL, load=1, tariff={"demand_charge_per_kw": 10})
    ask({"time": "2025-06-30T12:00", "soc_kwh": 0, "load_kw": 4})
    draws_kw = [
        ask({"time": time, "soc_kwh": 5, "load_kw": 3.5})["grid_kw"]
        for time in ("2025-06-30T13:00", "2025-07-01T13:00")
    ]
    assert draws_kw[0] >= 3.5 > 2 > draws_kw[1]


FORECAST = pd.DataFrame(
    0.2, pd.date_range("2025-06-01", "2025-06-13", freq="h", tz=ZONE, name="time"), ["real", "said"]
)
FORECAST.loc[FORECAST.index.hour == 20] = 0.3
SPIKED = FORECAST.assign(real=FORECAST["real"].mask(FORECAST.index == DAY + 9 * HOUR, 10.0))


def with_a_price_forecast(table=SPIKED, **tables):
    prices = {"file": table, "column": "real", "forecast_column": "said", "unit": "EUR/kWh"}
    return Site(
        timezone=ZONE, load=1, battery=IDEAL | {"initial_soc": 1, "discharge_efficiency": 0.9}, prices=prices, **tables
    )


@pytest.mark.parametrize("tables", [{}, {"export_prices": 0}, {"tariff": {"energy_price_per_kwh": 0.1}}], ids=str)
def test_a_price_that_comes_with_a_measurement_is_used(tables, tmp_path):
    firmwatt.save(firmwatt.dispatch(with_a_price_forecast(**tables), at=DAY.isoformat()), tmp_path)
    policy, state = firmwatt.load_policy(tmp_path), {"time": "2025-06-10T09:00", "soc_kwh": 10, "load_kw": 1}
    plain, same, dear = (policy.act(State(**state, price_per_kwh=price)) for price in (None, 0.2, 10))
    assert plain == same
    assert (plain["battery_kw"], dear["battery_kw"]) == pytest.approx((0, 1 if "export_prices" in tables else 5))
    trace = firmwatt.backtest_dispatch(with_a_price_forecast(**tables), DAY, DAY).to_frame()
    assert trace["battery_kw"].iloc[9] == pytest.approx(dear["battery_kw"])


def test_a_flexible_load_waits_out_a_price_that_was_not_forecast():
    table = SPIKED.assign(said=SPIKED["said"].mask(SPIKED.index.hour == 9, 0.1))
    site = with_a_price_forecast(table, flexible=[PUMP | {"energy_kwh": 2}])
    assert firmwatt.dispatch(site, at=DAY.isoformat()).to_frame()["flexible_kw"].iloc[9] == pytest.approx(2)
    pump_kw = firmwatt.backtest_dispatch(site, DAY, DAY, compare=[]).to_frame()["flexible_kw"]
    assert (pump_kw.iloc[9], pump_kw.sum()) == pytest.approx((0, 2))


def test_a_policy_that_cannot_use_a_price_says_so():
    policy = firmwatt.commit(Site(solar=[5] * 24, prices=1)).policy
    assert "price_per_kwh is not used" in policy.act(State(step=1, supply_kw=5, price_per_kwh=9))["warnings"][0]


def test_a_battery_alone_trades(run, write, tmp_path):
    site = write(
        site_text(battery=IDEAL, prices=[0.1] * 12 + [0.3] * 12, invest={"battery_cost_per_kwh": 300}), "site.toml"
    )
    assert run("dispatch", site, "--at", "2025-06-10T00:00", "--hours", 24, "--json", "--out", tmp_path).json[
        "expected_cost"
    ] == pytest.approx(-2)
    assert run("act", tmp_path, "--time", "2025-06-10T11:30", "--soc-kwh", 7.5).json["battery_kw"] == pytest.approx(-5)
    assert run(
        "backtest", "dispatch", site, "--from", "2025-06-10", "--to", "2025-06-11", "--json", "--out", tmp_path
    ).json["battery_saving"] == pytest.approx(4)
    assert run("invest", site, "--json").json["first_year_saving"] == pytest.approx(730)


@pytest.mark.parametrize("minutes", [60, 5])
def test_a_run_that_only_fits_from_within_a_step_gets_all_its_energy(server, minutes):
    washer = DISHWASHER | {"max_kw": 1.8, "energy_kwh": 1.8, "earliest": "18:10", "deadline": "19:30"}
    ask = live(server, f"late-run-{minutes}", load=1, prices=TWO_CHEAP_SPELLS, flexible=[washer])
    home = Home().live(ask, every(minutes, hours=22), one_kw)
    assert (home.kwh["dishwasher"].sum(), home.starts("dishwasher")) == (pytest.approx(1.8), 1)


@pytest.mark.parametrize(("deadline", "peak_kw"), [("12:00", 5), ("04:00", 7)], ids=["can wait", "cannot wait"])
def test_a_need_waits_rather_than_raise_a_peak(server, deadline, peak_kw):
    """The first hour sets a peak of 5 kW, so the car is to get 4 kW in the cheap hours. The last has 2 kW more load."""
    car = CAR | {"energy_kwh": 8, "earliest": "02:00", "deadline": deadline}
    tables = {"load": by_hour(1, h0=5), "prices": TWO_CHEAP_SPELLS, "tariff": {"demand_charge_per_kw": 20}}
    ask = live(server, f"peak-{peak_kw}", flexible=[car], **tables)
    home = Home().live(ask, every(60, hours=13), lambda moment: {"load_kw": by_hour(1, h0=5, h3=3)[moment.hour]})
    assert (home.kwh["car"].sum(), home.kwh["grid"].max()) == pytest.approx((8, peak_kw), abs=1e-3)
