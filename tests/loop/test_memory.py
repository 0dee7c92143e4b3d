"""What a live site remembers, where time is untidy: late and wrong stamps, new settings, short plans."""

import threading

import pandas as pd
import pytest

import firmwatt
from firmwatt import Site, State
from firmwatt.control.building.operator import BuildingOperator
from firmwatt.control.building.site import premises_of
from firmwatt.service.live import LiveSites
from firmwatt.service.requests import JobRequest
from firmwatt.service.store import Store
from tests.loop import made
from tests.loop.home import CAR, DAY, DISHWASHER, IDEAL, MINUTE, ZONE, Home, asker, by_hour, every, site_text

HOUR = 60 * MINUTE
CHEAP_AT_TWO = by_hour(0.4, h2=0.1, h3=0.1)


def operator_at(moment, **tables):
    """With a plan from that moment."""
    site = Site(timezone=ZONE, **tables)
    operator = BuildingOperator(premises_of(site._data, None, site._data.flexible))
    operator.adopt(firmwatt.dispatch(site, at=moment.isoformat()).policy)
    return operator


def observe(operator, moment, **state):
    return operator.observe(moment.timestamp(), State(**state))


def test_a_bills_peak_is_the_mean_over_its_interval_and_is_kept_for_later_ratchets():
    last_hour = pd.Timestamp("2025-06-30T23:00", tz=ZONE)
    operator = operator_at(last_hour, load=1, tariff={"demand_charge_per_kw": 10})
    for minutes, load_kw in ((0, 8), (15, 4), (60, 1)):
        observe(operator, last_hour + minutes * MINUTE, load_kw=load_kw)
    assert operator.memory.earlier_peaks_kw == pytest.approx({"2025-06": 5})


def test_a_measurement_from_just_before_the_new_plan_does_not_join_two_intervals():
    tables = {"load": 4, "tariff": {"demand_charge_per_kw": 10}}
    operator = operator_at(DAY - HOUR, **tables)
    observe(operator, DAY - HOUR, load_kw=4)
    operator.adopt(operator_at(DAY, **tables).policy)
    for seconds in (-10, -5, 50, 3650):
        observe(operator, DAY + pd.Timedelta(seconds=seconds), load_kw=4)
    assert operator.memory.peaks_kw == pytest.approx([4])


def test_a_fixed_run_goes_on_while_no_measurement_comes():
    operator = operator_at(DAY, load=1, prices=CHEAP_AT_TWO, flexible=[DISHWASHER | {"earliest": "00:00"}])
    assert [observe(operator, DAY + hour * HOUR)["flexible_kw"]["dishwasher"] for hour in (2, 4, 6)] == [1, 0, 0]


def test_with_no_memory_a_need_that_the_plan_has_met_stays_met():
    operator = operator_at(DAY, load=1, prices=CHEAP_AT_TWO, flexible=[DISHWASHER | {"earliest": "00:00"}])
    operator.resume((DAY + 4 * HOUR).timestamp(), State(), {})
    assert [observe(operator, DAY + hour * HOUR)["flexible_kw"]["dishwasher"] for hour in (5, 6)] == [0, 0]


@pytest.mark.parametrize("is_measured", [False, True])
def test_a_zero_cancels_a_need_in_its_last_step(server, is_measured):
    name = f"unplugged {is_measured}"
    server.put(name, site_text(load=1, prices=CHEAP_AT_TWO, flexible=[CAR]))
    ask = asker(server, name)
    ask({"time": "2025-06-10T01:00", "needs_kwh": {"car": 14}, "deadlines": {"car": "07:00"}})
    for clock, kwh in (("02:00", 14), ("02:30", 10.5), ("03:00", 7)):
        found = ask({"time": f"2025-06-10T{clock}", "needs_kwh": {"car": kwh} if is_measured else {}})
    after = ask({"time": "2025-06-10T03:05", "needs_kwh": {"car": 0}})
    assert (found["flexible_kw"], after["flexible_kw"]) == (pytest.approx({"car": 7}), {"car": 0})


def test_a_need_that_comes_late_gets_a_warning(server):
    server.put("late need", site_text(load=1, prices=CHEAP_AT_TWO, flexible=[CAR]))
    ask = asker(server, "late need")
    ask({"time": "2025-06-10T01:00:30"})
    found = ask({"time": "2025-06-10T01:00:29", "needs_kwh": {"car": 14}, "deadlines": {"car": "07:00"}})
    assert "not remembered" in found["warnings"][-1]


