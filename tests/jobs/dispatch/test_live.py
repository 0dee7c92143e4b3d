"""A plan from any moment, on sites as their owners have them."""

import numpy as np
import pandas as pd
import pytest

import firmwatt
from firmwatt import State
from tests.sites import HOME_BATTERY, home_history

HOME, ZONE = home_history(40, "2025-05-01"), "Europe/Berlin"
AT = pd.Timestamp("2025-06-05T12:20", tz=ZONE)
CAR = {"name": "car", "max_kw": 7, "min_kw": 1.4}
WASHER = {
    "name": "washer",
    "max_kw": 1,
    "energy_kwh": 3,
    "earliest": "20:00",
    "deadline": "07:00",
    "interruptible": False,
}


def home(table=HOME, **tables):
    prices = {"file": table["price"], "published_at": "13:00"}
    given = {"load": table["load_kw"], "solar": table["pv_kw"], "prices": prices, "export_prices": 0.05}
    return firmwatt.Site(**given | {"battery": HOME_BATTERY, "timezone": ZONE} | tables)


def schedule(site, at=AT, **more):
    return firmwatt.dispatch(site, at=at, **more).to_frame().drop(columns="reason")


@pytest.mark.parametrize(("hour", "sees_tomorrow"), [(12, False), (13, True)])
def test_tomorrows_prices_count_once_they_are_published(hour, sees_tomorrow):
    other = HOME.assign(price=HOME["price"].where(HOME.index < "2025-06-06T00:00+02:00", 0.6 - HOME["price"]))
    assert schedule(home(), AT.replace(hour=hour)).equals(schedule(home(other), AT.replace(hour=hour))) != sees_tomorrow


def test_a_session_counts_once_it_has_arrived():
    sessions = [{"arrival": "2025-06-05T17:30", "departure": "2025-06-06T07:00", "energy_kwh": 20}]
    site = home(flexible=[CAR | {"sessions": sessions}])
    assert [schedule(site, AT.replace(hour=hour))["flexible_kw"].sum() for hour in (17, 18)] == pytest.approx([0, 20])


@pytest.mark.parametrize("form", ["later values", "forecast column", "empty column", "quantiles"])
def test_the_first_day_works_from_a_forecast_alone(form):
    ahead = HOME.loc[AT.floor("h") :]

    def series(column):
        table = pd.DataFrame({"p50_kw": ahead[column]})
        if form == "later values":
            return table["p50_kw"]
        if form == "quantiles":
            table = table.assign(p10_kw=0.7 * table["p50_kw"], p90_kw=1.3 * table["p50_kw"])
            return {"file": table, "forecast_column": "p50_kw", "p10_column": "p10_kw", "p90_column": "p90_kw"}
        if form == "empty column":
            return {"file": table.assign(real_kw=np.nan), "column": "real_kw", "forecast_column": "p50_kw"}
        return {"file": table, "forecast_column": "p50_kw"}

    plan = firmwatt.dispatch(home(load=series("load_kw"), solar=series("pv_kw")), at=AT)
    np.testing.assert_allclose(plan.to_frame()[["load_kw", "supply_kw"]], ahead[["load_kw", "pv_kw"]][:36], atol=0.02)
    assert plan.expected_saving > 0
    assert "rests on its forecast" in " ".join(plan.warnings)


def test_other_jobs_refuse_a_forecast_alone():
    site = firmwatt.Site(solar={"file": HOME[["pv_kw"]], "forecast_column": "pv_kw"}, prices=0.1)
    with pytest.raises(firmwatt.InputError, match="Only `firmwatt dispatch`"):
        firmwatt.commit(site)


@pytest.mark.parametrize("at", ["2025-06-25T18:00", "2027-12-01T18:00"])
def test_stale_history_still_gives_a_plan_and_says_so(at):
    plan = firmwatt.dispatch(home(), at=at)
    assert plan.to_frame()["load_kw"].mean() == pytest.approx(HOME["load_kw"].mean(), rel=0.2)
    assert "[load] is stale" in " ".join(plan.warnings)
    assert "[prices] has no price" in " ".join(plan.warnings)


@pytest.mark.parametrize("missing", [None, np.nan])
def test_a_missing_reading_is_taken_as_expected(missing):
    plan = firmwatt.dispatch(home(), at=AT)
    found = plan.policy.act(State(step=7, soc_kwh=missing, load_kw=missing, supply_kw=missing))
    assert found["battery_kw"] == pytest.approx(plan.to_frame()["battery_kw"].iloc[7], abs=0.2)
    assert all(name in found["warnings"][0] for name in ("soc_kwh", "load_kw", "supply_kw"))


