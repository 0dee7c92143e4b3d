"""The microgrid job, against the reference values, a tree written out here, and an AC power flow."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import firmwatt
from firmwatt.jobs.microgrid.outcomes import draw_days
from firmwatt.model.horizon import horizon_of
from tests.sites import cloudy_history

CAUSAL = ("price-threshold", "mean-replan")


def random_tree(seed, **microgrid):
    """Three steps of three outcomes, on two buses. Prices are random, and with odd seeds two outcomes share theirs."""
    rng = np.random.default_rng(seed)
    load, wind, prices = rng.uniform(5, 30, (3, 3)), rng.uniform(0, 25, (3, 3)), rng.uniform(0.02, 0.4, (3, 3))
    prices[1] = prices[1 - seed % 2]
    battery = {
        "capacity_cost_per_kwh_day": rng.uniform(0.02, 0.3), "max_capacity_kwh": 40, "power_kw": 15, "bus": "b",
        "charge_efficiency": 0.9, "discharge_efficiency": 0.95, "initial_soc": 0.5, "discharge_cost_per_kwh": 0.004,
    }  # fmt: skip
    return {
        "battery": battery,
        "load": {"scenarios": load, "bus": "b"},
        "wind": {"scenarios": wind, "bus": "b"},
        "prices": prices,
        "grid": {"bus": "a", "export_limit_kw": float(rng.choice([0, 8]))},
        "line": [{"from": "b", "to": "a", "limit_kw": float(rng.choice([18, 60]))}],
        "microgrid": {"unserved_cost_per_kwh": 2, "sell_price_share": 0.7, **microgrid},
    }


def optimum_of(tree):
    """Columns: the capacity; then for each node, buy, sell, charge, discharge, unserved, wind used, level, missing."""
    nodes = [path for depth in (1, 2, 3) for path in itertools.product(range(3), repeat=depth)]
    costs, bounds, equal, sides, below = np.zeros(1 + 8 * len(nodes)), [(0, 40)], [], [], []
    costs[0], limit, one = (
        tree["battery"]["capacity_cost_per_kwh_day"] / 8,
        tree["line"][0]["limit_kw"],
        np.eye(len(costs)),
    )
    for number, path in enumerate(nodes):
        at, place = 1 + 8 * number, (path[-1], len(path) - 1)
        buy, sell, charge, discharge, unserved, wind, level, missing = one[at : at + 8]
        price, load = tree["prices"][place], tree["load"]["scenarios"][place]
        costs[at : at + 8] = np.array([price, -0.7 * price, 0, 0.004, 2, 0, 0, 2]) / 3 ** len(path)
        uppers = (limit, tree["grid"]["export_limit_kw"], 15, 15, load, tree["wind"]["scenarios"][place], None, None)
        bounds += [(0, upper) for upper in uppers]
        before = 0.5 * one[0] if len(path) == 1 else one[7 + 8 * nodes.index(path[:-1])]
        equal += [buy - sell - charge + discharge + unserved + wind, level - before - 0.9 * charge + discharge / 0.95]
        sides += [load, 0]
        below += [level - one[0], *[0.5 * one[0] - level - missing] * (len(path) == 3)]
    return linprog(costs, below, np.zeros(len(below)), equal, sides, bounds).fun


@pytest.mark.parametrize("seed", range(6))
def test_every_bound_meets_the_extensive_form_from_below(seed):
    site, optimum = firmwatt.Site(**random_tree(seed)), optimum_of(random_tree(seed))
    for method in ("sddp", "sddp-select", "sddp-jensen", "extensive"):
        bounds = []
        plan = firmwatt.microgrid(
            site, method=method, gap=0, progress=lambda _, bound, bounds=bounds: bounds.append(bound)
        )
        assert max(bounds) <= optimum + 1e-6
        assert (plan.lower_bound, plan.simulated_cost.mean) == pytest.approx((optimum, optimum), abs=2e-4)
    assert (
        plan.baselines["perfect"] - 1e-6
        <= optimum
        <= min(plan.baselines[name] for name in (*CAUSAL, "no-battery")) + 1e-6
    )
    two_stage = firmwatt.microgrid(site, method="two-stage", gap=0)
    assert two_stage.lower_bound - 1e-6 <= optimum <= two_stage.simulated_cost.mean + 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("key", ["load_persistence", "price_persistence"])
def test_errors_that_persist(seed, key):
    site = firmwatt.Site(**random_tree(2 * seed, **{key: 0.7}))
    exact, trained = (firmwatt.microgrid(site, method=method, gap=0) for method in ("extensive", "sddp-jensen"))
    assert trained.lower_bound == pytest.approx(exact.lower_bound, abs=2e-4)
    assert (
        trained.lower_bound - 1e-6
        <= trained.simulated_cost.mean
        <= trained.lower_bound + 0.02 * abs(trained.lower_bound)
    )
    assert trained.lower_bound != pytest.approx(optimum_of(random_tree(2 * seed)), abs=1e-4)


def test_persistence_keeps_each_steps_mean_and_spread():
    from firmwatt.jobs.microgrid.outcomes import with_memory

    demand_kw = np.random.default_rng(0).normal(10, [[[1]], [[3]], [[2]]], (3, 4, 2))
    paths = np.array(list(itertools.product(range(4), repeat=3)))
    totals_kw = with_memory(demand_kw, np.ones((3, 4)), 0.6, 0).days(paths).demand_kw.sum(axis=2)
    assert totals_kw.mean(axis=0) == pytest.approx(demand_kw.sum(axis=2).mean(axis=1))
    assert totals_kw.std(axis=0) == pytest.approx(demand_kw.sum(axis=2).std(axis=1))
    assert np.corrcoef(totals_kw.T)[1, 2] == pytest.approx(0.6)


def test_negative_prices_leave_the_policy_physical():
    tree = random_tree(0) | {"prices": np.full((3, 3), -0.5)}
    plan = firmwatt.microgrid(firmwatt.Site(**tree | {"battery": tree["battery"] | {"capacity_kwh": 2}}), gap=0)
    assert plan.simulated_cost.mean > plan.lower_bound + 0.1  # the relaxation is paid for burning energy
    assert "relaxation" in " ".join(plan.warnings)


def test_the_four_bus_case(run, shared):
    found = run("microgrid", shared / "cases/microgrid-four-bus.toml", "--json").json
    assert 27.053 * 0.999 <= found["lower_bound"] <= 27.053 * 1.0001
    assert found["simulated_cost"]["mean"] == pytest.approx(27.053, rel=0.003)
    assert found["baselines"]["no-battery"] == pytest.approx(28.365, abs=0.002)
    assert found["capacity_kwh"] == pytest.approx([48.7], abs=4)


def made_feeder():
    rng, buses = np.random.default_rng(0), np.arange(2, 14)
    loads = pd.DataFrame({"bus": buses, "load_kw": rng.uniform(60, 240, 12), "load_kvar": rng.uniform(-20, 120, 12)})
    ends = {"from_bus": [rng.integers(max(bus - 3, 1), bus) for bus in buses], "to_bus": buses}
    return loads, pd.DataFrame({**ends, "r_ohm": rng.uniform(0.4, 1.2, 12), "x_ohm": rng.uniform(0.3, 1, 12)})


@pytest.mark.parametrize("is_made", [True, False], ids=["made", "Baran and Wu"])
def test_voltages_agree_with_an_ac_power_flow(request, is_made):
    import pandapower

    from benchmarks.feeder_33 import tables

    loads, lines = made_feeder() if is_made else request.getfixturevalue("shared") and tables()
    factors = np.copysign(loads["load_kw"] / np.hypot(loads["load_kw"], loads["load_kvar"]), loads["load_kvar"])
    names = {"from_bus": "from", "to_bus": "to", "r_ohm": "resistance_ohm", "x_ohm": "reactance_ohm"}
    site = firmwatt.Site(
        steps=1,
        prices=0.1,
        grid={"bus": 1, "voltage_kv": 12.66, "voltage_tolerance": 0.1},
        line=lines[list(names)].rename(columns=names).to_dict("records"),
        load=pd.DataFrame({"bus": loads["bus"], "values": loads["load_kw"], "power_factor": factors}).to_dict(
            "records"
        ),
    )
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, len(lines) + 2, vn_kv=12.66)
    pandapower.create_ext_grid(net, 1)
    pandapower.create_loads(net, loads["bus"].tolist(), *loads[["load_kw", "load_kvar"]].to_numpy().T / 1000)
    for line in lines.itertuples():
        pandapower.create_line_from_parameters(net, line.from_bus, line.to_bus, 1, line.r_ohm, line.x_ohm, 0, 1)
    with warnings.catch_warnings(action="ignore"):
        pandapower.runpp(net, numba=False)
    ours = {int(bus): found["lowest"] for bus, found in firmwatt.microgrid(site).summary()["voltages"].items()}
    assert [ours[bus] for bus in sorted(ours)] == pytest.approx(net.res_bus["vm_pu"].to_numpy()[1:], rel=0.004)
    assert min(ours.values()) < 0.96


def test_price_scenarios_are_days_that_had_ended_by_the_gate():
    stamps = pd.date_range("2024-03-01", "2024-03-12", freq="h", tz="UTC", inclusive="left")
    site = firmwatt.Site(load=1, prices=pd.Series(stamps.day / 100, stamps), microgrid={"prices_known": False})._data
    drawn = draw_days(site, horizon_of(site, stamps[-1].date()), np.random.default_rng(0), 50)
    assert np.unique(drawn.price_per_kwh) == pytest.approx(np.arange(1, 10) / 100)


def test_a_policy_from_history_runs_on_real_days():
    solar = cloudy_history(70, end="2024-09-10")["pv_kw"]
    battery = {
        "capacity_kwh": 100,
        "power_kw": 50,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
        "initial_soc": 0.5,
    }
    site = firmwatt.Site(
        solar=solar, load=30, battery=battery, prices=[0.1] * 17 + [0.4] * 4 + [0.1] * 3, timezone=str(solar.index.tz),
        microgrid={"outcomes": 4, "sell_price_share": 0.2},
    )  # fmt: skip
    last = solar.index[-1].date() - pd.Timedelta(days=1)
    plan = firmwatt.microgrid(site, day=last - pd.Timedelta(days=5), last_day=last + pd.Timedelta(days=4), gap=0.05)
    assert any(f"{10 - plan.real_days.days} of the 10 days were not replayed" in each for each in plan.warnings)
    assert (plan.real_days.days, plan._outcomes.memory.persistence.max() > 0.3) == (7, True)
    assert plan.real_days.baselines["perfect"] <= plan.real_days.cost < plan.real_days.baselines["no-battery"]


@pytest.mark.parametrize(
    ("setting", "status", "words"),
    [
        (
            'line=[{from="substation",to="village"},{from="village",to="farm"},{from="farm",to="substation"}]',
            2,
            "loop through the buses substation, village, farm",
        ),
        ('line=[{from="substation",to="village"},{from="mill",to="farm"}]', 2, "'farm', 'mill' are not connected"),
        ("load.bus=town", 2, "[load] is at the unknown bus 'town'"),
        ("grid.bus=plant", 2, "unknown bus 'plant'"),
        ("grid.voltage_tolerance=0.001", 3, "voltage at bus"),
        ("microgrid.outcome=3", 2, "Did you mean 'outcomes'"),
    ],
)
def test_errors_name_the_place(run, template, setting, status, words):
    outcome = run("microgrid", template("microgrid"), "--set", setting)
    assert (outcome.status, words in outcome.err) == (status, True), outcome.err


def test_a_large_tree_is_refused_for_the_extensive_form(run, template):
    assert "too large for the method extensive" in run("microgrid", template("microgrid"), "--method", "extensive").err


def test_a_price_spike_sheds_no_load_unless_the_user_priced_it():
    state = firmwatt.State(step=0, load_kw=60, price_per_kwh=40)
    plans = (
        firmwatt.microgrid(firmwatt.Site(load=[50, 50], prices=0.1, microgrid=table))
        for table in ({}, {"unserved_cost_per_kwh": 3})
    )
    assert [plan.policy.act(state)["unserved_kw"] for plan in plans] == [0, 60]
