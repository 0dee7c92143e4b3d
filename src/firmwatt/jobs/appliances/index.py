"""The index policy: each appliance's gain from starting now, and a knapsack on those gains.

The bound's tolls price only the *mean* load, and are zero wherever the limit binds by chance alone. So the gains are
then refined. Simulation gives the tolls that an appliance really meets, with the times it does not fit, and each
appliance is solved again against those.
"""

import numpy as np

from firmwatt.jobs.appliances import pairs
from firmwatt.jobs.appliances.choice import KNAPSACK
from firmwatt.jobs.appliances.household import RUNNING, Household
from firmwatt.jobs.appliances.policy import StartPolicy
from firmwatt.jobs.appliances.simulation import World, first_key, record_tolls, simulate
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.jit import compiled, in_threads

_ROUNDS = 8
_SAMPLED_CELLS = 3_000_000
_RUN_RANGE = (20, 3000)
_DAMPING = 0.5
_PRIOR_RUNS = 20  # what the runs in other situations count for, together


@compiled
def _mean_where(tolls: FloatArray, situations: IntArray, situation: int, gain: float) -> float:
    """The mean toll of running on, or the mean saving from starting. The runs in the same situation count most."""
    total, weights, other = 0.0, 0.0, _PRIOR_RUNS / len(tolls)
    for run, toll in enumerate(tolls):
        weight = 1.0 if min(situations[run], 1) == situation else other
        total += weight * (max(toll, -1 - toll) if situation == RUNNING else max(gain - toll, 0.0) * (toll >= 0))
        weights += weight
    return total / weights


@compiled
def _gains_against(
    world: World, waiting_costs: FloatArray, power_kw: FloatArray, tolls: FloatArray, situations: IntArray
) -> FloatArray:
    (steps, count, waits), gains = waiting_costs.shape, np.empty_like(waiting_costs)
    for each in range(count):
        idle, running, waiting = 0.0, 0.0, np.zeros(waits)
        for step in range(steps - 1, -1, -1):
            finish, request = world.finish_probability[step, each], world.request_probability[step, each]
            met, own = tolls[step, each], situations[step, each]
            run_on = world.price_per_kw[step] * power_kw[each] + finish * idle + (1 - finish) * running
            idle, running = request * waiting[0] + (1 - request) * idle, run_on + _mean_where(met, own, RUNNING, 0.0)
            for waited in range(waits):
                stay = waiting_costs[step, each, waited] + waiting[min(waited + 1, waits - 1)]
                gains[step, each, waited] = stay - run_on
                waiting[waited] = stay - _mean_where(met, own, min(waited, 1), stay - run_on)
    return gains


def index_policy(home: Household, gains: FloatArray, seed: int, deadline: Deadline, effort: float = 1.0) -> StartPolicy:
    """`gains` are those under the bound's tolls. The best round on the training runs is kept."""
    world, costs, key = World.of(home), home.waiting_costs(), first_key(seed, 1)
    runs, tried = int(np.clip(effort * _SAMPLED_CELLS // home.delay_cost.size, *_RUN_RANGE)), []
    for _ in range(_ROUNDS):
        policy = StartPolicy(home, KNAPSACK, gains)
        tolls, situations, cost = _tolls_under(policy, world, runs, key)
        tried.append((cost, policy))
        if deadline.passed or not tolls.any():
            break
        gains = gains + _DAMPING * (_gains_against(world, costs, home.power_kw, tolls, situations) - gains)
    best = min(tried, key=lambda each: each[0])[1]
    if effort < 1 or not (tolls.any() and pairs.suits(home)):
        return best
    paired = pairs.pair_policy(home, situations, seed, deadline) or best
    return min(best, paired, key=lambda policy: simulate(policy, 2 * runs, key).cost.mean())


def _tolls_under(policy: StartPolicy, world: World, runs: int, key: int) -> tuple[FloatArray, IntArray, float]:
    tolls, costs, rule = np.zeros((*world.delay_cost.shape, runs)), np.zeros(runs), policy.rule
    situations = np.empty(tolls.shape, np.int64)
    in_threads(
        lambda first, past_last: record_tolls(rule, world, key, first, past_last, tolls, situations, costs),
        runs,
        world.delay_cost.size,
    )
    return tolls, situations, float(costs.mean())
