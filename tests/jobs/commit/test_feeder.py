"""Commitment on a feeder, and the paper's methods."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import firmwatt
from benchmarks import instances
from firmwatt.jobs.commit.audit import audit_claim
from firmwatt.jobs.commit.fast import on_feeder
from firmwatt.jobs.commit.methods import solve
from firmwatt.jobs.commit.paper.ranking import relax
from firmwatt.jobs.commit.setup import feeder_problem
from firmwatt.jobs.commit.table import HedgingSettings
from firmwatt.model.horizon import horizon_of
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.outlook import outlook_of
from tests.jobs.commit.plants import brute_force, is_feasible, money_scale, random_plant


def random_feeder(seed, is_alike=False):
    rng = np.random.default_rng(seed)
    buses, (scenarios, steps) = int(rng.integers(1, 6)), (10, 4)
    place = lambda: {"bus": str(rng.integers(buses))}  # noqa: E731
    batteries = [
        place()
        | {
            "capacity_kwh": rng.choice([5, 20, 40]),
            "power_kw": rng.choice([4, 15]),
            "initial_soc": 0.5,
            "final_soc": rng.choice([0, 0.5, 0.6]),
        }
        | {
            "charge_efficiency": 0.9 if is_alike else rng.uniform(0.7, 1),
            "discharge_efficiency": 0.9,
            "discharge_cost_per_kwh": 0 if is_alike else rng.choice([0, 0.03]),
        }
        for _ in range(rng.integers(2 if buses == 1 else 0, 4))
    ]
    return {
        "battery": batteries,
        "solar": [place() | {"scenarios": rng.uniform(0, 25, (scenarios, steps))} for _ in range(3)],
        "load": [place() | {"values": rng.uniform(0, 7, steps)} for _ in range(2)],
        "line": [
            {"from": str(rng.integers(bus)), "to": str(bus), "limit_kw": rng.choice([8, 14, 100])}
            for bus in range(1, buses)
        ],
        "grid": {"bus": "0", "import_limit_kw": 30},
        "prices": rng.uniform(-0.02, 0.3, steps),
        "commit": {"reliability": 0.8},
    }


def problem_for(tables):
    site = firmwatt.Site(**tables)._data
    horizon = horizon_of(site, None)
    return feeder_problem(site, horizon, outlook_of(site, horizon, np.random.default_rng(0)))


def failures(tables, promise_kw, supplies):
    """An LP for each scenario, from the site's tables. `supplies` are pairs of a bus and its scenarios x steps."""
    steps, lines, batteries = len(promise_kw), tables["line"], tables["battery"]
    buses = sorted({tables["grid"]["bus"], *(line[end] for line in lines for end in ("from", "to"))})
    at = dict(zip(buses, np.eye(len(buses)), strict=True))
    takes = [at[line["from"]] - at[line["to"]] for line in lines] + [
        sign * at[each["bus"]] for each in batteries for sign in (1, -1)
    ]
    rows, limits = [sparse.kron(np.array(takes).T, np.eye(steps))], []
    for number, each in enumerate(batteries):
        gains = np.zeros((1, len(takes)))
        gains[0, len(lines) + 2 * number :][:2] = each["charge_efficiency"], -1 / each["discharge_efficiency"]
        floors = [each.get("min_soc", 0)] * (steps - 1) + [each.get("final_soc", each["initial_soc"])]
        rows += [sparse.kron(gains, np.tri(steps)), -sparse.kron(gains, np.tri(steps))]
        limits += [
            np.full(steps, 1 - each["initial_soc"]) * each["capacity_kwh"],
            (each["initial_soc"] - np.array(floors)) * each["capacity_kwh"],
        ]
    bounds = np.repeat(
        [(-line["limit_kw"], line["limit_kw"]) for line in lines]
        + [(0, each["power_kw"]) for each in batteries for _ in range(2)],
        steps,
        axis=0,
    )
    net_kw = (
        sum(at[bus][:, None] * np.atleast_2d(table)[:, None] for bus, table in supplies)
        - at[tables["grid"]["bus"]][:, None] * promise_kw
    )
    matrix = sparse.vstack(rows)
    return sum(
        linprog(np.zeros(len(bounds)), matrix, np.concatenate([each.ravel(), *limits]), bounds=bounds).status != 0
        for each in net_kw
    )


