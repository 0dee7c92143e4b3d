"""The policies that look up the whole state: the exact dynamic program, and the approximate one."""

import functools
import math

import numpy as np

from firmwatt.jobs.appliances.bound import unlimited_gains
from firmwatt.jobs.appliances.choice import LOOK_UP, MOST_LOOKED_UP, Rule, new_scratch, start_some
from firmwatt.jobs.appliances.household import FITS_WITHIN_KW, IDLE, Household
from firmwatt.jobs.appliances.policy import StartPolicy
from firmwatt.jobs.appliances.simulation import World, first_key, pass_step
from firmwatt.model.arrays import IntArray
from firmwatt.model.errors import InputError, SolverError
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.jit import compiled

QUICK_CELLS = 4_000_000  # steps x states
MOST_CELLS = 60_000_000
_MOST_STATES = 8_000_000
_ADP_TABLE = 4_000_037  # a prime, since larger state spaces wrap round it
_ADP_STEPS = 2_000_000
_ADP_BATCHES = 20
_ADP_MEMORY = 5.0  # the first so many visits to a state count about alike, and later ones for less


def _sizes(home: Household) -> list[int]:
    """Idle, running, and each wait. All waits past the limit are one state."""
    return [steps + 3 for steps in home.max_delay_steps.tolist()]


def exact_cells(home: Household) -> float:
    return math.prod(_sizes(home)) * home.time.steps if len(home.names) <= MOST_LOOKED_UP else math.inf


def _strides(home: Household, table_size: int) -> IntArray:
    sizes = _sizes(home)
    return np.array([math.prod(sizes[after:]) % table_size for after in (*range(1, len(sizes) + 1), 0)], np.int64)


def is_table_whole(home: Household, size: int, strides: IntArray) -> bool:
    """Whether a table is as `solve_exact` or `solve_adp` makes it."""
    is_sized = size in (exact_cells(home), _ADP_TABLE)
    return is_sized and any(np.array_equal(strides, _strides(home, wrap)) for wrap in (size, 2**62))


def solve_exact(home: Household, deadline: Deadline) -> tuple[StartPolicy, float]:
    """The optimal policy and its expected cost. Transitions factor by appliance, so they apply one axis at a time."""
    sizes, steps, costs = _sizes(home), home.time.steps, home.waiting_costs()
    if exact_cells(home) > min(MOST_CELLS, _MOST_STATES * steps):
        raise InputError(
            f"{len(sizes)} appliances have about 1e{sum(map(math.log10, sizes)):.0f} states in each of {steps} steps, "
            f"too many for the method exact, which takes {MOST_CELLS:,} in all. Use --method index."
        )
    load_kw = functools.reduce(
        np.add.outer, (kw * (np.arange(size) == 1) for kw, size in zip(home.power_kw, sizes, strict=True))
    )
    table, values = np.empty((steps, *sizes), np.float32), np.zeros(sizes)
    for step in reversed(range(steps)):
        if deadline.passed:
            raise SolverError("The time limit came before the exact policy was found. Raise it, or use --method index.")
        for each, size in enumerate(sizes):
            later = np.moveaxis(values, each, 0)
            request, finish = home.request_probability[step, each], home.finish_probability[step, each]
            later[0], later[1] = (
                request * later[2] + (1 - request) * later[0],
                finish * later[0] + (1 - finish) * later[1],
            )
            for state in range(2, size):
                later[state] = later[min(state + 1, size - 1)] + costs[step, each, state - 2]
        values += home.price_per_kw[step] * load_kw
        table[step] = values - values.min()  # single precision is kept for the differences
        started = np.where(load_kw <= home.limit_kw[step] + FITS_WITHIN_KW, values, np.inf)
        for each in range(len(sizes)):
            along = np.moveaxis(started, each, 0)
            along[2:] = np.minimum(along[2:], along[1])
        values = np.minimum(values, started)
    policy = StartPolicy(home, LOOK_UP, np.zeros((steps, len(sizes), 1)), None, table.ravel(), _strides(home, 2**62))  # type: ignore[arg-type]
    return policy, float(values.flat[0])


@compiled
def _learn(rule: Rule, world: World, key: int, first: int, past_last: int, visits: IntArray) -> None:
    (steps, count), scratch = world.delay_cost.shape, new_scratch(rule)
    places, regrets = np.empty(steps, np.int64), np.empty(steps)
    for run in range(first, past_last):
        states = np.full(count, IDLE)
        for step in range(steps):
            here = key + (run * steps + step) * count
            regrets[step], places[step] = start_some(rule, step, states, here, scratch)
            pass_step(rule, world, step, states, here)
        change = 0.0
        for step in range(steps - 2, -1, -1):  # backwards, so that what one step learns reaches the one before
            place = places[step]
            change = (regrets[step + 1] + change - rule.table[place]) * _ADP_MEMORY / (2 * _ADP_MEMORY + visits[place])
            rule.table[place] += change
            visits[place] += 1


def solve_adp(home: Household, seed: int, deadline: Deadline) -> StartPolicy:
    """Forward sampling with a look-up table (section 2.3.3).

    The table is on the state after the decision, which spares the thesis's 40 samples for each choice. It holds only
    what the limit adds to the cost, so a state that was never visited is valued as if there were no limit.
    """
    if len(home.names) > MOST_LOOKED_UP:
        raise InputError(
            f"The method adp takes at most {MOST_LOOKED_UP} appliances, not {len(home.names)}. Use --method index."
        )
    size = int(min(exact_cells(home), _ADP_TABLE))
    policy = StartPolicy(home, LOOK_UP, unlimited_gains(home), None, np.zeros(size, np.float32), _strides(home, size))
    runs, visits = _ADP_STEPS // _ADP_BATCHES // home.time.steps, np.zeros(size, np.int64)
    for batch in range(_ADP_BATCHES):
        if not deadline.passed:
            _learn(policy.rule, World.of(home), first_key(seed, 2), batch * runs, (batch + 1) * runs, visits)
    return policy
