from dataclasses import replace

import numpy as np
import pytest

from firmwatt.jobs.commit.audit import audit_claim
from firmwatt.jobs.commit.big_m import solve_big_m
from firmwatt.jobs.commit.fast.plant import KEPT_WITHIN, Plant
from firmwatt.jobs.commit.fast.priced_bound import priced_bound
from firmwatt.jobs.commit.fast.search import Search
from firmwatt.jobs.commit.fast.solve import solve_fast
from firmwatt.jobs.commit.fast.tree import Tree
from firmwatt.jobs.commit.problem import relative_gap
from firmwatt.jobs.commit.replay import replay
from firmwatt.solvers import jit
from firmwatt.solvers.deadline import Deadline
from tests.jobs.commit.plants import Countdown, best_profit, brute_force, is_feasible, money_scale, random_plant


def feasible_plants(seeds, **sizes):
    return [pytest.param(plant, id=str(seed)) for seed in seeds if is_feasible(plant := random_plant(seed, **sizes))]


@pytest.mark.parametrize("seed", range(200))
def test_both_methods_reach_the_brute_force_optimum(seed):
    problem = random_plant(seed)
    optimum, tolerance = brute_force(problem), 1e-6 * money_scale(problem)
    assert is_feasible(problem) == (optimum is not None)
    for method in (solve_fast, solve_big_m) if optimum is not None else ():
        solution = method(problem, 0.0, Deadline(60))
        audit_claim(problem, solution)
        assert solution.profit == pytest.approx(optimum, abs=tolerance)
        assert solution.upper_bound == pytest.approx(optimum, abs=tolerance)


@pytest.mark.parametrize("problem", feasible_plants(range(1000, 1070), most_scenarios=40, most_steps=8))
def test_every_bound_is_valid_wherever_the_time_limit_strikes(problem):
    optimum, tolerance = solve_big_m(problem, 0.0, Deadline(60)).profit, 1e-7 * money_scale(problem)
    counter = Countdown(10**9)
    finished = solve_fast(problem, 0.001, counter)
    assert finished.upper_bound - finished.profit <= 0.001 * abs(finished.upper_bound) + 10 * tolerance
    solves = 10**9 - counter.solves
    for solution in [
        finished,
        *(solve_fast(problem, 0.001, Countdown(limit)) for limit in (0, solves // 2, solves - 3)),
    ]:
        audit_claim(problem, solution)
        assert solution.profit - tolerance <= optimum <= solution.upper_bound + tolerance


@pytest.mark.parametrize("problem", feasible_plants(range(2000, 2070), most_scenarios=60, most_steps=6))
def test_bounds_hold_without_a_good_plan_to_hide_behind(problem):
    """A bound is never reported below the best plan, which would mask a wrong one whenever that plan is optimal."""
    optimum, tolerance = solve_big_m(problem, 0.0, Deadline(60)).profit, 1e-7 * money_scale(problem)
    plant = Plant(problem)
    idle, thorough = (Search(plant, 1e-5, Deadline(60)) for _ in range(2))
    thorough.run()
    for best in (idle.best, thorough.best):
        assert priced_bound(plant, best, thorough.priced) * plant.unit_money >= optimum - tolerance
    idle.offer = idle.try_dropping = lambda *_: False
    tree = Tree(plant, idle, np.inf, 0.0, Countdown(150))
    try:
        tree.run()
    except TimeoutError:
        assert np.isfinite(tree.bound)
    assert tree.bound * plant.unit_money >= optimum - tolerance


@pytest.mark.parametrize("problem", feasible_plants(range(3000, 3060)))
def test_the_scan_agrees_with_a_replay_and_an_lp(problem):
    plant = Plant(problem)
    promise = np.random.default_rng(0).uniform(plant.lowest, (plant.lowest + plant.highest) / 2)
    promise_kw = promise * plant.unit_kw
    overdraft, discharged = plant.scan(promise)
    kept = replay(promise_kw, problem.supply_kw, problem.battery, problem.time.step_hours).kept
    assert (kept == (overdraft <= KEPT_WITHIN)).all()
    for scenario, cost in enumerate(plant.costs(discharged) * plant.unit_money):
        profit = best_profit(problem, problem.supply_kw[[scenario]], promise_kw)
        expected = pytest.approx(problem.revenue(promise_kw) - cost, abs=1e-7 * money_scale(problem))
        assert profit == (expected if kept[scenario] else None)


def test_threads_change_nothing(monkeypatch):
    problem = replace(random_plant(1003, 40, 8), reliability=0.9, import_limit_kw=np.full(1, np.inf))
    problem = replace(
        problem, supply_kw=np.random.default_rng(0).random((1300, problem.time.steps)) * problem.battery.discharge_kw
    )
    serial = solve_fast(problem, 0.02, Deadline(60))
    monkeypatch.setattr(jit, "CELLS_PER_THREAD", 1000)
    monkeypatch.setattr(jit, "cores", lambda: 3)
    threaded = solve_fast(problem, 0.02, Deadline(60))
    assert threaded.profit == pytest.approx(serial.profit, rel=1e-6)


def test_big_m_has_a_plan_and_a_valid_bound_with_no_time():
    problem = next(
        plant for seed in range(99) if is_feasible(plant := random_plant(seed, 200, 12)) and plant.allowed_failures > 20
    )
    rushed = solve_big_m(problem, 0.0, Deadline(1e-6))
    audit_claim(problem, rushed)
    assert np.inf > rushed.upper_bound >= solve_fast(problem, 0.01, Deadline(60)).profit


@pytest.mark.parametrize(
    ("scenarios", "reliability", "allowed"),
    [(1200, 0.95, 60), (10, 0.9, 1), (150, 0.99, 1), (100, 0.93, 7), (5, 1, 0), (3, 1e-12, 2)],
)
def test_allowed_failures_survive_floating_point(scenarios, reliability, allowed):
    problem = replace(random_plant(0), supply_kw=np.zeros((scenarios, 1)), reliability=reliability)
    assert problem.allowed_failures == allowed


@pytest.mark.parametrize(("profit", "bound", "gap"), [(99, 100, 0.01), (-101, -100, 0.01), (0, 0, 0), (-1, 0, 1)])
def test_the_gap_is_finite_for_any_sign(profit, bound, gap):
    assert relative_gap(profit, bound) == pytest.approx(gap)
