"""The `microgrid` job: train a policy, simulate it, and set it beside the baselines."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from firmwatt.control.audit import require
from firmwatt.jobs.microgrid.methods import METHODS, Solution, solve
from firmwatt.jobs.microgrid.outcomes import Days, Outcomes, draw_days, measured_day, outcomes_of
from firmwatt.jobs.microgrid.policies import CutPolicy, PriceThreshold, Replanning, StepPolicy
from firmwatt.jobs.microgrid.problem import microgrid_of, require_microgrid
from firmwatt.jobs.microgrid.result import OURS, MicrogridPlan, Trial
from firmwatt.jobs.microgrid.simulation import Run, perfect_costs, simulate
from firmwatt.jobs.microgrid.stages import step_stages
from firmwatt.jobs.microgrid.table import MicrogridSettings
from firmwatt.jobs.microgrid.voltage import require_voltages
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import Horizon, choose_day, dated_series, horizon_of
from firmwatt.model.result import Estimate
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import checked_days
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.solvers.sddp.stage import Stage, all_paths, path_count, sample_paths
from firmwatt.uncertainty.intervals import mean_interval
from firmwatt.uncertainty.known import starting_on

_BATCHES = 10  # of simulated days, each a Latin hypercube of its own
_LEAST_BATCHES = 3
_OWN_SHARE_OF_TIME = 0.3  # of that for simulations; the rest is for the rivals and for fresh draws
_SIMULATED_COLUMNS = 2_000_000  # days x the columns of a day
_MOST_BATCH_DAYS = 100
_WHOLE_TREE_PATHS = 1000
_RIVAL_DAYS = 20  # at least, in a hypercube of their own; they take an LP each, and some a long one


def plan_microgrid(
    site: SiteData,
    period: tuple[dt.date | None, dt.date | None],
    options: SolveOptions,
    workers: int,
    report: Callable[[int, float], None],
) -> MicrogridPlan:
    """`period` is the planned day, and the last of the real days to run its policy on."""
    method, rng = options.method_among(METHODS), np.random.default_rng(options.seed)
    require_microgrid(site)
    day, warnings = choose_day(site, period[0])
    site, horizon = starting_on(site, day), horizon_of(site, day)
    limits.require_plannable(2000 * len(site.parts), horizon.time.steps)
    real_days = _real_days(site, horizon, day, period[1])
    outcomes = outcomes_of(site, horizon, rng)
    grid = microgrid_of(site, horizon, outcomes)
    require_voltages(grid, outcomes.memory)
    solution = solve(grid, outcomes, options, workers, report)
    policy = solution.policy
    stages = step_stages(policy.grid.widened(), outcomes)
    deadline, settings = options.simulation_deadline(solution.seconds), site.settings(MicrogridSettings)
    days_in_time = deadline.remaining_seconds * solution.training.solves / solution.seconds / len(stages)
    rivals = _rivals(policy, outcomes, stages)
    run, cost, cumulative = _simulate_tree(policy, rivals, outcomes, stages, rng, workers, days_in_time, deadline)
    _audit_bound(solution, cost)
    warnings += [f"The time limit came first, so {name} is left out." for name in rivals if name not in cumulative]
    rivals, fresh = {name: rival for name, rival in rivals.items() if name in cumulative}, None
    if outcomes.is_sampled and settings.load_persistence is None and settings.price_persistence is None:
        fresh_days = draw_days(site, horizon, rng, max(len(run.cost) // 2, 2))
        fresh = mean_interval(simulate(policy, fresh_days, workers).totals)
    warnings += _warnings(solution, outcomes, run, options)
    gap = (cost.mean - solution.lower_bound) / (abs(solution.lower_bound) or 1.0)
    if solution.training.has_converged and gap > options.gap + 1e-6:
        warnings.append(
            f"The gap is not met: the simulated cost is {100 * gap:.3g} % above the bound, "
            f"not {100 * options.gap:g} %. Its 95 % interval is {cost.low:,.6g} to {cost.high:,.6g}."
        )
    asked_days = len(checked_days(day, period[1])) if day and period[1] else 0
    if real_days and (skipped := asked_days - len(real_days.demand_kw)) > 0:
        warnings.append(
            f"{skipped:,} of the {asked_days:,} days were not replayed: they lack measurements, or differ in length "
            "from the planned day because the clocks change."
        )
    used = {"day": day and day.isoformat(), **options.settings(method), "workers": workers}
    return MicrogridPlan(
        method=method,
        solve_seconds=solution.seconds,
        seed=options.seed,
        policy=policy,
        lower_bound=solution.lower_bound,
        simulated_cost=cost,
        fresh_cost=fresh,
        capacity_kwh=policy.grid.of_batteries("capacity_kwh"),
        baselines={name: float(costs[-1]) for name, costs in cumulative.items() if name != OURS},
        real_days=real_days and _trial(policy, rivals, real_days, workers),
        _grid=policy.grid,
        _outcomes=outcomes,
        _training=replace(solution.training, cuts=[]),
        _run=run,
        _cumulative=cumulative,
        _context=site.context.extended(used, warnings),
    )


def _audit_bound(solution: Solution, cost: Estimate) -> None:
    highest = cost.mean + 3 * (cost.high - cost.mean) + 1e-4 * (1 + abs(cost.mean))
    require(solution.is_bound_sampled or solution.lower_bound <= highest, "the policy costs less than its lower bound")


def _rivals(policy: CutPolicy, outcomes: Outcomes, stages: list[Stage]) -> dict[str, StepPolicy]:
    grid, memory, mean_price = policy.grid, policy.memory, float(outcomes.price_per_kwh.mean())
    return {
        "no-battery": PriceThreshold(grid.without_storage(), memory, mean_price),
        "price-threshold": PriceThreshold(grid, memory, mean_price),
        "mean-replan": Replanning(grid, memory, tuple(stage.at_mean() for stage in stages)),
    }


def _simulate_tree(
    policy: CutPolicy,
    rivals: dict[str, StepPolicy],
    outcomes: Outcomes,
    stages: list[Stage],
    rng: np.random.Generator,
    workers: int,
    days_in_time: float,
    deadline: Deadline,
) -> tuple[Run, Estimate, dict[str, FloatArray]]:
    """Our run and its cost, and each policy's mean cost up to each step. A small tree is walked in full.

    Otherwise the baselines run on a few more days, and count by their difference from ours there.
    """
    if path_count(stages) <= _WHOLE_TREE_PATHS:
        paths, weights = all_paths(stages)
        run = simulate(policy, outcomes.days(paths), workers)
        ours, paired = weights @ run.cost, run.cost
        cost = Estimate(*[float(ours.sum())] * 3)
    else:
        count, columns = len(stages[0].nodes), sum(len(stage.program.costs) for stage in stages)
        affordable = _OWN_SHARE_OF_TIME * days_in_time
        size = int(min(_SIMULATED_COLUMNS // (_BATCHES * columns), _MOST_BATCH_DAYS, affordable / _BATCHES))
        size = count * max(size // count, 1) if count <= _MOST_BATCH_DAYS else max(size, 10)
        batches = int(np.clip(affordable / size, _LEAST_BATCHES, _BATCHES))
        paths = np.vstack([sample_paths(stages, size, rng) for _ in range(batches)])
        few = min(count * -(-_RIVAL_DAYS // count), size)
        paths, weights = np.vstack([sample_paths(stages, few, rng), paths]), np.full(few, 1 / few)
        whole = simulate(policy, outcomes.days(paths), workers)
        run, paired = Run._make(each[few:] for each in whole), whole.cost[:few]
        ours, cost = run.cost.mean(axis=0), mean_interval(run.totals.reshape(batches, -1).mean(axis=1))
    days, shift = outcomes.days(paths[: len(weights)]), ours - weights @ paired
    is_additive = not outcomes.memory.persistence.any() and outcomes.nodes.max() == 0  # then one hypercube is exact
    means = {OURS: ours} | {
        name: weights @ simulate(rival, days, workers).cost + (0 if name == "no-battery" and is_additive else shift)
        for name, rival in rivals.items()
        if name == "no-battery" or not deadline.passed
    }
    perfect = np.array([weights @ perfect_costs(policy.grid, policy.memory, days) + shift.sum()])
    return run, cost, {name: costs.cumsum() for name, costs in means.items()} | {"perfect": perfect}


def _real_days(site: SiteData, horizon: Horizon, first: dt.date | None, last: dt.date | None) -> Days | None:
    """Those that were measured throughout and have the planned day's length."""
    found = []
    if first is not None and dated_series(site):
        horizons = (horizon_of(site, day) for day in checked_days(first, last or first))
        found = [
            day for each in horizons if each.time.steps == horizon.time.steps and (day := measured_day(site, each))
        ]
    if last is not None and not found:
        raise InputError(
            f"No day up to {last} can be replayed. That takes a measured file for each series that is not certain."
        )
    return Days(*map(np.concatenate, zip(*found, strict=True))) if found else None