@pytest.mark.parametrize("slip_minutes", [30, 120, 3000])
def test_one_time_in_the_future_does_not_erase_the_memory(server, slip_minutes):
    name, now = f"slip {slip_minutes}", pd.Timestamp.now("UTC")
    server.put(name, site_text(load=1, prices=0.2, flexible=[CAR]))
    told = {"needs_kwh": {"car": 70}, "deadlines": {"car": (now + 20 * HOUR).isoformat()}}
    slip = {"time": (now + slip_minutes * MINUTE).isoformat(), "needs_kwh": {"car": 0}}
    for state in ({"time": now.isoformat(), **told}, slip, {"time": (now + MINUTE / 60).isoformat()}):
        server.http.post(f"/v1/sites/{name}/state", json=state).raise_for_status()
    server.planned(name)
    plan = server.http.get(f"/v1/sites/{name}/schedule").json()
    first_kw, *later_kw = plan["flexible_kw"]["car"]
    assert first_kw * plan["first_step_minutes"] / 60 + sum(later_kw) == pytest.approx(70, abs=0.2)


def test_a_short_plan_is_renewed_in_time_to_see_past_its_end(server):
    prices = by_hour(0.3, h10=0.25, h11=0.25, h12=1, h13=1, h14=1)
    text = site_text(battery=IDEAL, load=1, prices=prices, export_prices=0)
    server.send("PUT", "/v1/sites/short", "dispatch", text, None, hours=12).raise_for_status()
    kwh = Home(IDEAL).live(asker(server, "short"), every(60), lambda _: {"load_kw": 1}).kwh["battery"]
    assert kwh.iloc[12:15].tolist() == pytest.approx([1, 1, 1])


def test_a_live_plan_says_that_it_has_no_final_soc(server):
    server.put("runs on", site_text(battery=IDEAL | {"final_soc": 1}, load=1, prices=0.3))
    server.planned("runs on")
    assert "final_soc is not used" in " ".join(server.http.get("/v1/sites/runs on/schedule").json()["warnings"])


class Inline:
    def call(self, function, *arguments):
        return function(*arguments)


def test_new_settings_keep_the_plan_and_a_need_that_arrives_meanwhile(tmp_path, monkeypatch):
    """The planner is never started, so only the plan that is handed over can answer."""
    tables, store = {"load": 1, "flexible": [CAR]}, Store(tmp_path)
    sites, transaction = LiveSites(store, Inline()), store.transaction
    old = sites.put("home", JobRequest("dispatch", site_text(prices=0.3, **tables)))
    old.operator.adopt(operator_at(pd.Timestamp.now("UTC"), prices=0.3, **tables).policy)
    told = {"needs_kwh": {"car": 14}, "deadlines": {"car": (pd.Timestamp.now("UTC") + 9 * HOUR).isoformat()}}
    sender = threading.Thread(target=sites.measure, args=("home", told))

    def interrupted():
        monkeypatch.undo()
        sender.start()
        sender.join(0.5)
        return transaction()

    monkeypatch.setattr(store, "transaction", interrupted)
    new = sites.put("home", JobRequest("dispatch", site_text(prices=0.31, **tables)))
    sender.join()
    sites.stop()
    assert [need.energy_kwh for need in new.operator.memory.needs] == [14]
    assert "is_fallback" not in new.operator.memory.set_point


def test_a_need_that_is_corrected_downwards_still_waits_for_its_hour():
    dishwasher = {"name": "dishwasher", "max_kw": 1, "interruptible": False}
    operator = operator_at(DAY - 6 * HOUR, load=1, prices=CHEAP_AT_TWO, flexible=[dishwasher])
    observe(operator, DAY - 6 * HOUR, needs_kwh={"dishwasher": 2}, deadlines={"dishwasher": "07:00"})
    found = [observe(operator, DAY - 5 * HOUR, needs_kwh={"dishwasher": 1.2})]
    found += [observe(operator, DAY + hour * HOUR) for hour in range(-4, 5)]
    assert [each["flexible_kw"]["dishwasher"] for each in found] == pytest.approx([0] * 7 + [1, 0.2, 0])