@pytest.mark.parametrize("seed", range(25))
def test_it_matches_the_big_m_model(seed):
    tables = random_feeder(seed)
    if not is_feasible(problem := problem_for(tables)):
        pytest.skip("this feeder keeps no promise")
    fast, exact = (solve(problem, SolveOptions(method, 0))[0] for method in ("fast", "big-m"))
    assert (fast.profit, fast.upper_bound) == pytest.approx((exact.profit, exact.profit), abs=1e-4)
    supplies = [(each["bus"], each["scenarios"]) for each in tables["solar"]] + [
        (each["bus"], -each["values"]) for each in tables["load"]
    ]
    assert failures(tables, fast.promise_kw, supplies) <= 2


@pytest.mark.parametrize("seed", range(25))
def test_the_learnt_cuts_alone_prove_the_optimum_where_wear_is_free(seed, monkeypatch):
    monkeypatch.setattr(on_feeder, "_SMALL_CELLS", 0)
    if not is_feasible(problem := problem_for(random_feeder(seed, is_alike=True))):
        pytest.skip("this feeder keeps no promise")
    fast, exact = (solve(problem, SolveOptions(method, 1e-5))[0] for method in ("fast", "big-m"))
    assert (fast.profit, fast.upper_bound) == pytest.approx((exact.profit, exact.profit), abs=1e-3)


def test_ample_lines_and_one_battery_give_the_single_plant():
    tables = random_feeder(7) | {"battery": random_feeder(7, True)["battery"][:1] or random_feeder(3)["battery"][:1]}
    tables["battery"][0]["bus"] = tables["line"][-1]["to"]
    ample = tables | {"line": [line | {"limit_kw": 1e4} for line in tables["line"]]}
    on_lines, alone = (firmwatt.commit(firmwatt.Site(**each), gap=0) for each in (ample, tables | {"line": []}))
    assert on_lines.profit == pytest.approx(alone.profit, abs=1e-4)
    assert on_lines.summary()["feeder"]["delivered_with_no_foresight"] >= 0.8


def test_the_thirteen_bus_case(shared):
    tables = tomllib.loads((shared / "cases/commit-feeder.toml").read_text())
    plan, solar_kw = (
        firmwatt.commit(shared / "cases/commit-feeder.toml", gap=0.01),
        pd.read_csv(shared / "data/paper/solar_scenarios_1200.csv", index_col=0).to_numpy(),
    )
    supplies = [(each["bus"], each["scale"] * solar_kw) for each in tables["solar"]] + [
        (each["bus"], -each["scale"] * np.array(each["values"])) for each in tables["load"]
    ]
    assert plan.gap <= 0.01
    assert failures(tables, plan.promise_kw, supplies) == plan.scenarios_failed <= 60
    flows_kw = plan.summary()["feeder"]["highest_flow_kw"]
    assert (flows_kw["684 to 611"], flows_kw["633 to 634"]) == pytest.approx((552, 500))


def test_an_overloaded_lateral_is_named():
    tables = random_feeder(7) | {"battery": []}
    tables["load"][0] |= {"bus": tables["line"][-1]["to"], "values": 500}
    with pytest.raises(firmwatt.InfeasibleError, match=r"load beyond the line from \d to \d exceeds its limit_kw"):
        firmwatt.commit(firmwatt.Site(**tables))


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("ranking", {}),
        ("lagrangian", {}),
        ("hedging", {"bundle_size": 3}),
        ("hedging", {"bundle_size": 1, "proximal": "quadratic", "rho": 1}),
    ],
)
@pytest.mark.parametrize("seed", [seed for seed in range(14) if is_feasible(random_plant(seed))])
def test_the_papers_methods_bracket_the_optimum(seed, method, settings):
    problem = random_plant(seed)
    optimum = brute_force(problem)
    solution, tolerance = (
        solve(problem, SolveOptions(method, 0), HedgingSettings(iterations=3, **settings))[0],
        1e-6 * money_scale(problem),
    )
    audit_claim(problem, solution)
    assert solution.profit - tolerance <= optimum <= solution.upper_bound + tolerance


def test_the_papers_methods_on_its_smallest_instance(shared):
    problem = instances.published(150, 0.95)
    ranked = solve(problem, SolveOptions("ranking"))[0]
    hedged = solve(
        problem, SolveOptions("hedging"), HedgingSettings(iterations=1, hedging_iterations=1, bundle_size=25)
    )[0]
    assert ranked.profit + instances.FREE_LAST_HOUR == pytest.approx(280.28, abs=0.15)
    assert 280.90 - instances.FREE_LAST_HOUR <= hedged.upper_bound < relax(problem, Deadline(60)).bound - 1
