"""Checks that stand apart from the solvers: can any promise be kept, and is this one what it claims?"""

from dataclasses import dataclass

import numpy as np

from firmwatt.control.audit import battery_excesses, replayed_wear, require, require_within
from firmwatt.jobs.commit.dispatch import FeederRun, run_feeder
from firmwatt.jobs.commit.feeder import Feeder
from firmwatt.jobs.commit.problem import CommitProblem, Solution
from firmwatt.jobs.commit.replay import Replay, replay, tolerance_kw
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InfeasibleError


@dataclass(frozen=True)
class Account:
    revenue: float
    battery_cost: float
    scenarios_failed: int

    @property
    def profit(self) -> float:
        return self.revenue - self.battery_cost


def least_cycling(problem: CommitProblem, promise_kw: FloatArray) -> Replay:
    battery, hours = problem.battery, problem.time.step_hours
    discharged_kwh = hours * np.maximum(promise_kw - problem.supply_kw, 0.0).sum(axis=1)
    spare_kwh = battery.initial_kwh - battery.final_kwh
    needed_kwh = np.maximum(discharged_kwh / battery.discharge_efficiency - spare_kwh, 0.0)
    return replay(promise_kw, problem.supply_kw, battery, hours, needed_kwh / battery.charge_efficiency)


def costs_if_kept(problem: CommitProblem, promise_kw: FloatArray) -> FloatArray:
    """Each scenario's least battery cost, or infinity. A feeder takes an LP on its whole network for each."""
    battery, hours = problem.battery, problem.time.step_hours
    if problem.feeder is not None:
        dispatched = audited_feeder_run(problem.feeder, promise_kw, hours)
        return np.where(dispatched.kept, dispatched.costs, np.inf)
    run = least_cycling(problem, promise_kw)
    require_within(battery_excesses(battery, run.battery_kw, run.soc_kwh, hours), 1e-9 * (1 + battery.capacity_kwh))
    return np.where(run.kept, replayed_wear(battery, run.battery_kw, hours), np.inf)


def audited_feeder_run(feeder: Feeder, promise_kw: FloatArray, step_hours: float) -> FeederRun:
    """An LP says how to keep each scenario. Its battery powers are then replayed up the tree, with no LP."""
    run = run_feeder(feeder, promise_kw, step_hours)
    costs = np.zeros(run.kept.sum())
    slack = 1e-6 * (1 + np.abs(feeder.supply_kw).max(initial=0.0) + feeder.at_buses("capacity_kwh").sum())
    for number, battery in enumerate(feeder.batteries):
        battery_kw, soc_kwh = run.battery_kw[run.kept, number], run.soc_kwh[run.kept, number]
        ends_low = {"a battery ends below final_soc": battery.final_kwh - soc_kwh[:, -1]}
        require_within(battery_excesses(battery, battery_kw, soc_kwh, step_hours) | ends_low, slack)
        costs += replayed_wear(battery, battery_kw, step_hours)
    surplus_kw = surplus_by_bus_kw(feeder, run)
    excesses = {
        "a load lies beyond what its line can carry": -surplus_kw[:, 1:] - feeder.limits_kw[:, None],
        "the promise does not reach the grid": promise_kw - surplus_kw[:, 0],
    }
    require_within(excesses, slack)
    require_within(
        {"the wear is more than it claims": costs - run.costs[run.kept]}, slack + 1e-6 * costs.max(initial=0)
    )
    return run


def surplus_by_bus_kw(feeder: Feeder, run: FeederRun) -> FloatArray:
    """Kept scenarios x buses x steps: the most that each bus and those beyond it can give."""
    surplus_kw = feeder.supply_kw[run.kept]
    for number, bus in enumerate(feeder.battery_buses):
        surplus_kw[:, bus] += run.battery_kw[run.kept, number]
    for line in reversed(range(len(feeder.parents))):
        surplus_kw[:, feeder.parents[line]] += np.minimum(surplus_kw[:, line + 1], feeder.limits_kw[line])
    return surplus_kw


def audit(problem: CommitProblem, promise_kw: FloatArray) -> Account:
    """Replay a promise with the least cycling that keeps it, check every limit, and price it."""
    costs = costs_if_kept(problem, promise_kw)
    failed = int(np.isinf(costs).sum())
    require(failed <= problem.allowed_failures, f"{failed} scenarios fail, and {problem.allowed_failures} may")
    within_grid = (promise_kw >= -problem.import_limit_kw) & (promise_kw <= problem.export_limit_kw)
    require(bool(within_grid.all()), "the promise exceeds a grid limit")
    # The model drops all the scenarios it may: those that fail, and then the costliest.
    counted = np.sort(costs)[: problem.scenarios - problem.allowed_failures]
    return Account(problem.revenue(promise_kw), float(counted.sum() / problem.scenarios), failed)


