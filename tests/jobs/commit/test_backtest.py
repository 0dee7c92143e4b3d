import datetime as dt

import numpy as np
import pandas as pd
import pytest

import firmwatt
from firmwatt.control.walk import walk_forward
from firmwatt.model.timegrid import days_between
from firmwatt.solvers.executor import InlineExecutor
from tests.sites import BATTERY, PRICES, SITE, cloudy_history, history_site

HISTORY = cloudy_history(75)  # to 2024-11-09, over a day of 25 hours
PERIOD = ("2024-10-10", "2024-11-09")


@pytest.fixture(scope="module")
def gappy():
    history = HISTORY.copy()
    history.loc["2024-10-20 09:00":"2024-10-20 15:00", "pv_kw"] = np.nan
    return history


@pytest.fixture(scope="module")
def result(gappy):
    return firmwatt.backtest_commit(history_site(gappy, forecast=True, commit={"reliability": 0.7}), *PERIOD)


def deliver(promise_kw, supply_kw):
    """The live controller, written out: what each step delivers, and the level after it."""
    level, rows = 100.0, []
    for promised, supplied in zip(promise_kw, supply_kw, strict=True):
        given = min(max(promised - supplied, 0), 100, level * 0.9)
        level = min(level - given / 0.9 + 0.9 * min(max(supplied - promised, 0), 100), 200)
        rows.append((min(promised, supplied + given), level))
    return np.array(rows).T


def test_the_trace_is_what_a_plain_simulation_gives(result):
    trace = result.to_frame()
    np.testing.assert_allclose(trace["supply_kw"], HISTORY["pv_kw"][trace.index])
    np.testing.assert_allclose(
        trace[["delivered_kw", "soc_kwh"]].T, deliver(trace["promise_kw"], trace["supply_kw"]), atol=1e-6
    )
    assert len(trace.loc["2024-10-27"]) == 25


def test_the_summary_follows_from_the_trace(result):
    trace = result.to_frame()
    kept = (trace["delivered_kw"] >= trace["promise_kw"]).groupby(trace.index.date).all()
    sales = (trace["promise_kw"] * PRICES[trace.index.hour]).groupby(trace.index.date).sum()
    assert (result.days, result.days_skipped, dt.date(2024, 10, 20) in kept) == (30, 1, False)
    assert 0 < result.days_kept == kept.sum() < result.days
    assert result.policies["firmwatt"].revenue == pytest.approx(sales[kept].sum())


def test_the_rivals(result):
    trace, policies = result.to_frame(), result.policies
    forecast_kw, prices = HISTORY["forecast_kw"][trace.index], PRICES[trace.index.hour]

    def record(fraction):
        delivered_kw = deliver(fraction * forecast_kw, trace["supply_kw"])[0]
        kept = (delivered_kw >= fraction * forecast_kw - 1e-9).groupby(trace.index.date).all()
        return kept.mean(), (fraction * forecast_kw * prices).groupby(trace.index.date).sum()[kept].sum()

    best = max((pair for pair in map(record, np.arange(151) / 100) if pair[0] >= 0.7), key=lambda pair: pair[1])
    assert (policies["fraction"].reliability, policies["fraction"].revenue) == pytest.approx(best)
    assert (policies["forecast"].reliability, policies["forecast"].revenue) == pytest.approx(record(1))
    assert policies["perfect"].reliability == 1
    assert max(policies, key=lambda name: policies[name].revenue) == "perfect"


def test_settlement_with_a_penalty_and_a_surplus_price(gappy):
    terms = {"reliability": 0.7, "shortfall_penalty_per_kwh": 0.5, "surplus_price_per_kwh": 0.01}
    result = firmwatt.backtest_commit(
        history_site(gappy, commit=terms, grid=firmwatt.Grid(export_limit_kw=120)), *PERIOD, compare=[]
    )
    trace = result.to_frame()
    short_kwh = (trace["promise_kw"] - trace["delivered_kw"]).sum()
    surplus_kwh = ((trace["supply_kw"] + trace["battery_kw"]).clip(upper=120) - trace["delivered_kw"]).sum()
    assert min(short_kwh, surplus_kwh) > 1
    expected = trace["delivered_kw"] @ PRICES[trace.index.hour] - 0.5 * short_kwh + 0.01 * surplus_kwh
    assert result.policies["firmwatt"].revenue == pytest.approx(expected)


def test_workers_change_nothing(gappy, result):
    site = history_site(gappy, forecast=True, commit={"reliability": 0.7})
    assert firmwatt.backtest_commit(site, *PERIOD, workers=2).policies == result.policies


def promises_for(history, day, model, forecast):
    """Every causal policy's promise in a backtest, and that of `commit`."""
    site = history_site(history, forecast, scenarios={"model": model})
    walked = firmwatt.backtest_commit(site, "2024-10-05", day, compare=["forecast", "quantile", "arma"])._accounts
    return np.array([*(each.trace.bid_kw[-24:] for each in walked.values()), firmwatt.commit(site, day=day).promise_kw])


@pytest.mark.parametrize(
    ("model", "forecast"), [("copula", False), ("copula", True), ("analogues", False), ("arma", False)]
)
def test_nothing_after_the_gate_changes_a_promise(model, forecast):
    history = HISTORY.copy()
    history.loc["2024-10-07 11:00", "pv_kw"] = (
        np.nan
    )  # a short gap, which the reader fills from the hour after the gate
    later, earlier = history.copy(), history.copy()
    later.loc["2024-10-07 12:00":, "pv_kw"] = np.random.default_rng(0).uniform(0, 900, len(later["2024-10-07 12:00":]))
    later.loc["2024-10-09":, "forecast_kw"] *= 3
    earlier.loc["2024-10-06", "pv_kw"] /= 5
    before = promises_for(history, "2024-10-08", model, forecast)
    np.testing.assert_array_equal(promises_for(later, "2024-10-08", model, forecast), before)
    assert (promises_for(earlier, "2024-10-08", model, forecast)[[0, -1]] != before[[0, -1]]).any(axis=1).all()


