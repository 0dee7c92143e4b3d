"""The laws of the accounts, on seeded sites."""

import numpy as np
import pandas as pd
import pytest

import firmwatt
from firmwatt.control.operator import Operator, Premises
from firmwatt.control.simulator import Readings, Simulator
from firmwatt.model.timegrid import TimeGrid
from tests.loop import made
from tests.loop.home import DAY, IDEAL, ZONE, by_hour

COSTS = {"invest": {"battery_cost_per_kwh": 200}}
each_kind = pytest.mark.parametrize("kind", made.KINDS)


def battery_gain(result):
    summary = result.summary()
    return summary["battery_saving" if "battery_saving" in summary else "battery_earned"]


def with_cheap_noons(table):
    """So that curtailing, or a better bid, pays with no battery at all."""
    return table.assign(price=table["price"] - 0.3 * (table["pv_kw"] > 1.5))


@pytest.mark.parametrize("kind", [kind for kind in made.KINDS if kind != "commit"])
def test_nothing_comes_from_nothing_as_the_battery_shrinks(kind):
    """A kWh of capacity can earn at most the widest spread of prices on each day, and a kW its demand charge."""
    table = with_cheap_noons(made.history(0))
    for size in (1e-2, 1e-4):
        given = made.tables(kind, 0) | {"battery": made.battery(0, size)}
        result = made.backtest(kind, given, table, compare=[])
        most_a_day = 4 * given["battery"]["capacity_kwh"]
        assert abs(battery_gain(result)) < 3 * most_a_day + 1e-3 * (kind == "bid")
    if kind.startswith("home"):
        assert made.gains(result)["no-battery"] > made.gains(result)["none"] + 100 * most_a_day


@pytest.mark.parametrize("kind", ["home with needs", "home with a demand charge", "bid"])
def test_nothing_comes_from_nothing_in_invest(kind):
    given = made.tables(kind, 1) | {"battery": made.battery(1, 1e-4)} | COSTS
    table = with_cheap_noons(made.long_history(kind))
    assert abs(firmwatt.invest(made.site(given, table)).first_year_saving) < 1


@pytest.mark.parametrize("seed", range(3))
def test_at_one_flat_price_a_battery_saves_nothing(seed):
    table, flat = made.history(seed), {"battery": made.battery(seed), "prices": {"values": 0.3}}
    home = {"load": made.tables("home", seed)["load"], **flat}
    assert battery_gain(made.backtest("home", home, table, compare=[])) == pytest.approx(0, abs=1e-6)
    assert battery_gain(
        made.backtest("peaks", home | {"tariff": {"energy_price_per_kwh": 0}}, table, [])
    ) == pytest.approx(0, abs=1e-6)
    assert firmwatt.invest(made.site(home | COSTS, table)).first_year_saving == pytest.approx(0, abs=1e-6)
    plant = {"solar": made.tables("home", seed)["solar"], "market": {"imbalance_prices": {"values": 0.3}}, **flat}
    assert battery_gain(made.backtest("bid", plant | {"scenarios": {"count": 20}}, table, [])) == pytest.approx(
        0, abs=1e-6
    )


SPIKE_KW = by_hour(50, h11=90)
CHEAP_NIGHTS = {"energy_price_per_kwh": 0.4, "energy": {"price_per_kwh": 0.1, "hours": "00:00-06:00"}}
TARIFFS = {  # and what 100 kWh and 20 kW save in a year, by hand
    "monthly demand": ({"demand_charge_per_kw": 10}, 12 * 20 * 10),
    "bills from the 17th": ({"demand_charge_per_kw": 10, "billing_day": 17, "fixed_per_month": 30}, 12 * 20 * 10),
    "yearly demand": ({"demand_charge_per_kw": 100, "demand_period": "year"}, 20 * 100),
    "a ratchet": ({"demand_charge_per_kw": 10, "ratchet": {"share": 1}}, 12 * 20 * 10),
    "cheap nights": (CHEAP_NIGHTS, 365 * 100 * 0.3),
}


@pytest.mark.parametrize("name", TARIFFS)
def test_the_calendar_does_not_matter(name):
    tariff, saving = TARIFFS[name]
    rng = np.random.default_rng(list(TARIFFS).index(name))
    battery = IDEAL | {"capacity_kwh": 100, "power_kw": 20, "initial_soc": rng.uniform()}
    loads = [SPIKE_KW]
    for days in (30, rng.integers(31, 100), *[rng.choice([365, 380])] * ("demand" in name or "ratchet" in name)):
        hours = pd.date_range(
            pd.Timestamp("2023-11-01", tz="UTC") + pd.Timedelta(days=rng.integers(60)), periods=24 * days, freq="h"
        )
        loads.append(pd.Series(np.take(SPIKE_KW, hours.hour), hours, float, "load_kw"))
    for load in loads:
        found = firmwatt.invest(firmwatt.Site(battery=battery, load=load, tariff=tariff, timezone="UTC", **COSTS))
        assert found.first_year_saving == pytest.approx(saving, rel=1e-4), (found.first_day, found.last_day)