def test_a_deadline_alone_does_not_open_the_window():
    pump = {"name": "pump", "max_kw": 2, "energy_kwh": 2, "earliest": "22:00", "deadline": "06:00"}
    operator = operator_at(DAY - 5 * HOUR, load=1, prices=by_hour(0.4, h19=0.05, h2=0.1), flexible=[pump])
    found = [observe(operator, DAY + hour * HOUR, deadlines={"pump": "06:00"}) for hour in range(-5, 4)]
    assert [each["flexible_kw"]["pump"] for each in found] == pytest.approx([0] * 7 + [2, 0])


def test_each_set_point_names_a_need_that_cannot_fit_and_one_that_is_overdue(server):
    server.put("too much", site_text(load=1, prices=0.2, flexible=[CAR]))
    ask = asker(server, "too much")
    first = ask({"time": "2025-06-10T01:00", "needs_kwh": {"car": 70}, "deadlines": {"car": "07:00"}})
    for found in (first, ask({"time": "2025-06-10T01:10"})):
        assert "allows 42.00 of its 70.00 kWh" in " ".join(found["warnings"])
    overdue = ask({"time": "2025-06-10T07:01", "needs_kwh": {"car": 28}})
    assert (overdue["flexible_kw"], "has no deadline" in " ".join(overdue["warnings"])) == ({"car": 0}, True)


@pytest.mark.parametrize("nothing", [None, "unavailable"])
def test_a_need_whose_sensor_is_out_stays_as_remembered(server, nothing):
    server.put(f"out {nothing}", site_text(load=1, prices=CHEAP_AT_TWO, flexible=[CAR]))
    ask = asker(server, f"out {nothing}")
    ask({"time": "2025-06-10T01:00", "needs_kwh": {"car": 14}, "deadlines": {"car": "07:00"}})
    found = ask({"time": "2025-06-10T02:00", "needs_kwh": {"car": nothing}, "deadlines": {"car": nothing}})
    assert found["flexible_kw"] == pytest.approx({"car": 7})


def test_a_plan_is_not_taken_over_for_another_battery():
    def operator_with(battery):
        site = Site(timezone=ZONE, load=1, prices=0.2, battery=battery)
        return site, BuildingOperator(premises_of(site._data, site._data._batteries[0], ()))

    site, old = operator_with(IDEAL)
    old.adopt(firmwatt.dispatch(site, at=DAY.isoformat()).policy)
    assert operator_with(IDEAL)[1].take_over(old)
    assert not operator_with(IDEAL | {"power_kw": 1})[1].take_over(old)


def test_a_periods_peak_counts_only_its_own_hours():
    evening = {"name": "evening", "price_per_kw": 5, "hours": "18:00-20:00"}
    operator = operator_at(DAY, load=1, tariff={"demand_charge_per_kw": 10, "demand": [evening]})
    for hour, load_kw in ((17, 8), (18, 3), (19, 3)):
        observe(operator, DAY + hour * HOUR, load_kw=load_kw)
    assert operator.memory.peaks_kw == pytest.approx([8, 3])


def test_charging_a_car_is_no_saving_and_no_loss_of_the_battery():
    car = CAR | {"energy_kwh": 7, "earliest": "00:00", "deadline": "01:00"}
    operator = operator_at(DAY, load=1, prices=0.2, flexible=[car])
    assert observe(operator, DAY, load_kw=1)["flexible_kw"] == pytest.approx({"car": 7})
    assert operator.saving_per_hour() == pytest.approx(0)


def test_a_bid_stands_when_new_prices_come_during_its_day(server):
    table = made.history(0)
    server.put("stands", site_text(**made.tables("bid", 0)), {"history.csv": table.to_csv()}, "bid")
    ask = asker(server, "stands")
    ask({"time": "2025-06-01T00:00", "soc_kwh": 1, "supply_kw": 0})
    before = server.http.get("/v1/sites/stands/schedule").json()["bid_kw"]
    prices = 1 - table.loc["2025-06-02", ["price"]]
    server.http.post("/v1/sites/stands/series/prices", content=prices.to_csv()).raise_for_status()
    ask({"time": "2025-06-01T13:00", "soc_kwh": 9, "supply_kw": 2})
    assert server.http.get("/v1/sites/stands/schedule").json()["bid_kw"] == before
