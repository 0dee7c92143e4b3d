"""Values from separate programs, on the paper's own scenarios."""

import pytest

import firmwatt
from benchmarks.instances import FREE_LAST_HOUR, PUBLISHED, published, resampled
from firmwatt.jobs.commit.audit import audit_claim
from firmwatt.jobs.commit.fast.solve import solve_fast
from firmwatt.jobs.commit.methods import solve
from firmwatt.jobs.commit.problem import relative_gap
from firmwatt.solvers.options import SolveOptions
from tests.jobs.commit.plants import Countdown


@pytest.mark.parametrize("gap", [0.005, 0.001])
@pytest.mark.parametrize("instance", PUBLISHED, ids=str)
def test_published_instances(shared, instance, gap):
    problem, (best, proved) = published(*instance), PUBLISHED[instance]
    solution, _ = solve(problem, SolveOptions(gap=gap, time_limit_seconds=600))
    profit = audit_claim(problem, solution).profit
    assert 0.999 * best <= profit + FREE_LAST_HOUR <= proved + 0.005
    assert solution.upper_bound + FREE_LAST_HOUR >= best - 0.005
    assert relative_gap(profit, solution.upper_bound) <= gap


@pytest.mark.parametrize(
    ("count", "reliability", "low", "high"),
    [(150, 0.99, 251.122, 251.139), (300, 0.95, 261.208, 261.445), (1200, 0.95, 258.044, 258.693)],
)
def test_all_steps_with_both_costs(shared, count, reliability, low, high):
    changes = {
        "steps": 24,
        "battery.discharge_cost_per_kwh": 0.025641026,
        "commit.reliability": reliability,
        "solar.scenarios": f"../data/paper/solar_scenarios_{count}.csv",
    }
    plan = firmwatt.commit(firmwatt.Site.read(shared / "cases/commit-paper.toml", changes))
    assert 0.999 * low <= plan.profit <= high + 0.005
    assert plan.upper_bound >= low - 0.005


def test_five_minute_steps_need_few_rounds(shared):
    problem = resampled(300, steps_per_hour=12)
    solution = solve_fast(problem, 0.02, Countdown(1500))
    assert relative_gap(audit_claim(problem, solution).profit, solution.upper_bound) <= 0.02
