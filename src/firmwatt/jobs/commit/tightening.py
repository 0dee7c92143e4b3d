"""`confidence`: plan more cautiously until unseen scenarios vouch for the asked reliability."""

import bisect
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.jobs.commit.audit import failures_at_least
from firmwatt.jobs.commit.holdout import Holdout
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.validation import Validation, replan
from firmwatt.model.errors import InputError
from firmwatt.uncertainty.intervals import share_interval

_RISK_LEVELS = 40
_MARGINS = 0.05 * 1.3 ** np.arange(22)  # up to 12 standard deviations


@dataclass(frozen=True)
class Caution:
    """Allow fewer failures; and once none is allowed, lower every scenario by a margin of standard deviations."""

    reliability: float
    margin: float = 0.0

    def applied_to(self, problem: CommitProblem) -> CommitProblem:
        supply_kw = problem.supply_kw
        if self.margin:
            lowered_kw = supply_kw - self.margin * supply_kw.std(axis=0)
            supply_kw = np.maximum(lowered_kw, np.where(supply_kw.min(axis=0) < 0, -np.inf, 0.0))
        return replace(problem, supply_kw=supply_kw, reliability=self.reliability)


def vouches(validation: Validation, reliability: float) -> bool:
    return validation.low is not None and validation.low >= reliability


def cautions_to_try(problem: CommitProblem, holdout: Holdout) -> Iterator[Caution]:
    """The least caution that passes with quick plans, found by bisection, and then each greater one."""
    risks = np.linspace(1 - problem.reliability, 0, min(problem.allowed_failures, _RISK_LEVELS) + 1)
    ladder = [Caution(1 - float(risk)) for risk in risks] + [Caution(1.0, float(margin)) for margin in _MARGINS]

    @functools.cache
    def is_infeasible(caution: Caution) -> bool:
        return failures_at_least(tightened := caution.applied_to(problem)) > tightened.allowed_failures

    def passes(caution: Caution) -> bool:
        validation = holdout.judge(problem, lambda fitted: replan(caution.applied_to(fitted)))
        _require_enough_trials(validation, problem.reliability, holdout.confidence)
        return vouches(validation, problem.reliability)

    ladder = ladder[: bisect.bisect_left(ladder, True, key=is_infeasible)]
    yield from ladder[bisect.bisect_left(ladder, True, key=passes) :]


def _require_enough_trials(validation: Validation, reliability: float, confidence: float) -> None:
    if validation.trials and share_interval(validation.trials, validation.trials, confidence)[0] >= reliability:
        return
    needed = (
        f"at least {np.ceil(np.log((1 - confidence) / 2) / np.log(reliability)):,.0f}" if reliability < 1 else "endless"
    )
    raise InputError(
        f"Showing a reliability of {reliability:g} with a confidence of {confidence:g} takes {needed} unseen "
        "scenarios, "
        f"and there are {validation.trials:,}. Give more, or lower one of the two."
    )
