"""The best feed-in when the solar is known: a linear program, and under rules a mixed-integer one."""

from dataclasses import dataclass, replace

import numpy as np

from firmwatt.control.audit import require
from firmwatt.jobs.feedin.checker import audited_bound, audited_revenues
from firmwatt.jobs.feedin.phases import Phases, add_forfeits
from firmwatt.jobs.feedin.terms import Run, Shape, Terms
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import InfeasibleError
from firmwatt.model.storage import drain_kwh, power_to_drain_kw, recovery_kw, step_battery
from firmwatt.solvers.builder import LEAN_MIP, ModelBuilder, Program, optimum, set_bounds, solve_mip, with_whole_numbers
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.storage import add_battery


@dataclass(frozen=True, eq=False)
class KnownPlan:
    run: Run  # of one day
    shape: Shape | None
    revenue: float
    upper_bound: float


class _Plant:
    """The battery and the solar that every model shares."""

    def __init__(self, terms: Terms, solar_kw: FloatArray) -> None:
        self.model = model = ModelBuilder()
        self.flows = flows = add_battery(model, terms.battery, solar_kw.shape, terms.time.step_hours)
        model.equations((1, model.columns(1, -np.inf, cost=-terms.salvage_per_kwh)), (-1, flows.soc[-1]))
        self.used = model.columns(len(solar_kw), 0, solar_kw)
        self.most_kw = np.minimum(terms.export_limit_kw, solar_kw + terms.battery.discharge_kw)
        self.paid = model.columns(len(solar_kw), 0, self.most_kw, -terms.time.step_hours * terms.price_per_kwh)
        self.balances = model.equations((1, self.used), (1, flows.discharge), (-1, flows.charge), (-1, self.paid))


def highest_final_kwh(terms: Terms, solar_kw: FloatArray) -> float:
    battery = terms.battery
    stored_kwh = -drain_kwh(terms.storage, -np.minimum(solar_kw, battery.charge_kw)).sum()
    return float(min(battery.initial_kwh + stored_kwh, battery.max_kwh))


def reachable(terms: Terms, solar_kw: FloatArray) -> Terms:
    """With the final state of charge lowered to what this solar allows."""
    if terms.battery.final_soc * terms.battery.capacity_kwh <= (highest_kwh := highest_final_kwh(terms, solar_kw)):
        return terms
    return replace(terms, battery=replace(terms.battery, final_soc=highest_kwh / terms.battery.capacity_kwh))


def plan_known(
    terms: Terms, solar_kw: FloatArray, gap: float, deadline: Deadline, busy_kw: FloatArray | None = None
) -> KnownPlan:
    """`busy_kw` is charging power that the plan may not use."""
    if terms.battery._has_strayed:
        return _plan_from_outside(terms, solar_kw, gap, deadline)
    if (short_kwh := terms.battery.final_kwh - highest_final_kwh(terms, solar_kw)) > 1e-9:
        raise InfeasibleError(
            f"With all the solar stored that charge_kw allows, the battery ends {short_kwh:,.4g} kWh short of "
            "final_soc. Lower final_soc."
        )
    plant, shape = _Plant(terms, solar_kw), None
    if busy_kw is not None:
        plant.model.rows((1, plant.flows.charge), upper=terms.battery.charge_kw - busy_kw)
    if terms.rules is None:
        program = plant.model.program()
        values = optimum(program.highs())
        bound, profile_kw, delivered_kw = -float(program.costs @ values), values[plant.paid], values[plant.paid]
    else:
        if terms.rules.penalty_per_kw is None:
            phases = Phases(plant.model, terms.rules, plant.model.columns(len(solar_kw)))
            unpaid, breaches = add_forfeits(
                plant.model, terms, solar_kw, phases.profile, plant.paid, plant.flows.discharge
            )
            plant.model.add(plant.balances, (-1, unpaid))
            delivering = np.array([plant.paid, unpaid])
        else:
            phases = Phases(plant.model, terms.rules, plant.paid, float(plant.most_kw.max()))
            delivering, breaches = plant.paid[None], np.empty(0, np.int64)
        program = plant.model.program()
        values, bound = _solve_with_rules(program, phases, breaches, gap, deadline)
        shape, profile_kw, delivered_kw = phases.shape(values), values[phases.profile], values[delivering].sum(axis=0)
    run = _physical(
        terms, solar_kw, np.maximum(profile_kw, 0.0), np.maximum(delivered_kw, 0.0), values[plant.flows.soc[1:]]
    )
    revenue, claim = float(audited_revenues(terms, solar_kw[None], run, shape)[0]), -float(program.costs @ values)
    slack = 1e-6 * (1 + float(np.abs(terms.price_per_kwh) @ plant.most_kw) * terms.time.step_hours)
    require(
        revenue >= claim - slack or float(terms.price_per_kwh.min()) < 0,
        f"it claims {claim:.9g} and is paid {revenue:.9g}",
    )
    return KnownPlan(run, shape, revenue, audited_bound(terms, revenue, float(bound), solar_kw))


