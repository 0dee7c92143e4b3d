"""Changing only the future changes no earlier decision, in every job that takes history."""

import numpy as np
import pandas as pd
import pytest

import firmwatt
from firmwatt.jobs import JOBS
from tests.sites import BATTERY, cloudy_history

ZONE = "Europe/Berlin"
SUN = cloudy_history(130, end="2023-11-10")["pv_kw"]
NOISE = np.random.default_rng(1).normal(size=(2, len(SUN)))
EVENING = np.exp(-((SUN.index.hour - 18) ** 2) / 8)
SERIES = {
    "solar": SUN,
    "load": pd.Series(60 + 50 * EVENING + 4 * NOISE[0], SUN.index, name="load_kw"),
    "prices": pd.Series(0.1 + 0.1 * EVENING + 0.02 * NOISE[1], SUN.index, name="price"),
}
GATE = pd.Timestamp("2023-08-19 12:00", tz=ZONE)  # for the 20th, with 47 days before it and 82 after
FEW = {"scenarios": {"count": 50}}
TARIFF = {"demand_charge_per_kw": 10, "energy_price_per_kwh": 0.1, "ratchet": {"share": 0.8}}


def until_gate(result, year):
    trace = result.to_frame()
    return trace[trace.index < GATE.replace(year=year)]["battery_kw"]


def set_points(plan, **state):
    states = (firmwatt.State(step=step, soc_kwh=100, **state) for step in range(len(plan.to_frame())))
    return [np.sum(plan.policy.act(each)["battery_kw"]) for each in states]


def commit(site, year):
    return firmwatt.commit(site("solar", prices=0.1, **FEW), day=f"{year}-08-20").promise_kw


def backtest_commit(site, year):
    period = f"{year}-08-19", f"{year}-08-20"
    return firmwatt.backtest_commit(site("solar", prices=0.1, **FEW), *period, compare=[]).to_frame()["promise_kw"]


def peaks(site, year):
    plan = firmwatt.peaks(site("load", tariff=TARIFF), day=f"{year}-08-19", time_limit_seconds=1e-3)
    return [*set_points(plan, load_kw=105, peak_kw=10), plan.summary()["peak_so_far_kw"]]


def backtest_peaks(site, year):
    period = f"{year}-08-10", f"{year}-08-21"
    return until_gate(firmwatt.backtest_peaks(site("load", "solar", tariff=TARIFF), *period, compare=[]), year)


MARKET = {"long_prices": 0.05, "short_prices": 0.2}


def bid(site, year):
    return firmwatt.bid(site("solar", prices=0.1, market=MARKET, **FEW), day=f"{year}-08-20").bid_kw


def backtest_bid(site, year):
    period = f"{year}-08-19", f"{year}-08-20"
    return firmwatt.backtest_bid(site("solar", prices=0.1, market=MARKET, **FEW), *period, compare=[]).to_frame()[
        "bid_kw"
    ]


def dispatch(site, year):
    home = site("load", "solar", prices=0.05 + 0.1 * EVENING[:24], tariff=TARIFF)
    return firmwatt.dispatch(home, at=f"{year}-08-19T12:00").to_frame()["grid_kw"]


def backtest_dispatch(site, year):
    home = site("load", "solar", prices=0.05 + 0.1 * EVENING[:24], export_prices=0.02)
    return until_gate(firmwatt.backtest_dispatch(home, f"{year}-08-15", f"{year}-08-21"), year)


def microgrid(site, year):
    tables = {"microgrid": {"outcomes": 2, "prices_known": False}}
    plan = firmwatt.microgrid(site("load", "prices", step_minutes=240, **tables), day=f"{year}-08-20", gap=0.3)
    return [plan.lower_bound, *set_points(plan, load_kw=80, price_per_kwh=0.12)]


def feedin(site, year):
    plan = firmwatt.feedin(site("solar", prices=0.05 + 0.1 * EVENING[:24], **FEW), day=f"{year}-08-20", method="dp")
    return [plan.summary()["expected_revenue"]["mean"], *set_points(plan, supply_kw=20)]


def size(site, year):
    """The schedule is for the whole period's forecast. What is decided as it unfolds is the replay."""
    island = site("load", generator={"max_kw": 200}, size={"error_std_kw": 4}, forecast=True)
    replay = firmwatt.size(island).to_frame()
    return replay[replay.index < GATE]["replay_battery_kw"]


def scenarios(site, year):
    return firmwatt.scenarios(site("solar", "load", **FEW), day=f"{year}-08-20").supply_kw


DECISIONS = [
    commit,
    backtest_commit,
    bid,
    backtest_bid,
    peaks,
    backtest_peaks,
    dispatch,
    backtest_dispatch,
    microgrid,
    feedin,
    size,
    scenarios,
]


def sites(change, align):
    def site(*roles, forecast=False, **tables):
        for role in roles:
            table = change(SERIES[role]).to_frame()
            tables[role] = {"file": table, "column": table.columns[0]} | ({"align": align} if align else {})
            if forecast:
                table["forecast_kw"], tables[role]["forecast_column"] = SERIES[role].round(-1), "forecast_kw"
        return firmwatt.Site(battery=BATTERY, timezone=ZONE, **tables)

    return site


@pytest.mark.parametrize(("align", "year"), [(None, 2023), ("date", 2023), ("date", 2026)])
@pytest.mark.parametrize("decide", DECISIONS)
def test_changing_only_the_future_changes_no_earlier_decision(decide, align, year):
    found, with_other_future, with_other_past = (
        np.asarray(decide(sites(change, align), year))
        for change in (
            lambda series: series,
            lambda series: series.where(series.index < GATE, 1.7 * series),
            lambda series: series.where(series.index >= GATE, 0.7 * series),
        )
    )
    np.testing.assert_array_equal(found, with_other_future)
    assert not np.allclose(found, with_other_past)


def test_every_job_that_takes_history_is_tried():
    commands = (command for job in JOBS.values() if "load" in job.reads for command in (job.plan, job.backtest))
    tried = {decide.__name__ for decide in DECISIONS} | {"invest"}  # which decides nothing but through the backtests
    assert {command.function for command in commands if command} == tried


def test_later_months_stand_in_only_where_there_is_no_other_history():
    year = cloudy_history(366, end="2025-01-01")["pv_kw"]
    site = firmwatt.Site(solar={"file": year, "align": "date"}, timezone=ZONE, **FEW)
    early, late = (" ".join(firmwatt.scenarios(site, day=day).warnings) for day in ("2027-01-10", "2027-03-10"))
    assert ("later months stand in" in early, late) == (True, "")
