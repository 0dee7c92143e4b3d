"""The `dispatch` job: a plan from any moment, its set-point, and what it saves against the inverter's usual rule."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.control.building.audit import audit_trace
from firmwatt.control.building.calendar import is_days_worth
from firmwatt.control.building.connection import BUYING, IMPORT_LIMIT
from firmwatt.control.building.controller import Controller
from firmwatt.control.building.doubts import doubts_on_the_bill
from firmwatt.control.building.needs import ON_ARRIVAL, placed_simply, shortfall_warnings, stated_needs
from firmwatt.control.building.operator import HOURS, BuildingOperator
from firmwatt.control.building.period import by_self_consumption
from firmwatt.control.building.planner import Planner
from firmwatt.control.building.planning import BuildingPlanning
from firmwatt.control.building.policy import Dispatching, expected_states
from firmwatt.control.building.site import Building, home_battery
from firmwatt.control.operator import OURS, Memory
from firmwatt.control.simulator import Readings, Simulator
from firmwatt.control.trace import Trace
from firmwatt.jobs.arguments import as_date
from firmwatt.jobs.dispatch.present import as_of, doubts_on_knowledge
from firmwatt.jobs.dispatch.result import DispatchPlan
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.flexible import Need
from firmwatt.model.horizon import day_step_minutes, site_zone
from firmwatt.model.policy import State, moment_of
from firmwatt.model.series import Profile
from firmwatt.model.site import SiteData
from firmwatt.model.tariff import NO_TARIFF
from firmwatt.model.timegrid import TimeGrid
from firmwatt.model.usage import peeking
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import starting_on

_TRIED_PATHS = 12


def plan_dispatch(
    site: SiteData,
    at: dt.date | str | None,
    hours: float | None,
    state: State,
    options: SolveOptions,
    memory: Memory | None = None,
) -> DispatchPlan:
    """With an operator's `memory`, the plan is one of many, and is made as a backtest's are."""
    moment = _moment(at or state.time, site_zone(site))
    battery, count, now_seconds = home_battery(site, "dispatch"), _steps(site, hours), moment.timestamp()
    site, tariff = as_of(starting_on(site, moment.date(), least_days=7), moment), site.tariff or NO_TARIFF
    first = tariff.first_day_of(tariff.bill_of(moment.date())) if tariff.demand else moment.date()
    last = moment.date() + dt.timedelta(minutes=count * day_step_minutes(site) - 1440)
    clock, building = Deadline(0), Building(site, first, max(last, moment.date()), now_seconds)
    planner, step = Planner(building, options.seed), building.calendar.step_at(now_seconds)
    steps = slice(step, step + count)
    warnings = [*doubts_on_knowledge(planner, steps, now_seconds), *doubts_on_the_bill(building, moment.date())]
    earlier_peaks_kw = building.earlier_peaks_kw(moment.date())
    planning = BuildingPlanning(planner, battery, earlier_peaks_kw, time_limit_seconds=options.time_limit_seconds)
    position = planning.position_now(step, memory or Memory(), state, warnings)
    needs = _needs(building, battery, moment, state, memory, warnings)
    if memory is not None:
        controller = planning.controller(now_seconds, position, needs, count)
        if site.sets_final_soc:
            warnings.append("A live site runs on, so battery.final_soc is not used. For a reserve, raise min_soc.")
    else:
        controller = planning.over(steps, now_seconds, position, needs, has_floor=site.sets_final_soc)
    readings = replace(state, time=None, step=0, needs_kwh={}, deadlines={}, running=())
    policy, real_kw, trace = _expecting(building, planning.policy(controller), readings)
    setpoint = policy.act(readings)
    seconds = clock.elapsed_seconds
    audit_trace(controller.terms, real_kw, trace)
    warnings += [
        *_breaches(controller, trace),
        *(each for each in setpoint.get("warnings", ()) if each not in site.context.warnings),
    ]
    cost, rules_cost = _expected_costs(building, policy, real_kw, readings)
    return DispatchPlan(
        method=OURS,
        solve_seconds=seconds,
        seed=options.seed,
        policy=policy,
        setpoint=setpoint,
        expected_cost=cost[0],
        expected_saving=sum(rules_cost) - sum(cost),
        _controller=controller,
        _real_kw=real_kw,
        _trace=trace,
        _context=site.context.extended(
            {"at": moment.isoformat(), "hours": count * building.step_minutes / 60}, warnings
        ),
    )


def _moment(at: dt.date | str | None, zone: dt.tzinfo) -> pd.Timestamp:
    now = pd.Timestamp.now(zone).floor("s", ambiguous=True)
    moment = (
        now if at in (None, "now") else moment_of(at if isinstance(at, dt.datetime) else str(at), TimeGrid(1, 60, now))
    )
    as_date(moment)
    return moment.tz_convert(zone)


def _steps(site: SiteData, hours: float | None) -> int:
    """As asked; else the site's `steps`; else as many as its lists have, if they do not follow the clock."""
    minutes = day_step_minutes(site)
    with peeking():
        sizes = [part.source.values.size for part in site.parts if isinstance(part.source, Profile)]
    listed = min((size for size in sizes if not is_days_worth(size, site, minutes)), default=None)
    if hours is not None and not 0 < hours <= limits.DISPATCH_HOURS:
        raise InputError(f"hours is {hours:g}; it must be more than 0, and at most {limits.DISPATCH_HOURS}.")
    count = math.ceil(60 * hours / minutes - 1e-9) if hours else site.steps or listed or math.ceil(60 * HOURS / minutes)
    if listed and count > listed:
        raise InputError(
            f"The plan has {count} steps, and a series has {listed} values. Give a day's worth, or one for each step."
        )
    limits.require_at_most(count * minutes / 60, limits.DISPATCH_HOURS, "hours in one plan", "Set hours.")
    limits.require_at_most(
        count, 2 * limits.PLAN_STEPS, "steps in one plan", "Set fewer hours, or a longer step_minutes."
    )
    return count


