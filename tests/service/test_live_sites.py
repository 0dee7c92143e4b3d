"""Live sites, fed on a clock of the tests' own."""

import time

import numpy as np
import pandas as pd
import pytest

import firmwatt
from benchmarks.server import Server
from firmwatt.service.live_site import LiveSite

SITE = """
timezone = "UTC"
[battery]
capacity_kwh = 10
power_kw = 5
charge_efficiency = 0.95
discharge_efficiency = 0.95
initial_soc = 0.5
[load]
file = "home.csv"
column = "load_kw"
[solar]
file = "home.csv"
column = "pv_kw"
[prices]
file = "prices.csv"
published_at = "13:00"
[tariff]
energy_price_per_kwh = 0.15
"""


def made_home():
    hours, rng = pd.date_range("2024-04-01", periods=24 * 25, freq="h", tz="UTC", name="time"), np.random.default_rng(0)
    wave = np.sin((hours.hour.to_numpy() - 6) * np.pi / 12)
    columns = {
        "load_kw": rng.gamma(4, 0.4, len(hours)),
        "pv_kw": 3 * np.maximum(wave, 0) * rng.beta(2, 1, 25).repeat(24),
        "price_eur_per_kwh": 0.12 + 0.1 * np.sin(hours.hour * rng.uniform(0.3, 0.7, 25).repeat(24)),
    }
    return pd.DataFrame(columns, hours)


def files_of(home, prices):
    return {"home.csv": home[["load_kw", "pv_kw"]].round(6).to_csv(), "prices.csv": prices.round(6).to_csv()}


def live_bill(server, name, home, first, last):
    """The server is sent each thing only once it is known."""
    prices, start, day = home["price_eur_per_kwh"], pd.Timestamp(first, tz="UTC"), pd.Timedelta(days=1)
    server.put(name, SITE, files_of(home[home.index < start], prices[prices.index < start + day]))
    soc_kwh, bill = 5.0, 0.0
    for moment, (load_kw, solar_kw, price) in home.loc[first:last, ["load_kw", "pv_kw", prices.name]].iterrows():
        if moment.hour == 13:
            tomorrow = prices[str((moment + day).date())].to_csv()
            server.http.post(f"/v1/sites/{name}/series/prices", content=tomorrow).raise_for_status()
        state = {"time": moment.isoformat(), "soc_kwh": soc_kwh, "load_kw": load_kw, "supply_kw": solar_kw}
        setpoint = server.http.post(f"/v1/sites/{name}/state", json=state).raise_for_status().json()
        assert not setpoint["is_fallback"], setpoint
        soc_kwh, bill = setpoint["soc_kwh"], bill + setpoint["grid_kw"] * (price + 0.15 * (setpoint["grid_kw"] > 0))
    return bill


def backtest(write, home, first, last):
    for name, text in files_of(home, home["price_eur_per_kwh"]).items():
        write(text, name)
    return firmwatt.backtest_dispatch(write(SITE, "site.toml"), first, last).policies


def test_made_days_cost_what_the_backtest_does(server, write):
    days = made_home(), "2024-04-20", "2024-04-23"
    bill, policies = live_bill(server, "made", *days), backtest(write, *days)
    assert bill == pytest.approx(policies["firmwatt"].bill, rel=0.02)
    assert server.http.get("/v1/sites/made").json()["saving"] == pytest.approx(policies["none"].bill - bill, abs=0.5)
    assert server.http.get("/v1/sites/made/schedule").json()["reasons"]


def test_a_month_of_a_real_home_does_too(server, shared, write):
    home = pd.read_csv(shared / "data/homes/home_2_hourly.csv", index_col=0, parse_dates=True).tz_convert("UTC")
    days = home, "2024-03-01", "2024-03-31"
    bill, replayed = live_bill(server, "real", *days), backtest(write, *days)["firmwatt"].bill
    assert bill == pytest.approx(replayed, rel=0.01)


def test_a_measurement_that_is_sent_twice_is_stored_once(server):
    server.put("twice")
    state = {"time": "2025-06-10T14:00", "soc_kwh": "5", "load_kw": 1, "supply_kw": "unavailable"}
    first, second = (server.http.post("/v1/sites/twice/state", json=state).json() for _ in range(2))
    assert [row["setpoint"] for row in server.http.get("/v1/sites/twice/history").json()["rows"]] == [first] == [second]
    for wrong, named in (({"soc_kwh": 50}, "soc_kwh"), ({"sock": 1}, "sock"), ({"time": "0001-01-01"}, "year 1")):
        answer = server.http.post("/v1/sites/twice/state", json=state | wrong)
        assert (answer.status_code, named in answer.text) == (422, True)
    server.http.delete("/v1/sites/twice")
    assert server.http.get("/v1/sites/twice/history").status_code == 404


def test_with_no_plan_the_safe_rule_answers_and_says_why(server):
    home = made_home()
    server.put("early", SITE, files_of(home, home["price_eur_per_kwh"]))
    state = {"time": "2020-01-01T00:00Z", "soc_kwh": 1, "load_kw": 3, "supply_kw": 0}
    setpoint = server.http.post("/v1/sites/early/state", json=state).json()
    assert (setpoint["is_fallback"], setpoint["battery_kw"]) == (True, pytest.approx(0.95))
    assert "Planning failed" in setpoint["warnings"][0]


def test_a_forecast_changes_the_plan(server):
    server.put("sunny")
    hours = pd.date_range("2025-06-10", periods=72, freq="h", tz="UTC", name="time")
    server.http.post(
        "/v1/sites/sunny/series/solar", files={"file": pd.Series(4.0, hours, name="kW").to_csv()}
    ).raise_for_status()
    server.http.post("/v1/sites/sunny/state", json={"time": "2025-06-10T22:00", "soc_kwh": 5})
    assert server.http.get("/v1/sites/sunny/schedule").json()["supply_kw"][2] == pytest.approx(4, rel=0.3)
    later = server.http.post("/v1/sites/sunny/state", json={"time": "2025-06-20T12:00", "load_kw": 1}).json()
    assert (later["is_fallback"], "soc_kwh" in " ".join(later["warnings"])) == (False, True)
    assert server.http.get("/v1/sites/sunny/schedule").json()["supply_kw"][1] == pytest.approx(2.5, rel=0.3)
    assert len(server.http.get("/v1/sites/sunny/history?since=2025-06-20T00:00+02:00").json()["rows"]) == 1
    assert "no series" in server.http.post("/v1/sites/sunny/series/wind", content="1").text


def test_a_promise_is_served_too_and_its_plan_survives_a_restart(tmp_path):
    state = {"time": "2025-06-21T12:10", "soc_kwh": 500, "supply_kw": 25}
    with Server(tmp_path) as server:
        server.put("plant", job="commit")
        promise_kw = server.http.post("/v1/sites/plant/state", json=state).json()["promise_kw"]
    with Server(tmp_path) as server:
        assert server.http.get("/v1/sites/plant/schedule").json()["promise_kw"][12] == promise_kw > 0


def test_a_site_that_goes_quiet_keeps_the_servers_clock_and_tries_a_failed_plan_again(monkeypatch):
    site, now = LiveSite("home", "dispatch", "", {}), time.time()
    site.take(now, {"time": "given"})
    monkeypatch.setattr(time, "time", lambda: now + 86_400)
    assert site.clock_seconds == now + 86_400
    site.error, site.failed_seconds = "no prices", now
    assert [site.is_due(now + seconds) for seconds in (10, 400)] == [False, True]
