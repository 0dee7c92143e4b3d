"""What a solver's promise needs before it can be made."""

import numpy as np

from firmwatt.jobs.commit.audit import audited_feeder_run, is_feasible, least_cycling, surplus_by_bus_kw
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.replay import replay
from firmwatt.model.arrays import FloatArray


def deliverable(problem: CommitProblem, promise_kw: FloatArray) -> FloatArray:
    """A battery that returns to its minimum has less power left to charge with than the solver took it to have."""
    if problem.real_supply_kw is None or not is_feasible(problem):
        return promise_kw
    hours = problem.time.step_hours
    kept_kw = problem.real_supply_kw[replay(promise_kw, problem.supply_kw, problem.battery, hours).kept]
    shortfall_kw = replay(promise_kw, kept_kw, problem.strayed[0], hours).shortfall_kw.max(axis=0)
    return np.asarray(np.maximum(promise_kw - shortfall_kw, problem.lowest_promise_kw))


def useful_purchases(problem: CommitProblem, promise_kw: FloatArray, fills_battery: bool = False) -> FloatArray:
    """At a price of zero or less a purchase is free, so a solver takes all that it may.

    This cuts each to the most that any scenario takes. Every kept scenario stays kept.
    With `fills_battery`, whatever the battery can store counts as a use, as it does if another day follows.
    """
    is_free = (promise_kw < 0) & (problem.price_per_kwh <= 0)
    if not is_free.any():
        return promise_kw
    hours = problem.time.step_hours
    if problem.feeder is not None:
        spare_kw = surplus_by_bus_kw(problem.feeder, audited_feeder_run(problem.feeder, promise_kw, hours))[:, 0]
    elif fills_battery or problem.strayed:
        spare_kw = problem.supply_kw + replay(promise_kw, problem.supply_kw, problem.battery, hours).battery_kw
    else:
        spare_kw = problem.supply_kw + least_cycling(problem, promise_kw).battery_kw
    if problem.real_supply_kw is not None:
        real = replay(promise_kw, problem.real_supply_kw, problem.strayed[0], hours)
        spare_kw = np.minimum(spare_kw, problem.real_supply_kw + real.battery_kw)
    return np.where(is_free, np.clip(spare_kw.min(axis=0, initial=0.0), promise_kw, 0.0), promise_kw)
