"""A correction to the indexes of a few appliances, for how each pair gets in the other's way.

With few appliances, it matters which ones are waiting and running, and a gain for each alone cannot see that. So what
the limit adds to the later cost is fitted as a sum over pairs, step by step from the end, on sampled states.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from firmwatt.jobs.appliances.bound import unlimited_gains
from firmwatt.jobs.appliances.choice import BY_PAIRS, Rule, new_scratch, start_some
from firmwatt.jobs.appliances.household import FITS_WITHIN_KW, RUNNING, Household
from firmwatt.jobs.appliances.policy import StartPolicy
from firmwatt.jobs.appliances.simulation import World, first_key, pass_step
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.jit import compiled, in_threads

MOST_APPLIANCES = 8
_MOST_STATES = 200  # of all the appliances, added up
_SAMPLES = 1_000_000  # of next states, over the horizon
_RIDGE = 1.5
_STIRRED = 0.35  # appliances in each sample that are set waiting at random, so that rare long waits are seen too


def suits(home: Household) -> bool:
    return len(home.names) <= MOST_APPLIANCES and (home.max_delay_steps + 3).sum() <= _MOST_STATES


@compiled
def _mean_regrets(
    rule: Rule, world: World, step: int, afters: IntArray, draws: IntArray, key: int, regrets: FloatArray
) -> None:
    """For each state after a decision, what the limit costs from the next step on."""
    scratch = new_scratch(rule)
    for row in range(len(afters)):
        for _ in range(draws[row]):
            states = afters[row].copy()
            pass_step(rule, world, step, states, key)
            key += len(states)
            regrets[row] += start_some(rule, step + 1, states, 0, scratch)[0] / draws[row]


def _afters(home: Household, step: int, states: IntArray, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
    """The distinct states that random choices lead to, and how often each came up."""
    is_stirred = rng.random(states.shape) < _STIRRED / states.shape[1]
    states = np.where(is_stirred, rng.integers(0, home.max_delay_steps + 1, states.shape), states)
    starts = (states >= 0) & (rng.random(states.shape) < 0.5)
    fits = ((states == RUNNING) | starts) @ home.power_kw <= home.limit_kw[step] + FITS_WITHIN_KW
    afters = np.where(starts & fits[:, None], RUNNING, np.minimum(states, home.max_delay_steps))
    return np.unique(afters, axis=0, return_counts=True)


def pair_policy(home: Household, visited: IntArray, seed: int, deadline: Deadline) -> StartPolicy | None:
    """`visited` is steps x appliances x runs of states under a good policy. None if time runs out."""
    (steps, count, _), sizes = visited.shape, home.max_delay_steps + 3
    offsets, width = np.append(sizes.cumsum() - sizes, sizes.sum()), int(sizes.sum())
    table = np.zeros((steps, width * width), np.float32)
    policy = StartPolicy(home, BY_PAIRS, unlimited_gains(home), None, table.ravel(), offsets)  # type: ignore[arg-type]
    rng, world, (firsts, seconds) = np.random.default_rng([seed, 3]), World.of(home), np.triu_indices(count)
    for step in reversed(range(steps - 1)):
        if deadline.passed:
            return None
        afters, visits = _afters(home, step, visited[step].T, rng)
        weights = np.sqrt(visits)
        draws = np.ceil(_SAMPLES / steps * weights / weights.sum()).astype(np.int64)
        regrets = _regrets(policy.rule, world, step, afters, draws, first_key(seed, 4 + step))
        places = afters + 2 + offsets[:-1]
        cells = places[:, firsts] * width + places[:, seconds]
        table[step] = _fitted(cells, regrets - np.average(regrets, weights=visits), weights, width * width)
    return policy


def _regrets(rule: Rule, world: World, step: int, afters: IntArray, draws: IntArray, key: int) -> FloatArray:
    regrets = np.zeros(len(afters))

    def work(first: int, past_last: int) -> None:
        _mean_regrets(
            rule,
            world,
            step,
            afters[first:past_last],
            draws[first:past_last],
            key + int(draws[:first].sum()) * afters.shape[1],
            regrets[first:past_last],
        )

    in_threads(work, len(afters), 100 * int(draws.mean()))
    return regrets


def _fitted(cells: IntArray, regrets: FloatArray, weights: FloatArray, size: int) -> FloatArray:
    """Ridge regression, done twice. The second time, crowded states that no pairs can describe count for less."""
    starts = cells.shape[1] * np.arange(len(cells) + 1)
    features = sparse.csr_array((np.ones(cells.size), cells.ravel(), starts), (len(cells), size))
    scales = weights
    for _ in range(2):
        entries = lsqr(features * scales[:, None], scales * regrets, _RIDGE, iter_lim=100)[0]
        misses = np.abs(features @ entries - regrets)
        scales = weights / np.sqrt(1 + misses / (np.average(misses, weights=weights**2) + 1e-12))
    return np.asarray(entries)
