"""The dynamic program under rules (the thesis's 4.32 and 4.37), and the search for its switch times and reference.

Beside the state of charge, it holds the last profile, the forfeit that is left, and the bin that the solar is in. The
last is beyond the thesis: cloud lasts, so the bins follow a Markov chain that is counted from the scenarios.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.feedin.policy import Choice, FeedinPolicy, Seen, simulate
from firmwatt.jobs.feedin.ruled_kernels import Step, best_choices, step_back
from firmwatt.jobs.feedin.terms import Rules, Run, Shape, Terms
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.policy import within
from firmwatt.model.storage import wear
from firmwatt.solvers.deadline import Deadline

_BIN_EDGES = (0.02, 0.05, 0.1, 0.18, 0.3, 0.45, 0.65, 0.85)  # of the solar's ranks; the dull days cause the breaches
_SEARCH_GRID, _GRID = (9, 10), (21, 28)  # states of charge and profiles
_SEARCH_DAYS = 300
_MOST_CELLS = 100_000_000
_FIRST_MOVES = (0.2, 2.0)  # a share of the highest reference, and hours


def _step_of(terms: Terms, shape: Shape, step: int, largest_kw: float) -> Step:
    rules = terms.rules
    assert rules is not None
    floor_kw, fall_kw, rise_kw = 0.0, np.inf, np.inf
    if step <= shape.first:
        fall_kw, rise_kw = 0.0, rules.ramp_kw
    if step >= shape.past_last:
        fall_kw, rise_kw = rules.ramp_kw, 0.0
    elif step >= shape.first or rules.penalty_per_kw is None:  # a profile must reach its plateau in time
        floor_kw = max(shape.reference_kw - rules.band_kw - max(shape.first - step, 0) * rules.ramp_kw, 0.0)
    pay_per_kw, penalty = (
        terms.time.step_hours * terms.price_per_kwh[step],
        np.nan if rules.penalty_per_kw is None else rules.penalty_per_kw,
    )
    top_kw = shape.reference_kw + rules.band_kw
    return Step._make(
        map(float, (floor_kw, top_kw, fall_kw, rise_kw, largest_kw, terms.export_limit_kw[step], pay_per_kw, penalty))
    )


@dataclass(frozen=True, eq=False)
class RuledPolicy(FeedinPolicy):
    shape: Shape
    largest_kw: float
    edges_kw: FloatArray  # steps x the solar that parts the bins
    values: FloatArray  # steps x bins x a table, after the step's choice

    def choose(self, step: int, seen: Seen) -> Choice:
        terms, bins = self.terms, np.searchsorted(self.edges_kw[step], seen.solar_kw)
        states, limits_now = np.column_stack(seen[:3]), _step_of(terms, self.shape, step, self.largest_kw)
        return Choice(*best_choices(terms.storage, limits_now, self.values[step], bins, states, seen.forfeit_steps))

    def _previous_kw(self, step: int, given_kw: float | None) -> float:
        before = _step_of(self.terms, self.shape, step - 1, self.largest_kw)
        span_kw = (before.floor_kw - 1e-6, before.top_kw + 1e-6) if np.isnan(before.penalty_per_kw) else (0.0, np.inf)
        return max(within(given_kw, "previous_kw", *span_kw), 0.0)


class _Chain:
    """The solar's bins in each step, and how one leads to the next."""

    def __init__(self, solar_kw: FloatArray) -> None:
        count = len(solar_kw)
        cuts = np.unique(np.clip(np.round(count * np.array(_BIN_EDGES)), 1, count).astype(np.int64))
        cuts = cuts[cuts < count]
        ordered_kw, sizes = np.sort(solar_kw, axis=0), np.diff([0, *cuts, count])
        self.edges_kw = np.ascontiguousarray((ordered_kw[cuts - 1] + ordered_kw[cuts]).T / 2)
        self.solars_kw = np.ascontiguousarray((np.add.reduceat(ordered_kw, [0, *cuts]) / sizes[:, None]).T)
        bins = np.searchsorted(cuts, solar_kw.argsort(axis=0, kind="stable").argsort(axis=0), side="right")
        self.chances = np.zeros((solar_kw.shape[1], len(sizes), len(sizes)), np.float32)  # into each step
        for step in range(1, solar_kw.shape[1]):
            np.add.at(self.chances[step], (bins[:, step - 1], bins[:, step]), 1 / sizes[bins[:, step - 1]])
            if ordered_kw[0, step - 1] == ordered_kw[-1, step - 1]:  # the night tells nothing
                self.chances[step] = sizes / count


def _solve(terms: Terms, rules: Rules, chain: _Chain, shape: Shape, grid: tuple[int, int]) -> RuledPolicy:
    battery, steps, bins = terms.battery, terms.time.steps, chain.solars_kw.shape[1]
    largest_kw, (socs, profiles) = shape.reference_kw + rules.band_kw + 1e-9, grid
    if rules.penalty_per_kw is not None and rules.penalty_per_kw < terms.time.step_hours * terms.price_per_kwh.max():
        largest_kw, profiles = (
            max(largest_kw, chain.solars_kw.max() + battery.discharge_kw),
            2 * profiles,
        )  # it pays to overshoot
    socs = socs if battery.capacity_kwh else 2
    value = np.empty((steps, bins, rules.forfeit_steps, socs, profiles), np.float32)
    value[-1] = terms.closing_value(np.linspace(battery.min_kwh, battery.max_kwh, socs))[:, None]
    storage, before = terms.storage, np.empty_like(value[0])
    for step in range(steps - 1, 0, -1):
        step_back(storage, _step_of(terms, shape, step, largest_kw), value[step], chain.solars_kw[step], before)
        value[step - 1] = (chain.chances[step] @ before.reshape(bins, -1)).reshape(before.shape)
    return RuledPolicy(terms, shape, largest_kw, chain.edges_kw, value)  # type: ignore[arg-type]