def test_a_part_month_pays_its_share_of_each_tier():
    """600 kWh of a month's 1,460 are cheap. Solar of 1 kW leaves about 730, so it saves only dear ones."""
    tariff = {"energy": {"price_per_kwh": [0.1, 0.4], "up_to_kwh": 600}}
    solar = {"solar_kw": 0.5, "max_solar_kw": 1, "solar_cost_per_kw": 1, "battery_cost_per_kwh": 1e5}
    cells = {key: value for key, value in IDEAL.items() if key not in ("capacity_kwh", "power_kw")}
    load = pd.Series(2.0, pd.date_range("2025-03-20", periods=24 * 30, freq="h", tz="UTC"), name="load_kw")
    found = firmwatt.invest(
        firmwatt.Site(battery=cells, load=load, solar=0.5, tariff=tariff, timezone="UTC", invest=solar)
    )
    assert found.first_year_saving == pytest.approx(0.5 * 8760 * 0.4)


@pytest.mark.parametrize("scaled", ["size", "price"])
@each_kind
def test_units_do_not_matter(kind, scaled):
    table = made.history(3)
    one, ten = (made.gains(made.backtest(kind, made.tables(kind, 3, **{scaled: factor}), table)) for factor in (1, 10))
    assert ten == pytest.approx({name: 10 * gain for name, gain in one.items()}, rel=2e-3)


@pytest.mark.parametrize("scaled", ["size", "price"])
@pytest.mark.parametrize("kind", ["home with a demand charge", "bid"])
def test_units_do_not_matter_in_invest(kind, scaled):
    def npv(factor):
        costs = {"invest": {"battery_cost_per_kwh": 200 * (factor if scaled == "price" else 1)}}
        found = firmwatt.invest(made.site(made.tables(kind, 3, **{scaled: factor}) | costs, made.long_history(kind)))
        return np.array([found.first_year_saving, found.npv + found.capital_cost, found.capital_cost])

    assert npv(10) == pytest.approx(10 * npv(1), rel=2e-3)


@each_kind
def test_rivals_know_what_we_know(kind, monkeypatch):
    """Each operator gets the same readings at the same moments, but for its own state of charge."""
    heard, observe = {}, Operator.observe

    def listening(operator, seconds, state):
        if seconds >= pd.Timestamp(made.FIRST, tz=ZONE).timestamp():
            heard.setdefault(seconds, []).append(repr(vars(state) | {"soc_kwh": None}))
        return observe(operator, seconds, state)

    monkeypatch.setattr(Operator, "observe", listening)
    made.backtest(kind, made.tables(kind, 0), made.history(0))
    assert len(heard) == 72
    assert all(len(states) > len(made.RIVALS[made.KINDS[kind]]) and len(set(states)) == 1 for states in heard.values())


def test_the_replanned_forecast_acts_on_imbalance_prices_as_we_do():
    given, table = made.tables("bid", 0), made.history(0)
    spiked = table.assign(imbalance=table["imbalance"].mask(table.index >= f"{made.FIRST}T02:00+02:00", 3.0))
    calm, high = (
        made.backtest("bid", given, each, ["point-replanned"], made.FIRST)._accounts for each in (table, spiked)
    )
    for name in ("firmwatt", "point-replanned"):
        changed = np.flatnonzero(np.abs(calm[name].trace.battery_kw - high[name].trace.battery_kw) > 1e-9)
        assert changed[0] in (3, 4)  # the price of 02:00 is known from 03:00


@pytest.mark.parametrize("seed", range(4))
@each_kind
def test_nobody_beats_perfect(kind, seed):
    table = with_cheap_noons(made.history(seed)) if seed % 2 else made.history(seed)
    result = made.backtest(kind, made.tables(kind, seed), table)
    gains = made.gains(result)
    assert max(gains.values()) <= gains["perfect"] + 1e-6, gains
    assert "did better" not in " ".join(result.warnings)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("backtest", [firmwatt.backtest_dispatch, firmwatt.backtest_peaks])
def test_nobody_beats_perfect_on_a_certain_future_where_ours_is_exact(backtest, seed):
    rng = np.random.default_rng(seed)
    ending = {"final_soc": 0.5} if backtest is firmwatt.backtest_dispatch else {}
    site = firmwatt.Site(
        battery=made.battery(seed) | ending,
        load=rng.uniform(0, 3, 24),
        solar=rng.uniform(0, 3, 24),
        prices=rng.uniform(-0.1 * (seed % 2), 0.4, 24),
        tariff={"energy_price_per_kwh": 0.1, "demand_charge_per_kw": seed // 3},
        timezone=ZONE,
    )
    if not ending:
        site = site.replace({"load": {"file": made.history(seed)["load_kw"]}})
    result = backtest(site, "2025-05-31", "2025-06-01")
    assert result.captured_share <= 1 + 1e-6
    assert "did better" not in " ".join(result.warnings)


def test_a_perfect_that_is_beaten_is_said_and_not_hidden(monkeypatch):
    from firmwatt.control.building import backtest

    monkeypatch.setattr(
        backtest, "perfect_trace", lambda period, battery, *_, **__: period.self_consumption(battery).trace
    )
    given = made.tables("home", 0)
    result = made.backtest("home", given, made.history(0), compare=[])
    assert result.captured_share > 1
    assert "firmwatt did better than `perfect`" in " ".join(result.warnings)


def test_what_an_empty_battery_cannot_give_comes_from_the_grid():
    class Greedy(Operator):
        def observe(self, seconds, state):
            return {"battery_kw": 3.0, "grid_kw": 0.0}

    empty = firmwatt.Site(battery=IDEAL, load=1)._data._batteries[0]
    readings = Readings.of(TimeGrid(1, 60, DAY), np.array([3.0]), np.zeros(1))
    assert Simulator(Greedy(Premises(DAY.tz, 60)), empty).run(readings).grid_kw.tolist() == [3]
