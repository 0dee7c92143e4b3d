"""The compiled simulator. Its random numbers depend only on the seed, the run, the step and the appliance."""

from typing import NamedTuple

import numpy as np

from firmwatt.jobs.appliances.choice import Rule, chance, knapsack, line_up, new_scratch, start_some
from firmwatt.jobs.appliances.household import FITS_WITHIN_KW, IDLE, RUNNING, Household
from firmwatt.jobs.appliances.policy import StartPolicy
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.jit import compiled, compiled_leaf, in_threads

_RUNS_PER_BLOCK = 50  # loads are summed by block, so that the sums do not depend on the threads
_TOLL_NODES = 8


class World(NamedTuple):
    price_per_kw: FloatArray
    delay_cost: FloatArray
    late_cost: FloatArray
    request_probability: FloatArray
    finish_probability: FloatArray

    @classmethod
    def of(cls, home: Household) -> "World":
        return cls(*(getattr(home, name) for name in cls._fields))


class Runs(NamedTuple):
    energy_cost: FloatArray
    waiting_cost: FloatArray
    peak_kw: FloatArray
    starts_past_limit: FloatArray
    mean_load_kw: FloatArray  # by step

    @property
    def cost(self) -> FloatArray:
        return self.energy_cost + self.waiting_cost


def first_key(seed: int, stream: int) -> int:
    """Training and testing use different streams."""
    return int(np.random.default_rng([seed, stream]).integers(2**61))


@compiled_leaf
def pass_step(rule: Rule, world: World, step: int, states: IntArray, key: int) -> tuple[float, float, float]:
    """Move every appliance on. Returns the step's load, its cost of waiting, and the power that runs on."""
    load_kw, waiting_cost, carried_kw = 0.0, 0.0, 0.0
    for each, state in enumerate(states):
        if state == IDLE:
            states[each] = 0 if chance(key + each) < world.request_probability[step, each] else IDLE
        elif state == RUNNING:
            load_kw += rule.power_kw[each]
            if chance(key + each) < world.finish_probability[step, each]:
                states[each] = IDLE
            else:
                carried_kw += rule.power_kw[each]
        else:
            waiting_cost += (
                world.delay_cost[step, each] if state < rule.max_delay_steps[each] else world.late_cost[step, each]
            )
            states[each] += 1
    return load_kw, waiting_cost, carried_kw


@compiled
def _simulate(
    rule: Rule, world: World, key: int, first: int, past_last: int, totals: FloatArray, loads_kw: FloatArray
) -> None:
    (steps, count), scratch = world.delay_cost.shape, new_scratch(rule)
    for run in range(first, past_last):
        states, carried_kw = np.full(count, IDLE), 0.0
        for step in range(steps):
            here = key + (run * steps + step) * count
            start_some(rule, step, states, here, scratch)
            before_kw = carried_kw
            load_kw, waiting_cost, carried_kw = pass_step(rule, world, step, states, here)
            totals[0, run] += world.price_per_kw[step] * load_kw
            totals[1, run] += waiting_cost
            totals[2, run] = max(totals[2, run], load_kw)
            totals[3, run] += load_kw > max(rule.limit_kw[step], before_kw) + 1e3 * FITS_WITHIN_KW
            loads_kw[run // _RUNS_PER_BLOCK, step] += load_kw


def simulate(policy: StartPolicy, runs: int, key: int) -> Runs:
    home, blocks = policy.home, -(-runs // _RUNS_PER_BLOCK)
    rule, world, totals, loads_kw = (
        policy.rule,
        World.of(home),
        np.zeros((4, runs)),
        np.zeros((blocks, home.time.steps)),
    )

    def run_blocks(first: int, past_last: int) -> None:
        _simulate(rule, world, key, first * _RUNS_PER_BLOCK, min(past_last * _RUNS_PER_BLOCK, runs), totals, loads_kw)

    in_threads(run_blocks, blocks, _RUNS_PER_BLOCK * home.delay_cost.size)
    return Runs(totals[0], totals[1], totals[2], totals[3], loads_kw.sum(axis=0) / runs)


@compiled
def record_tolls(
    rule: Rule,
    world: World,
    key: int,
    first: int,
    past_last: int,
    tolls: FloatArray,
    situations: IntArray,
    costs: FloatArray,
) -> None:
    """Fill in steps x appliances x runs: the gain of others that each appliance would displace by running.

    Where it would not fit, the entry is -1 less that toll. `situations` is its own state then.
    """
    (steps, count), scratch = world.delay_cost.shape, new_scratch(rule)
    gains, weights_kw, largest_kw = np.empty(count), np.empty(count), 0.0
    for power_kw in rule.power_kw:
        largest_kw = max(largest_kw, power_kw)
    for run in range(first, past_last):
        states = np.full(count, IDLE)
        for step in range(steps):
            here = key + (run * steps + step) * count
            wanting, room_kw = line_up(rule, step, states, here, scratch)
            for each in range(count):
                situations[step, each, run] = states[each]
            spare_kw = room_kw - scratch.weights_kw[:wanting].sum()
            for each in range(count if spare_kw < largest_kw else 0):
                power_kw = rule.power_kw[each]
                if power_kw <= spare_kw:
                    continue
                own_room_kw, others = room_kw + power_kw * (states[each] == RUNNING), 0
                for at in range(wanting):
                    if scratch.candidates[at] != each:
                        gains[others], weights_kw[others], others = (
                            scratch.gains[at],
                            scratch.weights_kw[at],
                            others + 1,
                        )
                toll = knapsack(gains, weights_kw, others, own_room_kw, scratch.taken, _TOLL_NODES)
                toll = max(
                    toll - knapsack(gains, weights_kw, others, own_room_kw - power_kw, scratch.taken, _TOLL_NODES), 0.0
                )
                tolls[step, each, run] = toll if power_kw <= own_room_kw else -1 - toll
            start_some(rule, step, states, here, scratch)
            load_kw, waiting_cost, _ = pass_step(rule, world, step, states, here)
            costs[run] += world.price_per_kw[step] * load_kw + waiting_cost