def _mean_value(terms: Terms, rules: Rules, shape: Shape, run: Run) -> float:
    """What the search maximises. The checker would be too slow here, and settles the winner."""
    hours, paid_kw, costs = terms.time.step_hours, run.delivered_kw, wear(terms.storage, run.battery_kw)
    if rules.penalty_per_kw is None:
        breaches = np.pad(
            run.delivered_kw < run.profile_kw - rules.slack_kw, ((0, 0), (rules.forfeit_steps, 0))
        ).cumsum(axis=1)
        paid_kw = paid_kw * (breaches[:, rules.forfeit_steps :] == breaches[:, : -rules.forfeit_steps])
    else:
        floor_kw, top_kw, fall_kw, rise_kw = np.array(
            [_step_of(terms, shape, step, 0.0)[:4] for step in range(terms.time.steps)]
        ).T
        change_kw = np.diff(paid_kw, axis=1, prepend=0.0)
        excesses_kw = [floor_kw - paid_kw, paid_kw - top_kw, -change_kw - fall_kw, change_kw - rise_kw, 0 * paid_kw]
        costs += rules.penalty_per_kw * np.max(excesses_kw, axis=0)
    return float(
        (hours * paid_kw @ terms.price_per_kwh - costs.sum(axis=1) + terms.closing_value(run.soc_kwh[:, -1])).mean()
    )


def _lawful(rules: Rules, steps: int, reference_kw: float, first: float, past_last: float) -> Shape:
    """The nearest shape that the rules allow, and whose plateau the ramp can reach."""
    latest = rules.last_switch(steps)
    first = int(
        np.clip(
            round(first / rules.switch_steps) * rules.switch_steps, rules.switch_steps, latest - rules.plateau_steps
        )
    )
    past_last = int(
        np.clip(round(past_last / rules.switch_steps) * rules.switch_steps, first + rules.plateau_steps, latest)
    )
    highest_kw = min(rules.max_reference_kw, rules.band_kw + (first + 1) * rules.ramp_kw)
    return Shape(float(np.clip(round(reference_kw, 6), 0.0, highest_kw)), first, past_last)


def _first_shapes(terms: Terms, rules: Rules, solar_kw: FloatArray) -> Iterator[Shape]:
    """Plateaus over the hours in which the mean solar reaches them, and plateaus of the least length."""
    mean_kw = solar_kw.mean(axis=0)
    for share in (1.0, 0.65, 0.35):
        reference_kw = share * min(rules.max_reference_kw, mean_kw.max())
        first, last = np.flatnonzero(mean_kw >= reference_kw)[[0, -1]]
        yield _lawful(rules, len(mean_kw), reference_kw, first, last + 1)
        yield _lawful(rules, len(mean_kw), reference_kw, (first + last - rules.plateau_steps) / 2, 0)


def solve_under_rules(terms: Terms, solar_kw: FloatArray, deadline: Deadline, hint: Shape | None = None) -> RuledPolicy:
    """A pattern search, which scores each shape by running its coarse policy on simulated days.

    It may start at `hint`.
    """
    rules, chain, steps = terms.rules, _Chain(solar_kw), terms.time.steps
    assert rules is not None
    cells = steps * chain.solars_kw.shape[1] * rules.forfeit_steps * _GRID[0] * _GRID[1]
    limits.require_at_most(cells, _MOST_CELLS, "states in the dynamic program", "Set a longer step_minutes.")
    days_kw = solar_kw[:: len(solar_kw) // _SEARCH_DAYS + 1]

    @functools.cache
    def score(shape: Shape) -> float:
        if deadline.passed and score.cache_info().currsize:
            return -np.inf
        return _mean_value(terms, rules, shape, simulate(_solve(terms, rules, chain, shape, _SEARCH_GRID), days_kw))

    best = max([*_first_shapes(terms, rules, solar_kw), *([hint] if hint else [])], key=score)
    for shrink in (1, 2, 4):
        move_kw = _FIRST_MOVES[0] * rules.max_reference_kw / shrink
        move = max(_FIRST_MOVES[1] / terms.time.step_hours / shrink, rules.switch_steps)
        moves = [
            each
            for each in itertools.product((0, 1, -1), repeat=3)
            if sum(map(abs, each)) == 1 or each[1] == each[2] != 0 == each[0]
        ]
        while True:
            near = (
                _lawful(
                    rules,
                    steps,
                    best.reference_kw + up * move_kw,
                    best.first + start * move,
                    best.past_last + end * move,
                )
                for up, start, end in moves
            )
            if (better := next((shape for shape in near if score(shape) > score(best) + 1e-9), None)) is None:
                break
            best = better
    return _solve(terms, rules, chain, best, _GRID)