def test_act_meets_a_need_that_the_plan_did_not_know_within_the_import_limit():
    plan = firmwatt.dispatch(home(flexible=[CAR, WASHER], grid={"import_limit_kw": 6}), at=AT)
    soc_kwh, needs_kwh, rows = 5.0, {"car": 30.0}, []
    for step in range(7, 19):  # from 19:00 to 07:00
        state = State(
            step=step,
            soc_kwh=soc_kwh,
            load_kw=0.6 + 2.4 * (step % 5 == 0),
            supply_kw=0,
            needs_kwh=needs_kwh,
            deadlines={"car": "07:00"},
        )
        found = plan.policy.act(state)
        soc_kwh, needs_kwh = found["soc_kwh"], found["needs_kwh"]
        rows.append({**found["flexible_kw"], "grid": found["grid_kw"]})
    table = pd.DataFrame(rows)
    assert (table["car"].sum(), table["washer"].sum()) == pytest.approx((30, 3))
    assert table["grid"].max() <= 6 + 1e-6
    assert np.ptp(np.flatnonzero(table["washer"])) == 2
    assert not table["car"].between(1e-6, 1.4 - 1e-6).any()


def test_the_command_leads_with_what_to_do(run, template, tmp_path):
    flags = [
        "--at",
        "2025-03-29T22:10",
        "--soc-kwh",
        0.5,
        "--load-kw",
        1,
        "--need-kwh",
        "car=9",
        "--deadline",
        "car=05:00",
    ]
    found = run(
        "dispatch", template("dispatch"), *flags, "--need-kwh", "dishwasher=0", "--json", "--out", tmp_path
    ).json
    assert (found["start"], len(found["battery_kw"]), sum(found["flexible_kw"]["car"][:6])) == (
        "2025-03-29T22:00:00+01:00",
        36,
        pytest.approx(9),
    )
    assert found["setpoint"]["battery_kw"] < 0  # it is below its minimum
    assert run("act", tmp_path, "--step", 0, "--soc-kwh", 0.5, "--load-kw", 1).json == found["setpoint"]
    assert (found["reasons"][0]["start"], found["reasons"][-1]["end"]) == (found["start"], "2025-03-31T11:00:00+02:00")
    assert "self-consumption rule" in run("dispatch", template("dispatch"), *flags).out


def session(arrival, departure, energy_kwh=5):
    return {"arrival": f"2025-06-05T{arrival}", "departure": f"2025-06-05T{departure}", "energy_kwh": energy_kwh}


@pytest.mark.parametrize(
    ("tables", "state", "words"),
    [
        ({"flexible": [CAR | {"sessions": [session("18:00", "07:00")]}]}, {}, "before its arrival"),
        ({"flexible": [CAR | {"sessions": [session("08:00", "12:00"), session("11:00", "13:00")]}]}, {}, "overlap"),
        ({"flexible": [CAR]}, {"needs_kwh": {"car": 5}, "deadlines": {"car": "2025-06-05T07:00"}}, "before its start"),
        ({"flexible": [CAR]}, {"needs_kwh": {"car": 5}}, "no deadline"),
        ({"flexible": [CAR]}, {"needs_kwh": {"van": 5}}, "no flexible load 'van'"),
        ({"flexible": [CAR | {"min_kw": 9}]}, {}, "above max_kw"),
        ({"flexible": [CAR | {"energy_kwh": 9}]}, {}, "earliest and deadline"),
        (
            {"prices": {"values": 0.3, "unit": "EUR/kWh"}, "export_prices": {"values": 8, "unit": "GBP/MWh"}},
            {},
            "currency GBP",
        ),
        ({"prices": {"values": 0.3, "published_at": "13:00"}}, {}, "goes with a file"),
        ({"prices": None, "export_prices": None}, {}, r"needs \[prices\]"),
    ],
)
def test_bad_input_names_its_cause(tables, state, words):
    with pytest.raises(firmwatt.InputError, match=words):
        firmwatt.dispatch(home(**tables), at=AT, state=State(**state))


def test_a_need_that_cannot_fit_gets_what_does():
    plan = firmwatt.dispatch(
        home(flexible=[CAR]), at=AT, state=State(needs_kwh={"car": 50}, deadlines={"car": "15:30"})
    )
    assert plan.to_frame()["flexible_kw"][:5].tolist() == pytest.approx([7, 7, 7, 3.5, 0])
    assert "cannot fit: max_kw = 7 allows 22.17" in " ".join(plan.warnings)


def test_sessions_are_read_from_a_spreadsheets_export(write):
    path = write("Arrival;Departure;Energy (kWh);note\n2025-06-05 11:00;2025-06-05 19:00;12,5;work\n")
    assert schedule(home(flexible=[CAR | {"sessions": path}]), AT.floor("h"))["flexible_kw"].sum() == pytest.approx(
        12.5
    )
