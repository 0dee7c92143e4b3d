"""How well a promise holds out of sample."""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from firmwatt.jobs.commit.fast.solve import search_promise
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.replay import CAUSES, Replay, first_failures, replay
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.deadline import Deadline
from firmwatt.uncertainty.intervals import share_interval

Planner = Callable[[CommitProblem], FloatArray]

# Not the user's time limit: re-plans cut short would be timid, and look more reliable than the plan is.
_REPLAN_SECONDS = 30
FOLDS = 5
ENOUGH_TRIALS = 20_000  # these give an interval of 0.3 points either way at 95 %


@dataclass(frozen=True, eq=False, kw_only=True)
class Validation:
    """The share of unseen days or scenarios that were kept, with its exact two-sided interval at `confidence`.

    `method` says where they came from: "replay" of real days, "validate_on", "fresh draws" or "cross-validation".
    It is "none", and the three shares are None, if the supply is certain.
    """

    method: str
    kept: int
    trials: int
    confidence: float = 0.95
    _failures: FloatArray = field(repr=False)  # cause x step of the first miss
    _days: dict[dt.date, bool] = field(default_factory=dict, repr=False)  # of a replay, and whether each was kept

    @property
    def reliability(self) -> float | None:
        return self.kept / self.trials if self.trials else None

    @property
    def low(self) -> float | None:
        return share_interval(self.kept, self.trials, self.confidence)[0] if self.trials else None

    @property
    def high(self) -> float | None:
        return share_interval(self.kept, self.trials, self.confidence)[1] if self.trials else None


def validate(
    problem: CommitProblem, trials: Iterable[tuple[FloatArray, FloatArray]], method: str, confidence: float
) -> Validation:
    """Each trial is a promise and the scenarios to replay it on."""
    kept, total, failures = 0, 0, np.zeros((len(CAUSES), problem.time.steps))
    for promise_kw, supply_kw in trials:
        run = replay(promise_kw, supply_kw, problem.battery, problem.time.step_hours)
        kept, total = kept + int(run.kept.sum()), total + len(supply_kw)
        failures += first_failures(run, problem.battery)
    return Validation(
        method=method if total else "none", kept=kept, trials=total, confidence=confidence, _failures=failures
    )


def from_record(problem: CommitProblem, record: list[tuple[dt.date, Replay]]) -> Validation:
    """A real day is kept if every step was delivered."""
    days = {day: not run.missed.any() for day, run in record}
    failures = np.zeros((len(CAUSES), problem.time.steps))
    for day, run in record:
        if not days[day]:
            cause, step = np.argwhere(first_failures(run, problem.battery))[0]
            failures[cause, min(step, problem.time.steps - 1)] += 1  # the day may have had 25 hours
    return Validation(method="replay", kept=sum(days.values()), trials=len(days), _failures=failures, _days=days)


def replan(problem: CommitProblem) -> FloatArray:
    return search_promise(problem, Deadline(_REPLAN_SECONDS))


def fold_numbers(problem: CommitProblem, shuffle_seed: int | None) -> IntArray:
    """With no seed the folds are runs of neighbours, as they must be for days whose weather is alike.

    Copies of a scenario stay together, or the plan would have seen them.
    """
    _, first_seen, copy_of = np.unique(fingerprints(problem.supply_kw), return_index=True, return_inverse=True)
    distinct = len(first_seen)
    rank = (
        np.argsort(np.argsort(first_seen))
        if shuffle_seed is None
        else np.random.default_rng(shuffle_seed).permutation(distinct)
    )
    return np.asarray((rank * min(FOLDS, distinct) // distinct)[copy_of])


def folds(
    problem: CommitProblem, planner: Planner, shuffle_seed: int | None, deadline: Deadline
) -> list[tuple[FloatArray, FloatArray]]:
    """Cross-validation: plan again without each fifth of the scenarios, and pair that plan with the fifth."""
    fold_of = fold_numbers(problem, shuffle_seed)
    trials: list[tuple[FloatArray, FloatArray]] = []
    for fold in range(fold_of.max() + 1 if fold_of.any() else 0):
        if sum(len(supply_kw) for _, supply_kw in trials) < ENOUGH_TRIALS and not (trials and deadline.passed):
            trials.append((planner(problem.on_scenarios(fold_of != fold)), problem.supply_kw[fold_of == fold]))
    return trials


def fingerprints(supply_kw: FloatArray) -> np.ndarray[tuple[int, ...], np.dtype[np.uint64]]:
    """A hash of each scenario, blind to rounding past single precision."""
    weights = np.random.default_rng(0).integers(1, 2**63, supply_kw.shape[1], dtype=np.uint64)
    return np.asarray((supply_kw + 0.0).astype(np.float32).view(np.uint32) @ weights)


def unseen(holdout_kw: FloatArray, fitted_kw: FloatArray) -> FloatArray:
    """The held-out scenarios, less copies of fitted ones."""
    fitted, held = fingerprints(fitted_kw), fingerprints(holdout_kw)
    # Where scenarios repeat anyway, as draws of a few outcomes do, a copy is a fair draw.
    repeats_anyway = len(np.unique(fitted)) < 0.9 * len(fitted) and not np.array_equal(fitted, held)
    return holdout_kw if repeats_anyway else holdout_kw[~np.isin(held, fitted)]