def test_a_file_that_ends_at_the_gate_gives_the_same_plan_for_tomorrow():
    cut = firmwatt.commit(history_site(HISTORY[:"2024-10-07 11:00"]))
    np.testing.assert_array_equal(cut.promise_kw, firmwatt.commit(history_site(HISTORY), day="2024-10-08").promise_kw)
    assert (cut.validation.method, cut.validation.trials) == ("replay", 9)


def test_solar_with_a_load_and_purchases_at_a_finer_step():
    load = pd.Series(np.random.default_rng(0).uniform(10, 30, len(HISTORY)), HISTORY.index)
    site = history_site(HISTORY, load=load, grid=firmwatt.Grid(import_limit_kw=60), step_minutes=30)
    trace = firmwatt.backtest_commit(site, "2024-10-01", "2024-10-03", compare=["fraction"]).to_frame()
    assert trace["supply_kw"].sum() / 2 == pytest.approx((HISTORY["pv_kw"] - load)["2024-10-01":"2024-10-03"].sum())
    assert -60 <= trace["promise_kw"].min() < 0 < trace["promise_kw"].max()
    assert trace["soc_kwh"].between(-1e-9, BATTERY.capacity_kwh + 1e-9).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--from", "2024-11-01", "--to", "2024-10-01"), "runs backwards"),
        (("--from", "2024-09-01", "--to", "2024-09-03"), "Too little history"),
        (("--from", "2025-09-01", "--to", "2025-09-03"), "not measured"),
        (("--from", "2024-11-01", "--to", "2024-11-02", "--compare", "oracle"), "Unknown policy 'oracle'"),
        (("--from", "2024-11-01", "--to", "2024-11-02", "--set", "solar.values=5"), "needs measured history"),
    ],
)
def test_refusals(run, write, arguments, cause):
    write(HISTORY[["pv_kw"]].to_csv(), "history.csv")
    site = write(
        SITE.replace('scenarios = "solar.csv"', 'file = "history.csv"').replace("[40, 50, -10, 120]", "50"), "site.toml"
    )
    outcome = run("backtest", "commit", site, *arguments)
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err


def test_the_loop_carries_state_and_skips_days():
    class Counter:
        count = 0

        def run_day(self, day):
            self.count += 1
            return None if day.day == 5 else self.count

    days, advances = days_between(dt.date(2024, 1, 1), dt.date(2024, 1, 31)), []
    walked = walk_forward({"counter": (Counter(), days)}, InlineExecutor(), lambda *told: advances.append(told))
    assert (walked["counter"], advances[-1]) == ({day: day.day for day in days if day.day != 5}, (31, 31))


def test_a_gap_filled_across_a_midnight_gate_does_not_leak():
    load = pd.Series(np.random.default_rng(0).uniform(10, 30, len(HISTORY)), HISTORY.index)
    load["2024-10-06 22:00":"2024-10-06 23:00"] = np.nan
    changes = {"grid": firmwatt.Grid(import_limit_kw=60), "commit": {"gate_closure": "00:00"}}
    sites = (
        history_site(HISTORY, load=load.mask(load.index >= "2024-10-07", factor * load), **changes)
        for factor in (0.2, 25)
    )
    np.testing.assert_array_equal(
        *(
            firmwatt.backtest_commit(site, "2024-10-05", "2024-10-08", compare=[])
            .to_frame()
            .loc["2024-10-08", "promise_kw"]
            for site in sites
        )
    )


@pytest.mark.parametrize(("day", "changed_until"), [("2024-03-01", "2024-12-31"), ("2026-03-01", "2024-03-31")])
def test_stand_ins_from_another_year_hold_neither_the_day_nor_its_future(day, changed_until):
    year = cloudy_history(366, end="2025-01-01")["pv_kw"]
    changed = year.mask((year.index >= "2024-03-01") & (year.index < changed_until), year / 2)
    drawn = (
        firmwatt.scenarios(firmwatt.Site(solar={"file": series, "align": "date"}), day=day)
        for series in (year, changed)
    )
    np.testing.assert_array_equal(*(scenarios.supply_kw for scenarios in drawn))


def test_a_day_is_planned_on_the_price_forecast_and_paid_the_real_price():
    prices = {"file": HISTORY.assign(real=0.02, told=0.2), "column": "real", "forecast_column": "told"}
    result = firmwatt.backtest_commit(history_site(HISTORY, prices=prices), "2024-10-01", "2024-10-02", compare=[])
    assert result.policies["firmwatt"].revenue == pytest.approx(0.02 * result.to_frame()["promise_kw"].sum())


def test_unserved_load_is_not_billed():
    site = history_site(
        HISTORY, load=900, prices=0.1, grid=firmwatt.Grid(import_limit_kw=100), commit={"shortfall_penalty_per_kwh": 0}
    )
    result = firmwatt.backtest_commit(site, "2024-10-01", "2024-10-02", compare=[])
    assert result.policies["firmwatt"].revenue == pytest.approx(-0.1 * 100 * 48)
    assert "clearly missed" in result.warnings[-1]


def test_stale_history_gets_a_warning():
    assert "ends on 2024-10-07" in firmwatt.commit(history_site(HISTORY[:"2024-10-07"]), day="2024-10-15").warnings[-1]
