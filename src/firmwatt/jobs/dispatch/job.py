"""The `dispatch` job: a plan from any moment, its set-point, and what it saves against the inverter's usual rule."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.control.building.audit import audit_course
from firmwatt.control.building.calendar import is_days_worth
from firmwatt.control.building.connection import BUYING, IMPORT_LIMIT
from firmwatt.control.building.controller import Controller
from firmwatt.control.building.course import Course, follow
from firmwatt.control.building.doubts import doubts_on_the_bill
from firmwatt.control.building.needs import ON_ARRIVAL, placed_simply, shortfall_warnings, stated_needs, within_plan
from firmwatt.control.building.operation import HOURS, OURS, Operation
from firmwatt.control.building.period import by_self_consumption
from firmwatt.control.building.planner import Planner, Position
from firmwatt.control.building.policy import Dispatching, expected_states, stated_peaks_kw
from firmwatt.control.building.site import Building, home_battery
from firmwatt.control.building.terms import Terms
from firmwatt.jobs.arguments import as_date
from firmwatt.jobs.dispatch.present import as_of, doubts_on_knowledge
from firmwatt.jobs.dispatch.result import DispatchPlan
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.flexible import Need
from firmwatt.model.horizon import day_step_minutes, site_zone
from firmwatt.model.policy import State, is_missing, moment_of, socs_of
from firmwatt.model.series import Profile
from firmwatt.model.site import SiteData
from firmwatt.model.tariff import NO_TARIFF
from firmwatt.model.timegrid import TimeGrid, days_between
from firmwatt.model.usage import peeking
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import starting_on

_TRIED_PATHS = 12


def plan_dispatch(
    site: SiteData, at: dt.date | str | None, hours: float | None, state: State, options: SolveOptions
) -> DispatchPlan:
    moment = _moment(at or state.time, site_zone(site))
    battery, count = home_battery(site, "dispatch"), _steps(site, hours)
    site, tariff = as_of(starting_on(site, moment.date(), least_days=7), moment), site.tariff or NO_TARIFF
    first = tariff.first_day_of(tariff.bill_of(moment.date())) if tariff.demand else moment.date()
    last = moment.date() + dt.timedelta(minutes=count * day_step_minutes(site) - 1440)
    clock, building = Deadline(0), Building(site, first, max(last, moment.date()), moment.timestamp())
    planner, step = Planner(building, options.seed), building.calendar.step_at(moment.timestamp())
    steps = slice(step, step + count)
    warnings = [*doubts_on_knowledge(planner, steps, moment.timestamp()), *doubts_on_the_bill(building, moment.date())]
    position = _position(planner, battery, step, state, warnings)
    controller = planner.controller(steps, moment.timestamp(), battery, position)
    if "battery.final_soc" in site.written_keys:
        controller = replace(controller, terms=replace(controller.terms, closing_per_kwh=0.0))
    controller = controller.scheduled(_needs(building, controller.terms, state, warnings), options.time_limit_seconds)
    policy, real_kw, course = _policy(building, controller, step, state)
    setpoint = policy.act(replace(state, time=None, step=0, needs_kwh={}, deadlines={}, running=()))
    seconds = clock.elapsed_seconds
    audit_course(controller.terms, real_kw, course)
    warnings += [
        *_breaches(controller, course),
        *(each for each in setpoint.get("warnings", ()) if each not in site.context.warnings),
    ]
    cost, rules_cost = _expected_costs(policy, real_kw, position)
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
        _course=course,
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


def _position(planner: Planner, battery: Battery, step: int, state: State, warnings: list[str]) -> Position:
    """Peaks that the state does not give come from a replay of the bill so far."""
    building, calendar = planner.building, planner.building.calendar
    day, operation = (
        calendar.day_of(step),
        Operation(planner, replace(battery, final_soc=battery.min_soc), calendar.first),
    )
    names, position = planner.span(day).names, operation.position
    is_stated = not is_missing(state.peak_kw) and len(state.period_peaks_kw) == len(names) - 1
    if building.tariff.demand and step and not is_stated:
        if building.histories and all(each.is_measured for each in building.histories.values()):
            known = np.flatnonzero(~np.isnan(building.measured_net_kw(step)[-1]))
            for earlier in days_between(calendar.first, day):
                until = min(calendar.steps_of(day).start + int(known.max(initial=-1)) + 1, step)
                operation.run_day(earlier, until if earlier == day else None)
        origin = "are taken as zero" if position.peaks_kw is None else "come from a replay"
        warnings.append(
            f"This bill's peaks so far {origin}. Give the meter's with "
            f"--peak-kw{' and --period-peak-kw' * (len(names) > 1)}."
        )
    position.peaks_kw = stated_peaks_kw(
        names, np.zeros(len(names)) if position.peaks_kw is None else position.peaks_kw, state
    )
    position.soc_kwh = battery.initial_kwh if is_missing(state.soc_kwh) else float(socs_of(state, [battery])[0])
    return position


def _needs(building: Building, terms: Terms, state: State, warnings: list[str]) -> tuple[Need, ...]:
    """A session counts once it has arrived."""
    first, last = terms.time.timestamps()[[0, -1]]
    known = [
        need
        for need in building.needs(first.date(), last.date())
        if need.end_seconds > first.timestamp()
        and (building.flexible[need.device].daily or need.start_seconds <= first.timestamp())
    ]
    for need in known:
        if need.start_seconds < first.timestamp() and (name := terms.devices[need.device].name) not in state.needs_kwh:
            warnings.append(
                f"{name!r} is taken to need all its {need.energy_kwh:g} kWh still. If not, give --need-kwh {name}=KWH."
            )
    return within_plan(stated_needs(known, state, terms), terms)


def _policy(
    building: Building, controller: Controller, step: int, state: State
) -> tuple[Dispatching, FloatArray, Course]:
    """The policy; the expected load and supply, which begin with the readings; and the course on those."""
    calendar, terms, mean_kw = building.calendar, controller.terms, controller.paths.mean_kw
    earlier_kw = building.measured_net_kw(step)[-1][
        calendar.clock_steps[step - controller.lead : step] % calendar.steps_per_day
    ]
    expected = np.tile([[terms.battery.initial_kwh], [max(mean_kw[0, 0] - mean_kw[1, 0], 0.0)]], terms.time.steps)
    policy = Dispatching(controller, building.roles or ("load",), earlier_kw, expected)
    seen, real_kw = policy.seen(0, state, []), mean_kw.copy()
    real_kw[:, 0] = seen.load_kw, seen.supply_kw
    course = follow(controller, real_kw, seen.recent_kw, Position(seen.soc_kwh, {}, None, seen.interval_kw))[0]
    return (
        replace(policy, earlier_kw=seen.recent_kw, expected=expected_states(controller, course, seen.interval_kw)),
        real_kw,
        course,
    )


def _breaches(controller: Controller, course: Course) -> list[str]:
    terms, battery = controller.terms, controller.terms.battery
    warnings, excess_kw = (
        shortfall_warnings(controller.needs, controller.flexible_kw, terms),
        course.grid_kw - terms.links[:, IMPORT_LIMIT],
    )
    if excess_kw.max() > 1e-6:
        warnings.append(
            f"The load exceeds import_limit_kw by {excess_kw.max():,.4g} kW at "
            f"{terms.time.labels()[int(excess_kw.argmax())]}, "
            "more than the battery can make up."
        )
    if (
        battery.final_soc > battery.min_soc
        and (short_kwh := battery.final_kwh - course.soc_kwh[-1]) > 1e-4 * battery.capacity_kwh
    ):
        warnings.append(
            f"The battery ends {short_kwh:,.4g} kWh short of final_soc, which comes after the load and the limits."
        )
    return warnings


def _expected_costs(policy: Dispatching, real_kw: FloatArray, position: Position) -> list[tuple[float, float]]:
    """Ours and the self-consumption rule's: the mean cost over some paths, and minus what is left stored."""
    controller, terms = policy.controller.unguarded(), policy.controller.terms
    paths, found = controller.paths.thinned(_TRIED_PATHS), []
    worth_per_kwh = terms.closing_per_kwh or max(terms.links[:, BUYING].min(), 0.0)
    for path_kw in np.stack([paths.load_kw.T, paths.supply_kw.T], axis=1):
        path_kw[:, 0], flexible_kw = real_kw[:, 0], np.zeros((len(terms.devices), terms.time.steps))
        ours = follow(
            controller, path_kw, policy.earlier_kw, Position(position.soc_kwh, {}, None, policy.expected[1, 0])
        )[0]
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
