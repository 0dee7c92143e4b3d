"""Bids over real days: their settlement, and what they may know."""

import numpy as np
import pandas as pd
import pytest

import firmwatt
from firmwatt.control.market import trader
from tests.sites import HOME_BATTERY, home_history

ZONE, GATE = "Europe/Berlin", pd.Timestamp("2025-03-29 12:00", tz="Europe/Berlin")
DAYS = home_history(75, "2025-01-20")
_SWINGS = np.random.default_rng(1).normal(0, 0.04, len(DAYS))
DAYS = DAYS.assign(long=DAYS["price"] + np.minimum(_SWINGS, 0), short=DAYS["price"] + np.maximum(_SWINGS, 0))


def plant(table=DAYS, market=None, **more):
    sides = {f"{side}_prices": {"file": table[side]} for side in ("long", "short")}
    tables = {"solar": table["pv_kw"], "prices": table["price"], "market": sides if market is None else market}
    return firmwatt.Site(battery=HOME_BATTERY, timezone=ZONE, scenarios={"count": 30}, **tables | more)


def test_the_trace_is_settled_as_stated():
    result = firmwatt.backtest_bid(
        plant(),
        "2025-03-22",
        "2025-04-02",
        compare=["point-scheduled", "point-replanned", "known-prices", "known-supply"],
    )
    trace, revenues = result.to_frame(), {name: each.revenue for name, each in result.policies.items()}
    real, deviation = DAYS.loc[trace.index], trace["delivered_kw"] - trace["bid_kw"]
    paid = real["price"] * trace["bid_kw"] + deviation * real["long"].where(deviation > 0, real["short"])
    assert (revenues["firmwatt"], len(trace)) == (pytest.approx(paid.sum()), 12 * 24 - 1)
    assert revenues["none"] < revenues["point-scheduled"] < revenues["perfect"]
    assert revenues["none"] < revenues["firmwatt"] < revenues["known-prices"] < revenues["perfect"]


def test_bands_on_quarter_hours_across_a_clock_change():
    market = {
        "plant_kw": 4,
        "bands": [{"beyond": 0.05, "penalty": 0.1}, {"beyond": 0.1, "penalty": 1}],
        "balance_only": True,
    }
    result = firmwatt.backtest_bid(
        plant(market=market, prices=0.04, step_minutes=15), "2025-03-30", "2025-03-30", compare=[]
    )
    trace = result.to_frame()
    off_kw = (trace["delivered_kw"] - trace["bid_kw"]).abs()
    paid = 0.04 * (trace["delivered_kw"] - 0.1 * (off_kw.clip(0.2, 0.4) - 0.2) - (off_kw - 0.4).clip(lower=0)) / 4
    assert (result.policies["firmwatt"].revenue, len(trace)) == (pytest.approx(paid.sum()), 92)


@pytest.mark.parametrize(
    ("column", "start", "is_seen"),
    [
        ("pv_kw", GATE, False),
        ("price", GATE + pd.Timedelta(hours=12), False),
        ("price", GATE, True),
        ("short", GATE - pd.Timedelta(hours=23), False),
        ("short", GATE - pd.Timedelta(hours=60), True),
    ],
)
def test_only_what_came_before_the_gate_moves_a_bid(column, start, is_seen):
    changed = DAYS.assign(
        **{column: DAYS[column].where(DAYS.index < start, 1.5 * DAYS[column] + 0.01 * (column == "short"))}
    )
    for bids in (
        [firmwatt.bid(plant(table), day="2025-03-30").bid_kw for table in (DAYS, changed)],
        [
            firmwatt.backtest_bid(plant(table), "2025-03-29", "2025-03-30", compare=[]).to_frame()["bid_kw"]
            for table in (DAYS, changed)
        ],
    ):
        assert np.array_equal(*bids) != is_seen


@pytest.mark.parametrize(("delay_minutes", "first_change"), [(0, 0), (15, 1)])
def test_an_imbalance_price_reaches_the_battery_only_after_its_delay(delay_minutes, first_change):
    lasting = DAYS["price"] + pd.Series(_SWINGS, DAYS.index).ewm(halflife=3).mean() * 8
    spike = pd.Timestamp("2025-03-27 02:00", tz=ZONE)
    markets = [
        {"imbalance_prices": {"file": prices.rename("price")}, "imbalance_delay_minutes": delay_minutes}
        for prices in (lasting.mask(lasting.index >= spike, 2.0), lasting.mask(lasting.index >= spike, -2.0))
    ]
    high, low = (
        firmwatt.backtest_bid(plant(market=market), "2025-03-27", "2025-03-27", compare=[]).to_frame()["battery_kw"]
        for market in markets
    )
    assert (high != low).idxmax() == spike + pd.Timedelta(hours=first_change)


def test_days_with_no_imbalance_prices_are_skipped_and_named():
    holed = DAYS.assign(long=DAYS["long"].mask(DAYS.index.day_of_year == 85))
    result = firmwatt.backtest_bid(plant(holed), "2025-03-25", "2025-03-27", compare=[])
    assert (result.days_skipped, len(result.to_frame())) == (1, 48)
    with pytest.raises(firmwatt.InputError, match="imbalance prices are missing"):
        firmwatt.bid(plant(DAYS.assign(long=DAYS["long"].where(DAYS.index > GATE))), day="2025-03-20")


def test_the_price_forecast_beats_yesterday_and_commit_can_use_it():
    score = firmwatt.scenarios(plant(solar=None), day="2025-04-01", score_days=20).summary()["price_score"]
    assert score["mean_error_per_kwh"] < 0.85 * score["yesterdays_error_per_kwh"]
    assert 0.8 < score["step_coverage"] < 0.97
    changed = DAYS.assign(price=DAYS["price"].where(DAYS.index < "2025-02-27", 0.4 - DAYS["price"]))
    traces = [
        firmwatt.backtest_commit(
            plant(table, commit={"prices_known": False}), "2025-02-27", "2025-02-27", compare=[]
        ).to_frame()
        for table in (DAYS, changed)
    ]
    assert [traces[0][key].equals(traces[1][key]) for key in ("promise_kw", "price_per_kwh")] == [True, False]


def test_the_audit_finds_a_planted_fault(monkeypatch):
    from firmwatt.control.market import policy

    honest = policy.run_on_values
    monkeypatch.setattr(policy, "run_on_values", lambda *given: honest(*given) + np.array([[0], [0.01], [0]]))
    with pytest.raises(firmwatt.SolverError, match="does not balance"):
        firmwatt.backtest_bid(plant(), "2025-03-25", "2025-03-25", compare=[])


def test_a_bid_is_made_from_the_charge_expected_at_the_gate_and_not_that_of_midnight(monkeypatch):
    starts_kwh, plan_day = [], trader.plan_day

    def watched(*given):
        starts_kwh.append(given[3].tolist())
        return plan_day(*given)

    monkeypatch.setattr(trader, "plan_day", watched)
    monkeypatch.setattr(trader.Trader, "_expected_ends_kwh", lambda *_: np.array([3.21]))
    firmwatt.backtest_bid(plant(), "2025-03-29", "2025-03-30", compare=[])
    assert [3.21] in starts_kwh
