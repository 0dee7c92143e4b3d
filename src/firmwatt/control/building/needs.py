"""Which needs a plan has to meet, and the simple ways in which people meet them."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.control.building.connection import BUYING, IMPORT_LIMIT, INVERTER
from firmwatt.control.building.schedule import fixed_runs
from firmwatt.control.building.terms import Terms
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.flexible import Device, Need
from firmwatt.model.policy import State, is_clock_time, moment_of, within
from firmwatt.model.timegrid import TimeGrid, local_time

ON_ARRIVAL, CHEAPEST_HOURS = "on-arrival", "cheapest-hours"
MET_KWH = 1e-6  # a need that lacks no more is met


def within_plan(needs: Sequence[Need], terms: Terms) -> tuple[Need, ...]:
    parts = (part for need in needs if (part := due_within(need, terms)))
    return tuple(sorted(parts, key=lambda need: (need.device, need.end_seconds)))


def due_within(need: Need, terms: Terms) -> Need | None:
    """The part of a need that falls to a plan: all of one that has begun, and else what will not fit after its end."""
    assert terms.time.start is not None
    start, device = terms.time.start.timestamp(), terms.devices[need.device]
    end = start + 60 * terms.time.step_minutes * terms.time.steps
    if need.end_seconds > end:
        energy_kwh = need.energy_kwh - device.max_kw * (need.end_seconds - end) / 3600
        if need.start_seconds <= start and need.energy_kwh <= device.max_kw * (end - start) / 3600:
            energy_kwh = need.energy_kwh
        elif not device.is_interruptible:
            need = replace(need, start_seconds=max(need.start_seconds, end - 3600 * energy_kwh / device.max_kw))
        need = replace(need, end_seconds=end, energy_kwh=energy_kwh)
    return need if need.energy_kwh > MET_KWH and need.start_seconds < end and need.end_seconds > start else None


def stated_needs(needs: Sequence[Need], state: State, terms: Terms, overdue: list[str] | None = None) -> list[Need]:
    """The needs as the state corrects them, as the plan of `terms` begins.

    A deadline that has passed is an error; or with `overdue`, a warning there, and the need is met at once.
    """
    names, found = [device.name for device in terms.devices], list(needs)
    for name in dict.fromkeys([*state.needs_kwh, *state.deadlines, *state.running]):
        if name not in names:
            raise InputError(f"The site has no flexible load {name!r}. It has: {', '.join(names) or 'none'}.")
        number = names.index(name)
        own = [need for need in found if need.device == number and need.end_seconds > _now(terms)]
        first = min(own, key=lambda need: need.start_seconds, default=None)
        if stated := _stated_need(number, first, state, terms, overdue):
            others = [need for need in found if need.device != number or need.start_seconds >= stated.end_seconds]
            found = [*others, stated]
    return found


def _now(terms: Terms) -> float:
    assert terms.time.start is not None
    return terms.time.start.timestamp()


def _stated_need(
    number: int, next_need: Need | None, state: State, terms: Terms, overdue: list[str] | None
) -> Need | None:
    device, now = terms.devices[number], _now(terms)
    name, is_open = device.name, next_need is not None and next_need.start_seconds <= now
    if name in state.needs_kwh:
        energy_kwh = within(state.needs_kwh[name], f"The need of {name}", 0)
    elif next_need is None:
        raise InputError(f"The state gives no need for {name!r}. Add needs_kwh (--need-kwh {name}=KWH).")
    else:
        energy_kwh = next_need.energy_kwh
    if energy_kwh == 0 and not is_open:
        return None
    if name in state.deadlines:
        end = _deadline(state.deadlines[name], terms.time)
        if end.timestamp() <= now:
            problem = f"The deadline of {name!r}, {end.isoformat()}, is before its start, {terms.time.start}."
            if overdue is None:
                raise InputError(f"{problem} Give a later one.")
            overdue += [f"{problem} It runs at once."] * (energy_kwh > 0)
            return Need(number, now, now + 3600 * energy_kwh / device.max_kw, energy_kwh)
        start = min(next_need.start_seconds, now) if next_need else now
        return Need(
            number,
            start,
            end.timestamp(),
            energy_kwh,
            _is_running(device, next_need if is_open else None, energy_kwh, state),
        )
    if next_need is None:
        raise InputError(f"The state gives no deadline for {name!r}. Add deadlines (--deadline {name}=07:00).")
    start = now if name in state.running and not is_open else next_need.start_seconds
    is_running = _is_running(device, next_need if is_open else None, energy_kwh, state)
    return replace(next_need, start_seconds=start, energy_kwh=energy_kwh, is_running=is_running)


def _is_running(device: Device, expected: Need | None, energy_kwh: float, state: State) -> bool:
    """A run is under way if the state says so, or if part of its need has gone."""
    if device.name in state.running or expected is None:
        return device.name in state.running
    return energy_kwh < expected.energy_kwh - MET_KWH or (
        expected.is_running and energy_kwh < expected.energy_kwh + MET_KWH
    )


def _deadline(given: dt.datetime | str, time: TimeGrid) -> pd.Timestamp:
    """A clock time alone is the next one."""
    assert time.start is not None
    if not is_clock_time(given):
        return moment_of(given, time)
    clock = moment_of(f"2001-01-01T{given!s:0>5}", TimeGrid(1, 60)).time()
    days = (time.start.date() + dt.timedelta(days=ahead) for ahead in (0, 1))
    return next(moment for day in days if (moment := local_time(day, clock, time.start.tz or dt.UTC)) > time.start)


def shortfall_warnings(needs: Sequence[Need], flexible_kw: FloatArray, terms: Terms) -> list[str]:
    warnings, zone = [], terms.time.timestamps().tz
    for need, given_kwh in zip(needs, terms.time.step_hours * flexible_kw.sum(axis=1), strict=True):
        device, deadline = terms.devices[need.device], pd.Timestamp(need.end_seconds, unit="s", tz=zone)
        if given_kwh < need.energy_kwh - 10 * MET_KWH:
            most_kwh = device.max_kw * terms.time.step_hours * need.shares(terms.time, device).sum()
            cause = f"max_kw = {device.max_kw:g}" if most_kwh < need.energy_kwh else "the import limit"
            warnings.append(
                f"The need of {device.name!r} cannot fit: {cause} allows {given_kwh:,.4g} of its "
                f"{need.energy_kwh:,.4g} "
                f"kWh by the deadline, {deadline:%Y-%m-%d %H:%M}. It gets as much as fits."
            )
    return warnings


def placed_simply(rule: str, needs: Sequence[Need], terms: Terms, real_kw: FloatArray) -> FloatArray:
    """Needs x steps: each as early as it can, or in its cheapest steps, within the import limit."""
    room_kw = terms.links[:, IMPORT_LIMIT] - real_kw[0] + np.minimum(real_kw[1], terms.links[:, INVERTER])
    ranks = terms.links[:, BUYING] * (rule == CHEAPEST_HOURS)
    flexible_kw = np.zeros((len(needs), terms.time.steps))
    for at in sorted(range(len(needs)), key=lambda at: terms.devices[needs[at].device].is_interruptible):
        need, device = needs[at], terms.devices[needs[at].device]
        most_kw, need_kw = device.max_kw * need.shares(terms.time, device), need.energy_kwh / terms.time.step_hours
        if not len(steps := np.flatnonzero(most_kw)):
            continue
        if device.is_interruptible:
            steps = steps[np.argsort(ranks[steps], kind="stable")]
            fitting_kw = np.where(room_kw >= np.minimum(device.min_kw, most_kw), np.minimum(most_kw, room_kw), 0.0)
            flexible_kw[at, steps] = np.diff(np.minimum(fitting_kw[steps].cumsum(), need_kw), prepend=0.0)
        else:
            runs_kw = fixed_runs(most_kw[steps], need_kw)[: 1 if need.is_running else None]
            flexible_kw[at, steps] = runs_kw[(runs_kw @ ranks[steps]).argmin()]
        room_kw = room_kw - flexible_kw[at]
    return flexible_kw