def _needs(
    building: Building, battery: Battery, moment: pd.Timestamp, state: State, memory: Memory | None, warnings: list[str]
) -> list[Need]:
    operator = BuildingOperator(building.premises(battery), memory)
    operator.note(moment.timestamp(), State())
    if memory is not None:
        return operator.needs()
    devices, step_start = [each.device for each in building.flexible], operator.step_start_seconds(moment.timestamp())
    needs = operator.needs(counts_arrivals=True)
    for need in needs:
        if need.start_seconds < step_start and (name := devices[need.device].name) not in state.needs_kwh:
            warnings.append(
                f"{name!r} is taken to need all its {need.energy_kwh:g} kWh still. If not, give --need-kwh {name}=KWH."
            )
    return stated_needs(needs, state, devices, moment, step_start)


def _expecting(building: Building, policy: Dispatching, state: State) -> tuple[Dispatching, FloatArray, Trace]:
    """The policy that expects its own trace; the expected load and supply, from the readings on; that trace."""
    controller = policy.controller
    expected = policy.expectation(0, controller.terms.elapsed, np.empty(0), policy.metering(0).opening_kw)
    seen, real_kw = policy.seen(0, state, expected, [], knows_the_meter=True), controller.paths.mean_kw.copy()
    real_kw[:, 0] = seen.load_kw, seen.supply_kw
    policy = replace(policy, earlier_kw=seen.recent_kw)
    trace = _simulated(building, policy, real_kw, state)
    return replace(policy, expected=expected_states(controller, trace, np.nan_to_num(seen.interval_kw))), real_kw, trace


def _simulated(building: Building, policy: Dispatching, real_kw: FloatArray, state: State) -> Trace:
    """Under this one plan, as it stands."""
    terms = policy.controller.terms
    operator = BuildingOperator(building.premises(terms.battery))
    operator.adopt(policy)
    operator.may_reschedule = False
    readings = Readings.of(terms.time, *real_kw)
    assert readings.by_step[0] is not None
    readings.by_step[0] |= {"interval_kw": state.interval_kw, "price_per_kwh": state.price_per_kwh}
    return Simulator(operator, terms.battery).run(readings, terms.elapsed)


def _breaches(controller: Controller, trace: Trace) -> list[str]:
    terms, battery = controller.terms, controller.terms.battery
    warnings = shortfall_warnings(controller.needs, controller.flexible_kw, terms)
    excess_kw = trace.grid_kw - terms.links[:, IMPORT_LIMIT]
    if excess_kw.max() > 1e-6:
        warnings.append(
            f"The load exceeds import_limit_kw by {excess_kw.max():,.4g} kW at "
            f"{terms.time.labels()[int(excess_kw.argmax())]}, "
            "more than the battery can make up."
        )
    if (
        battery.final_soc > battery.min_soc
        and (short_kwh := battery.final_kwh - trace.soc_kwh[-1]) > 1e-4 * battery.capacity_kwh
    ):
        warnings.append(
            f"The battery ends {short_kwh:,.4g} kWh short of final_soc, which comes after the load and the limits."
        )
    return warnings


def _expected_costs(
    building: Building, policy: Dispatching, real_kw: FloatArray, state: State
) -> list[tuple[float, float]]:
    """Ours and the self-consumption rule's: the mean cost over some paths, and minus what is left stored."""
    controller, terms = policy.controller.unguarded(), policy.controller.terms
    paths, found = controller.paths.thinned(_TRIED_PATHS), []
    worth_per_kwh = terms.closing_per_kwh or max(terms.links[:, BUYING].min(), 0.0)
    for path_kw in np.stack([paths.load_kw.T, paths.supply_kw.T], axis=1):
        path_kw[:, 0], flexible_kw = real_kw[:, 0], np.zeros((len(terms.devices), terms.time.steps))
        ours = _simulated(building, replace(policy, controller=controller), path_kw, state)
        flexible_kw[:1] = placed_simply(ON_ARRIVAL, controller.needs, terms, path_kw).sum(axis=0)
        found.append([
            (
                terms.cost(each.battery_kw, each.grid_kw) + controller.charges.cost(each.grid_kw),
                -worth_per_kwh * each.soc_kwh[-1],
            )
            for each in (ours, by_self_consumption(terms, path_kw, flexible_kw))
        ])  # fmt: skip
    return [
        (float(cost), float(lacking)) for cost, lacking in np.average(found, axis=0, weights=paths.weights.mean(axis=0))
    ]