def _plan_from_outside(terms: Terms, solar_kw: FloatArray, gap: float, deadline: Deadline) -> KnownPlan:
    """The plan starts at the limit, and the first solar makes up what the battery lacks. The bound has neither rule."""
    battery, storage = terms.battery, terms.storage
    kept_kw = recovery_kw(storage, battery.initial_kwh, solar_kw)
    at_limit = replace(terms, battery=battery._at_its_limit())
    lacking_kwh = np.maximum(battery.min_kwh - battery.initial_kwh + drain_kwh(storage, -kept_kw).cumsum(), 0.0)
    plan = plan_known(at_limit, solar_kw - kept_kw, gap, Deadline(deadline.remaining_seconds / 2), kept_kw)
    run = _physical(
        terms, solar_kw, plan.run.profile_kw[0], plan.run.delivered_kw[0], plan.run.soc_kwh[0] - lacking_kwh
    )
    revenue = float(audited_revenues(terms, solar_kw[None], run, plan.shape)[0])
    bound = plan_known(bounding(terms, run.soc_kwh[0, -1]), solar_kw, gap, deadline).upper_bound
    return KnownPlan(run, plan.shape, revenue, audited_bound(terms, revenue, bound, solar_kw))


def bounding(terms: Terms, final_kwh: float) -> Terms:
    """Terms that allow all that these do, and an end at `final_kwh`."""
    battery = terms.battery._widened()
    return replace(
        terms, battery=replace(battery, final_soc=min(battery.final_soc, final_kwh / (battery.capacity_kwh or 1.0)))
    )


def _solve_with_rules(
    program: Program, phases: Phases, breaches: IntArray, gap: float, deadline: Deadline
) -> tuple[FloatArray, float]:
    """The best plan with no breach comes quickly, and is often proved by the relaxation alone."""
    relaxed = replace(program, is_integer=np.zeros_like(program.is_integer)).highs()
    optimum(relaxed)
    lowest, best = relaxed.getObjectiveValue(), with_whole_numbers(program, phases.any_values(len(program.costs)))
    upper = program.upper.copy()
    upper[breaches] = 0
    for model in (replace(program, upper=upper), program) if len(breaches) else (program,):
        if deadline.passed or program.costs @ best - lowest <= gap * abs(lowest):
            break
        highs = model.highs(**LEAN_MIP)
        highs.setSolution(len(best), np.arange(len(best), dtype=np.int32), best)
        values, bound = solve_mip(highs, gap if model is program else gap / 4, deadline.remaining_seconds)
        lowest = max(lowest, bound) if model is program else lowest
        if values is not None:
            best = min(best, with_whole_numbers(program, values), key=lambda each: program.costs @ each)
    return best, -lowest


def _physical(
    terms: Terms, solar_kw: FloatArray, profile_kw: FloatArray, delivered_kw: FloatArray, planned_kwh: FloatArray
) -> Run:
    """Cover each deficit, and store no more than was planned. A model may cycle for nothing where that is free."""
    soc_kwh, (battery_kw, socs_kwh) = terms.battery.initial_kwh, np.empty((2, len(solar_kw)))
    for step, deficit_kw in enumerate(delivered_kw - solar_kw):
        filling_kw = power_to_drain_kw(terms.storage, min(soc_kwh - planned_kwh[step], 0.0))
        battery_kw[step], soc_kwh = step_battery(terms.storage, soc_kwh, max(deficit_kw, filling_kw))
        socs_kwh[step] = soc_kwh
    return Run(*(each[None] + 0.0 for each in (profile_kw, delivered_kw, battery_kw, socs_kwh)))


def relaxed_revenues(terms: Terms, solar_kw: FloatArray) -> FloatArray:
    """For each day, what perfect foresight earns with no `final_soc`, and no rule but a forfeit's cap on power."""
    rules, limit_kw = terms.rules, terms.export_limit_kw
    if rules is not None and rules.penalty_per_kw is None:
        limit_kw = np.minimum(limit_kw, rules.max_reference_kw + rules.band_kw)
    battery = bounding(terms, 0.0).battery
    plant = _Plant(replace(terms, export_limit_kw=limit_kw, battery=battery), solar_kw.max(axis=0))
    highs, revenues = plant.model.highs(presolve="off"), []
    for day_kw in solar_kw:
        set_bounds(highs, plant.used, 0.0, day_kw)
        optimum(highs)
        revenues.append(-highs.getObjectiveValue())
    return np.array(revenues)
