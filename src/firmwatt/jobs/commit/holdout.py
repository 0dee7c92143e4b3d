"""Find scenarios that a plan has not seen, in the best way that its site allows."""

from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.jobs.commit.validation import ENOUGH_TRIALS, Planner, Validation, folds, unseen, validate
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.horizon import Horizon
from firmwatt.model.series import Scenarios
from firmwatt.model.site import SiteData
from firmwatt.solvers.deadline import Deadline
from firmwatt.uncertainty.outlook import Outlook, is_uncertain, net_supply, outlook_of


@dataclass(frozen=True, eq=False)
class Holdout:
    """Unseen scenarios of the supply, or None where the plan's own must be cross-validated."""

    method: str
    supply_kw: FloatArray | None = None
    shuffle_seed: int | None = None  # None keeps neighbouring scenarios in one fold
    confidence: float = 0.95
    seconds: float = np.inf  # after which no further fold is planned

    def judge(self, problem: CommitProblem, planner: Planner, promise_kw: FloatArray | None = None) -> Validation:
        """`promise_kw` is the planner's answer to the whole problem, if that is at hand."""
        if self.supply_kw is None:
            trials = folds(problem, planner, self.shuffle_seed, Deadline(self.seconds))
        else:
            supply_kw = problem.with_supply(self.supply_kw).supply_kw
            trials = [(planner(problem) if promise_kw is None else promise_kw, supply_kw)]
        return validate(problem, trials, self.method, self.confidence)


def find_holdout(
    site: SiteData, horizon: Horizon, outlook: Outlook, rng: np.random.Generator
) -> tuple[Holdout, list[str]]:
    """The holdout, and any warning about it."""
    settings = site.settings(CommitSettings)
    confidence, warnings = settings.confidence or 0.95, []
    if (given := settings.validate_on) is not None:
        given_kw = _given_supply(site, horizon.lay(given.table, "validate_on", given.step_minutes), outlook)
        fresh_kw = unseen(given_kw, outlook.supply_kw)
        if seen := len(given_kw) - len(fresh_kw):
            warnings.append(
                f"{seen:,} of the {len(given_kw):,} scenarios in validate_on are in the plan's own sample, and do "
                "not count."
            )
        if len(fresh_kw):
            return Holdout("validate_on", fresh_kw, confidence=confidence), warnings
    sources = [part.source for part in site.supply if is_uncertain(part)]
    has_table = any(isinstance(source, Scenarios) for source in sources)
    has_days = site.has_supply_history and site.scenario_model == "analogues"
    if sources and not has_table and not has_days:
        count = min(ENOUGH_TRIALS, limits.PLAN_CELLS // horizon.time.steps)
        return Holdout("fresh draws", outlook_of(site, horizon, rng, count).supply_kw, confidence=confidence), warnings
    return Holdout("cross-validation", None, None if has_days else int(rng.integers(2**32)), confidence), warnings


def _given_supply(site: SiteData, table: FloatArray, outlook: Outlook) -> FloatArray:
    uncertain = [is_uncertain(part) for part in site.supply]
    if sum(uncertain) != 1:
        return table
    return net_supply(
        site.supply, [table if swap else own for swap, own in zip(uncertain, outlook.tables, strict=True)]
    )