def _trial(policy: CutPolicy, rivals: dict[str, StepPolicy], days: Days, workers: int) -> Trial:
    costs = {name: float(simulate(rival, days, workers).totals.mean()) for name, rival in rivals.items()}
    costs["perfect"] = float(perfect_costs(policy.grid, policy.memory, days).mean())
    return Trial(days=len(days.demand_kw), cost=float(simulate(policy, days, workers).totals.mean()), baselines=costs)


def _warnings(solution: Solution, outcomes: Outcomes, run: Run, options: SolveOptions) -> list[str]:
    grid, warnings = solution.policy.grid, []
    if not solution.training.has_converged:
        warnings.append(
            f"The time limit came before the policy was shown to be within {100 * options.gap:g} % of the bound."
        )
    if solution.is_bound_sampled:
        warnings.append("The two-stage bound comes from a sample of whole days, so it is an estimate.")
    is_lossy = (grid.of_batteries("charge_efficiency") * grid.of_batteries("discharge_efficiency") < 1).any()
    if outcomes.memory.persistence.any():
        warnings += _persistence_doubts(solution, run, options)
    if outcomes.price_per_kwh.min() < 0 and is_lossy:
        warnings.append(
            "Prices can be negative, so the bound is from a relaxation that burns energy by charging and "
            "discharging at once. The policy never does."
        )
    if (unserved_kwh := grid.time.step_hours * run.unserved_kw.sum(axis=1).mean()) > 1e-6:
        warnings.append(
            f"{unserved_kwh:,.4g} kWh of load go unserved on a mean day, most at "
            f"{grid.time.labels()[run.unserved_kw.mean(axis=0).argmax()]}, at {grid.unserved_cost_per_kwh:.4g} per kWh."
        )
    missing_kwh = np.maximum(grid.of_batteries("final_kwh") - run.soc_kwh[:, -1], 0).sum(axis=1).mean()
    if missing_kwh > 1e-3 * (1 + grid.of_batteries("capacity_kwh").sum()):
        warnings.append(
            f"The load comes before final_soc, which is missed by {missing_kwh:,.3g} kWh on a mean day. The cost "
            f"counts {grid.missing_cost_per_kwh.max():.4g} for each such kWh."
        )
    return warnings


def _persistence_doubts(solution: Solution, run: Run, options: SolveOptions) -> list[str]:
    bound, doubts = solution.lower_bound, []
    if mean_interval(run.totals).low - bound > (0.01 + options.gap) * abs(bound) and solution.training.has_converged:
        doubts.append(
            "The bound lets a persisting error be shed or spilt more freely than it can be, and is loose here."
        )
    is_supply = np.array(solution.policy.grid.roles) != "load"
    if np.maximum(run.drawn_kw[..., is_supply], 0.0).sum() > 0.005 * np.abs(run.drawn_kw).sum():
        doubts.append(
            "A persisting error takes solar or wind below zero on some simulated days, where it counts as load."
        )
    return doubts
