"""The laws of a running site: one door, asking more often changes nothing, and memory holds."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import firmwatt
from benchmarks.server import Server
from firmwatt.control.building.period import replayed_period
from firmwatt.control.building.site import home_battery
from firmwatt.control.operator import Operator, Premises
from firmwatt.control.simulator import Simulator
from firmwatt.model.storage import storage_of
from tests import live_cases
from tests.loop import made, real_home
from tests.loop.home import MINUTE, ZONE, Home, asker, every, feed, site_text

FIRST = pd.Timestamp(made.FIRST, tz=ZONE)
DAY = pd.Timedelta(days=1)
BUILDINGS = [kind for kind, job in made.KINDS.items() if job in ("dispatch", "peaks")]


def put(server, name, kind, given, table, **options):
    """The site gets only the past, and the prices of its first day."""
    known = table[table.index < FIRST + DAY].copy()
    known.loc[FIRST:, ["load_kw", "pv_kw", "imbalance"]] = np.nan
    server.send(
        "PUT", f"/v1/sites/{name}", made.KINDS[kind], site_text(**given), {"history.csv": known.to_csv()}, **options
    ).raise_for_status()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", BUILDINGS)
def test_one_door_a_live_building_gives_its_backtests_set_points(server, kind, seed):
    given, table, name = made.tables(kind, seed), made.history(seed), f"door {kind} {seed}"
    put(server, name, kind, given, table, **({"time_limit_seconds": 0.01} if kind == "peaks" else {}))
    lived = Home(given["battery"]).live(asker(server, name), every(60, FIRST, 72), feed(server, name, given, table)).kwh
    trace = made.backtest(kind, given, table, compare=[]).to_frame()
    assert trace["battery_kw"].abs().sum() > 5
    for part in lived:
        column = f"{part}_kw" if part in ("battery", "grid") else f"flexible_{part}_kw"
        np.testing.assert_allclose(lived[part], trace[column], atol=1e-5, err_msg=part)


@pytest.mark.parametrize("seed", range(2))
def test_one_door_a_live_bid_gives_its_backtests_set_points(server, seed):
    """On the first day, when both know the state of charge that they bid from."""
    given, table, name = made.tables("bid", seed), made.history(seed), f"door bid {seed}"
    files = {"history.csv": table.to_csv()}
    server.send("PUT", f"/v1/sites/{name}", "bid", site_text(**given), files, gap=0.005).raise_for_status()

    def readings(moment):
        return {
            "supply_kw": table.loc[moment, "pv_kw"],
            "day_prices_per_kwh": table.loc[made.FIRST, "price"].tolist(),
            "imbalance_price_per_kwh": table.loc[moment - 60 * MINUTE, "imbalance"],
        }

    lived = Home(given["battery"]).live(asker(server, name), every(60, FIRST), readings).kwh
    trace = made.backtest("bid", given, table, compare=[], last=made.FIRST).to_frame()
    np.testing.assert_allclose(lived[["battery", "grid"]], trace[["battery_kw", "delivered_kw"]] * [1, -1], atol=1e-5)


def test_one_door_a_live_promise_is_delivered_as_a_backtest_would(server):
    """Its promise is that of `commit`, which has more scenarios than a replayed day. The rule is worked out here."""
    given, table = made.tables("commit", 0), made.history(0)
    server.put("door commit", site_text(**given), {"history.csv": table.to_csv()}, "commit")
    supply_kw = table.loc[made.FIRST, "pv_kw"]
    lived = Home(given["battery"]).live(
        asker(server, "door commit"), every(60, FIRST), lambda moment: {"supply_kw": supply_kw[moment]}
    )
    live_promise_kw = pd.Series(firmwatt.commit(made.site(given, table), day=made.FIRST).promise_kw, supply_kw.index)
    trace, most_kw = made.backtest("commit", given, table, [], made.FIRST).to_frame(), given["battery"]["power_kw"]
    for promise_kw, battery_kw in ((live_promise_kw, lived.kwh["battery"]), (trace["promise_kw"], trace["battery_kw"])):
        wanted_kw = (promise_kw - supply_kw).clip(-most_kw, most_kw)
        covered = Home(given["battery"]).live(
            lambda state, kw=wanted_kw: {"battery_kw": kw[state["time"]]}, every(60, FIRST), lambda _: {}
        )
        np.testing.assert_allclose(battery_kw, covered.kwh["battery"], atol=1e-6)


def ways_to_ask(seed):
    """The shares of a step at which to ask."""
    return [np.arange(20) / 20, np.append(0, np.sort(np.random.default_rng(seed).integers(1, 3600, 5) / 3600))]


@pytest.mark.parametrize(
    ("name", "remembers"),
    [*((name, False) for name in live_cases.CASES if "appliances" not in name), ("feedin-dp", True)],
)
def test_asking_a_stored_policy_more_often_changes_nothing(name, remembers):
    """Through `act`, in each step that the case's state suits. The battery's physics are worked out here.

    Under rules, `dp` chooses its profile from a grid, so two opening charges can pass through one state. Only an
    operator, which remembers the opening charge, can tell them apart. `act` may be off by one step of that grid.
    """
    plan, usual = live_cases.CASES[name]
    policy, rng = plan().policy, np.random.default_rng(0)
    usual = {key: value for key, value in usual.items() if key not in ("time", "step", "needs_kwh")}
    first = policy._time.start or pd.Timestamp("2024-06-01")

    def moved_kwh(step, state, shares):
        soc_kwh, moved = np.array(state["soc_kwh"]), 0.0
        if remembers:
            operator = Operator(Premises(first.tz or dt.UTC, 60, policy.terms.storage, 40))
            operator.adopt(policy)
        for share, hours in zip(shares, np.diff([*shares, 1]), strict=True):
            moment = first + pd.Timedelta(seconds=round(3600 * (step + share)))
            now = firmwatt.State(**state | {"time": moment.isoformat(), "soc_kwh": soc_kwh.tolist()})
            found = operator.observe(moment.timestamp(), now) if remembers else policy.act(now)
            power_kw = np.reshape(found["battery_kw"], soc_kwh.shape)
            drain_kw = np.where(power_kw > 0, power_kw / 0.9, power_kw * 0.9)
            assert np.reshape(found["soc_kwh"], soc_kwh.shape) == pytest.approx(
                soc_kwh - (1 - share) * drain_kw, abs=1e-4
            )
            soc_kwh, moved = soc_kwh - hours * drain_kw, moved + hours * power_kw.sum()
        return moved

    largest_kwh, slack_kwh = 0.0, 50 / 120 if name == "feedin-dp" and not remembers else 0.01
    for trial in range(12):
        step = int(rng.integers(*((9, 21) if policy._time.steps > 4 else (1, 4))))
        state = usual | {key: usual[key] * rng.uniform(0.5, 1.3) for key in ("load_kw", "supply_kw") if key in usual}
        state["soc_kwh"] = rng.uniform(0, 40, np.shape(usual["soc_kwh"])).tolist()
        step = 2 if "previous_kw" in state else step
        if policy.act(firmwatt.State(step=step, **state)).get("delivered_kw") == 0 and "previous_kw" in state:
            continue  # that it has forfeited this step is for an operator to remember
        once_kwh = moved_kwh(step, state, [0.0])
        largest_kwh = max(largest_kwh, abs(once_kwh))
        for shares in ways_to_ask(trial):
            assert moved_kwh(step, state, shares) == pytest.approx(once_kwh, rel=0.01, abs=slack_kwh), (step, state)
    assert largest_kwh > 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", BUILDINGS)
def test_asking_an_operator_more_often_changes_nothing(kind, seed):
    site = made.site(made.tables(kind, seed), made.history(seed))._data
    period, battery = replayed_period(site, FIRST.date(), (FIRST + 2 * DAY).date(), 0), home_battery(site, "dispatch")

    def moved_kwh(shares):
        simulator = Simulator(period.operator("firmwatt", battery), battery, list(shares))
        traces = [simulator.run(period.readings(day)) for day in period.days]
        return np.hstack([np.vstack([trace.battery_kw, trace.flexible_kw]) for trace in traces])

    once_kwh = moved_kwh([0.0])
    for shares in ways_to_ask(seed):
        assert (np.abs(moved_kwh(shares) - once_kwh).sum(axis=1) <= 0.01 * np.abs(once_kwh).sum(axis=1)).all()


def island():
    """It corrects its drift every two hours, too slowly to be done in one."""
    tables = {"load": 30, "solar": live_cases.SOLAR, "generator": {"max_kw": 22, "quadratic_cost": 0.01}}
    return firmwatt.size(firmwatt.Site(**tables, battery=live_cases.BATTERY, size={"correction_hours": 2}))


@pytest.mark.parametrize(
    ("name", "handed"),
    [
        ("size", {"owed_kwh": "owed_kwh"}),
        ("feedin-dp", {"previous_kw": "profile_kw", "forfeit_steps": "forfeit_steps"}),
    ],
)
def test_an_operator_hands_on_what_a_step_leaves_however_often_it_is_handed_back(name, handed):
    policy, midnight = (
        (island() if name == "size" else live_cases.CASES[name][0]()).policy,
        pd.Timestamp("2024-06-01", tz="UTC").timestamp(),
    )
    readings = [{"supply_kw": kw, **({"load_kw": 31} if name == "size" else {})} for kw in (10, 44, 2, 5)]
    by_hand, found = [], {"soc_kwh": 20}
    for step, reading in enumerate(readings):
        back = {field: found[key] for field, key in handed.items() if key in found}
        by_hand.append(found := policy.act(firmwatt.State(step=step, soc_kwh=found["soc_kwh"], **reading, **back)))
    assert any(each[key] for each in by_hand[:-1] for key in handed.values())
    for hands_back in (False, True):
        operator, found, soc_kwh = Operator(Premises(dt.UTC, 60, storage_of(policy._batteries[0], 1))), {}, 20.0
        operator.adopt(policy)
        for quarter in range(16):
            back = {field: found[key] for field, key in handed.items() if key in found and hands_back}
            found = operator.observe(
                midnight + 900 * quarter, firmwatt.State(soc_kwh=soc_kwh, **readings[quarter // 4], **back)
            )
            soc_kwh += (found["soc_kwh"] - soc_kwh) / (4 - quarter % 4)
            for key in ("battery_kw", *handed.values()):
                assert found[key] == pytest.approx(by_hand[quarter // 4][key], abs=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_memory_holds_through_restarts_series_sent_again_and_lost_measurements(tmp_path, seed):
    given, table, rng = made.tables("home with needs", seed), made.history(seed), np.random.default_rng(seed)
    moments, home = every(5, FIRST, 60), Home(given["battery"])
    # One that is lost on the hour can leave a load on for five minutes too long, which no controller can take back.
    lost = {moment for moment in moments if moment.minute and rng.random() < 0.2}
    charging = made.backtest("home with needs", given, table, compare=[]).to_frame()[: moments[-1]]
    restarts = [(charging[f"flexible_{name}_kw"] > 0).idxmax() + 20 * MINUTE for name in ("dishwasher", "car")]
    for start, end in zip([FIRST, *sorted(restarts)], [*sorted(restarts), moments[-1]], strict=True):
        with Server(tmp_path) as server:
            put(server, "home", "home with needs", given, table)
            readings = feed(server, "home", given, table, resends=True)
            home.live(
                asker(server, "home"), [each for each in moments if start <= each <= end], readings, lost.__contains__
            )
    for session in given["flexible"][0]["sessions"]:
        assert home.kwh["car"][session["arrival"] : session["departure"]].sum() == pytest.approx(
            session["energy_kwh"], abs=1e-3
        )
    assert home.kwh["dishwasher"].resample("D").sum()[:2].tolist() == pytest.approx([2, 2], abs=1e-3)
    assert Home(rows=home.rows[: 48 * 12]).starts("dishwasher") == 2


def test_a_real_home_that_asks_each_minute_saves_what_its_backtest_does(shared, tmp_path):
    """`benchmarks.live_home` runs three weeks of it."""
    lived = real_home.lived(shared, tmp_path, days=2, restarts=1)
    assert lived.saving == pytest.approx(lived.backtests_saving, rel=0.01)
    # A set-point that is held through a lost minute gives up to that minute's energy too much.
    assert lived.car_errors_kwh == pytest.approx([0], abs=2 * 7 / 60)
    assert lived.dishwasher_errors_kwh == pytest.approx([0, 0], abs=2 / 60)
    assert lived.dishwasher_starts == 2