def audit_claim(problem: CommitProblem, solution: Solution) -> Account:
    """Audit a method's promise, its profit and that its bound is not below that."""
    account = audit(problem, solution.promise_kw)
    rates = np.abs(problem.price_per_kwh).max() + problem.battery.discharge_cost_per_kwh
    hours = problem.time.step_hours * problem.time.steps
    slack = 1e-6 * account.battery_cost + 100 * rates * hours * tolerance_kw(solution.promise_kw, problem.supply_kw)
    require(
        abs(account.profit - solution.profit) <= slack,
        f"it claims a profit of {solution.profit:.9g}, and the replay gives {account.profit:.9g}",
    )
    require(account.profit <= solution.upper_bound + slack, "its profit is above its bound")
    return account


def _easiest_run(problem: CommitProblem) -> Replay:
    """A lower promise is never harder to keep, so the lowest one decides whether any plan exists."""
    return replay(problem.lowest_promise_kw, problem.supply_kw, problem.battery, problem.time.step_hours)


def failures_at_least(problem: CommitProblem) -> int:
    return int((~_easiest_run(problem).kept).sum())


def is_feasible(problem: CommitProblem) -> bool:
    try:
        require_feasible(problem)
    except InfeasibleError:
        return False
    return True


def require_feasible(problem: CommitProblem) -> None:
    run = _easiest_run(problem)
    failed = int((~run.kept).sum())
    if failed <= problem.allowed_failures:
        _require_feasible_feeder(problem)
        return
    lacking_kwh = run.shortfall_kw.sum(axis=1) * problem.time.step_hours
    lacking_kwh += np.maximum(problem.battery.final_kwh - run.soc_kwh[:, -1], 0.0)
    scenario = int(np.argsort(np.where(run.kept, 0.0, -lacking_kwh), kind="stable")[problem.allowed_failures])
    count = (
        f"{failed:,} of {problem.scenarios:,} scenarios fail, and {problem.allowed_failures:,} may. "
        f"In scenario {scenario + 1}, the worst that must be kept, "
    )
    raise InfeasibleError(
        "No promise can be kept, even selling nothing and buying all that is allowed: "
        + (count if problem.scenarios > 1 else "")
        + _binding_limit(problem, run, scenario)
    )


def _require_feasible_feeder(problem: CommitProblem) -> None:
    """The merged battery has passed, so what fails now fails for want of lines or of the right battery."""
    if problem.feeder is None:
        return
    failing = np.flatnonzero(np.isinf(costs_if_kept(problem, problem.lowest_promise_kw)))
    if len(failing) > problem.allowed_failures:
        raise InfeasibleError(
            f"No promise can be kept, even selling nothing and buying all that is allowed: {len(failing):,} of "
            f"{problem.scenarios:,} scenarios fail, and {problem.allowed_failures:,} may. In scenario {failing[0] + 1} "
            "there is energy enough, but it cannot reach a load or a battery's final_soc. Raise the lines' limit_kw, "
            "or the batteries' power."
        )


def _binding_limit(problem: CommitProblem, run: Replay, scenario: int) -> str:
    battery = problem.battery
    if not run.missed[scenario].any():
        ending_kwh = run.soc_kwh[scenario, -1]
        return (
            f"the battery ends at {ending_kwh:,.6g} kWh, {battery.final_kwh - ending_kwh:,.4g} kWh short of "
            f"final_soc ({battery.final_kwh:,.6g} kWh). Lower final_soc or initial_soc, or raise import_limit_kw "
            "or charge_kw."
        )
    step = int(run.missed[scenario].argmax())
    if battery.capacity_kwh == 0:
        limit, remedy = "there is no battery", "add a battery"
    elif run.battery_kw[scenario, step] >= battery.discharge_kw:
        limit, remedy = f"the battery at discharge_kw ({battery.discharge_kw:,.6g} kW)", "discharge_kw"
    else:
        limit, remedy = f"the battery down to min_soc ({battery.min_kwh:,.6g} kWh)", "capacity_kwh"
    return (
        f"the load at {problem.time.labels()[step]} is {run.shortfall_kw[scenario, step]:,.5g} kW short, with "
        f"purchases at import_limit_kw ({problem.import_limit_kw[step]:,.6g} kW) and {limit}. "
        f"Raise import_limit_kw or {remedy}, or lower the load."
    )
