"""The parts of `commit` that differ on a feeder: where it cannot work, how a plan is validated, and how it is run."""

from dataclasses import dataclass, replace

import numpy as np

from firmwatt.jobs.commit.audit import audited_feeder_run
from firmwatt.jobs.commit.dispatch import FeederRun
from firmwatt.jobs.commit.fast.on_feeder import search_on_feeder
from firmwatt.jobs.commit.policy import PromisedOnFeeder
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.replay import CAUSES
from firmwatt.jobs.commit.setup import feeder_problem
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.jobs.commit.validation import Validation, fold_numbers
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InfeasibleError, InputError
from firmwatt.model.horizon import Horizon
from firmwatt.model.network import Network
from firmwatt.model.result import FAN_PERCENTILES
from firmwatt.model.series import Scenarios
from firmwatt.model.site import SiteData
from firmwatt.solvers.deadline import Deadline, within_time
from firmwatt.uncertainty.outlook import is_uncertain, outlook_of

_TRIALS = 2000
_REPLAN_SECONDS = 30
_SHOWN_SCENARIOS = 2000
_LIVE_SCENARIOS = 300
_LEAST_SCENARIOS = 30


@dataclass(frozen=True, eq=False)
class FeederUse:
    """Over the scenarios that are kept. `live_share` is the share of all that the policy delivers with no foresight."""

    network: Network
    batteries: tuple[Battery, ...]
    flow_kw: FloatArray  # scenarios x steps x lines
    soc_fans_kwh: FloatArray  # batteries x percentiles x steps
    discharged_kwh: FloatArray  # by battery, on a mean day
    live_share: float


def require_servable(site: SiteData, problem: CommitProblem) -> None:
    for key in ("validate_on", "confidence"):
        if getattr(site.settings(CommitSettings), key) is not None:
            raise InputError(
                f"commit.{key} is for one battery on one bus. Leave it out, and raise reliability if need be."
            )
    feeder = problem.as_feeder()
    flow_kw = site.network.flows(-feeder.supply_kw.transpose(0, 2, 1) - feeder.at_buses("discharge_kw"))
    excess_kw = flow_kw - feeder.limits_kw
    if (failed := int((excess_kw > 1e-9).any(axis=(1, 2)).sum())) > problem.allowed_failures:
        step, line = np.unravel_index((excess_kw > 1e-9).sum(axis=0).argmax(), excess_kw.shape[1:])
        raise InfeasibleError(
            f"No promise can be kept: {failed:,} of {problem.scenarios:,} scenarios fail on a line, and "
            f"{problem.allowed_failures:,} may. At {problem.time.labels()[step]} the load beyond the line from "
            f"{site.network.lines[line].name} exceeds its limit_kw ({feeder.limits_kw[line]:,.6g} kW) by up to "
            f"{excess_kw[:, step, line].max():,.5g} kW. Raise the limit, or lower that load."
        )


def validate_on_feeder(
    site: SiteData,
    horizon: Horizon,
    problem: CommitProblem,
    promise_kw: FloatArray,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Validation:
    """On fresh draws, or by cross-validation where a table gives the scenarios."""
    sources, kept = [part.source for part in site.supply if is_uncertain(part)], list[bool]()
    if any(isinstance(source, Scenarios) for source in sources) or (
        site.has_supply_history and site.scenario_model == "analogues"
    ):
        method, fold_of = "cross-validation", fold_numbers(problem, int(rng.integers(2**32)))
        for fold in range(fold_of.max() + 1 if fold_of.any() else 0):
            if len(kept) < _TRIALS and not (kept and deadline.passed):
                replanned_kw = search_on_feeder(problem.on_scenarios(fold_of != fold), Deadline(_REPLAN_SECONDS))
                kept += _run_some(problem.on_scenarios(fold_of == fold), replanned_kw, deadline).kept.tolist()
    elif sources:
        method, fresh = "fresh draws", feeder_problem(site, horizon, outlook_of(site, horizon, rng, _TRIALS))
        fresh = fresh.with_plant(replace(fresh.as_feeder(), batteries=problem.as_feeder().batteries))
        kept += _run_some(fresh, promise_kw, deadline).kept.tolist()
    failures = np.zeros((len(CAUSES), problem.time.steps))
    return Validation(method=method if kept else "none", kept=sum(kept), trials=len(kept), _failures=failures)


def _run_some(problem: CommitProblem, promise_kw: FloatArray, deadline: Deadline) -> FeederRun:
    """The first so many scenarios as there is time for."""

    def run(count: int) -> FeederRun:
        return audited_feeder_run(problem.on_scenarios(slice(count)).as_feeder(), promise_kw, problem.time.step_hours)

    return within_time(run, _LEAST_SCENARIOS, problem.scenarios, deadline)


def operate(
    site: SiteData, problem: CommitProblem, promise_kw: FloatArray, deadline: Deadline
) -> tuple[PromisedOnFeeder, FeederUse]:
    sample = problem.on_scenarios(slice(None, None, problem.scenarios // _SHOWN_SCENARIOS + 1))
    run, hours = _run_some(sample, promise_kw, deadline), problem.time.step_hours
    feeder = sample.on_scenarios(slice(len(run.kept))).as_feeder()
    live_kw = feeder.supply_kw[:: len(run.kept) // _LIVE_SCENARIOS + 1]
    shown = run.kept if run.kept.any() else ~run.kept
    fans_kwh = np.percentile(run.soc_kwh[shown], FAN_PERCENTILES, axis=0).transpose(1, 0, 2)
    roles, (battery_buses, series_buses) = site.roles, site.bus_numbers()
    policy = PromisedOnFeeder(
        problem.time,
        site.network,
        feeder.batteries,
        battery_buses,
        roles,
        series_buses,
        promise_kw,
        problem.import_limit_kw,
        fans_kwh[:, 2],
    )
    return policy, FeederUse(
        network=site.network,
        batteries=feeder.batteries,
        flow_kw=feeder.flows_kw(promise_kw, run.battery_kw)[shown].transpose(0, 2, 1),
        soc_fans_kwh=fans_kwh,
        discharged_kwh=hours * np.maximum(run.battery_kw[shown], 0.0).sum(axis=2).mean(axis=0),
        live_share=float(
            within_time(lambda count: policy.delivers(live_kw[:count]), _LEAST_SCENARIOS, len(live_kw), deadline).mean()
        ),
    )
