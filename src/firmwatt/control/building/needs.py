"""Which needs a plan has to meet, and the simple ways in which people meet them."""

import datetime as dt
from collections.abc import Mapping, Sequence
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
NEAR_HOURS = 0.25  # a stated need within so long at full power of the expected one is the same need, measured
_ECHO_KWH = 0.006  # a caller may round a need to two decimals before handing it back


def within_plan(needs: Sequence[Need], terms: Terms) -> tuple[Need, ...]:
    end_seconds = terms.seconds_at(terms.time.steps)
    parts = (part for need in needs if need.start_seconds < end_seconds and (part := _due_within(need, terms)))
    return tuple(sorted(parts, key=lambda need: (need.device, need.end_seconds)))


def _due_within(need: Need, terms: Terms) -> Need | None:
    """Of a need that begins before a plan's end: all if it has begun, and else what will not fit after that end."""
    start, end = terms.seconds_at(terms.elapsed), terms.seconds_at(terms.time.steps)
    device = terms.devices[need.device]
    if need.end_seconds > end:
        energy_kwh = need.energy_kwh - device.max_kw * (need.end_seconds - end) / 3600
        if need.start_seconds <= start and need.energy_kwh <= device.max_kw * (end - start) / 3600:
            energy_kwh = need.energy_kwh
        elif not device.is_interruptible:
            need = replace(need, start_seconds=max(need.start_seconds, end - 3600 * energy_kwh / device.max_kw))
        need = replace(need, end_seconds=end, energy_kwh=energy_kwh)
    return need if need.energy_kwh > MET_KWH and need.start_seconds < end and need.end_seconds > start else None


def without_echoes(state: State, handed_kwh: Mapping[str, float]) -> State:
    """A need that a set-point gave is that after its step. Handed back, it says nothing of the present."""
    measured_kwh = {
        name: kwh
        for name, kwh in state.needs_kwh.items()
        if name not in handed_kwh or abs(within(kwh, f"The need of {name}", 0) - handed_kwh[name]) > _ECHO_KWH
    }
    return replace(state, needs_kwh=measured_kwh) if state.needs_kwh else state


def stated_needs(
    needs: Sequence[Need],
    state: State,
    devices: Sequence[Device],
    now: pd.Timestamp,
    step_start_seconds: float,
    warnings: list[str] | None = None,
) -> list[Need]:
    """The needs as the state corrects them. One that it opens may use the step that has begun.

    A deadline that has passed, or that has no need, is an error. With `warnings` it is one there instead, and an
    overdue need is met at once.
    """
    names, found, seconds = [device.name for device in devices], list(needs), now.timestamp()
    for name in dict.fromkeys([*state.needs_kwh, *state.deadlines, *state.running]):
        if name not in names:
            raise InputError(f"The site has no flexible load {name!r}. It has: {', '.join(names) or 'none'}.")
        number = names.index(name)
        own = [need for need in found if need.device == number and need.end_seconds > seconds]
        first = min(own, key=lambda need: need.start_seconds, default=None)
        if first is None and name not in state.needs_kwh:
            _complain(f"The state gives no need for {name!r}. Add needs_kwh (--need-kwh {name}=KWH).", warnings)
        elif stated := _stated_need(number, devices[number], first, state, now, step_start_seconds, warnings):
            later = [part for need in own if (part := _left_beside(need, stated, seconds))]
            found = [*(need for need in found if need not in own), *later, stated]
    return found


def _left_beside(need: Need, stated: Need, now_seconds: float) -> Need | None:
    """A stated need replaces one that is open, or whose window it mostly covers. A later one waits for its end."""
    has_begun = need.start_seconds <= max(now_seconds, stated.start_seconds)
    if has_begun or stated.end_seconds >= (need.start_seconds + need.end_seconds) / 2:
        return None
    return replace(need, start_seconds=max(need.start_seconds, stated.end_seconds))


def _complain(problem: str, warnings: list[str] | None) -> None:
    if warnings is None:
        raise InputError(problem)
    warnings.append(problem)


def _stated_need(
    number: int,
    device: Device,
    next_need: Need | None,
    state: State,
    now: pd.Timestamp,
    step_start_seconds: float,
    warnings: list[str] | None,
) -> Need | None:
    name, seconds = device.name, now.timestamp()
    open_need = next_need if next_need and next_need.start_seconds <= seconds else None
    expected_kwh = next_need.energy_kwh if next_need else 0.0
    energy_kwh = within(state.needs_kwh.get(name, expected_kwh), f"The need of {name}", 0)
    if energy_kwh == 0 and open_need is None:
        return None
    is_running = _is_running(device, open_need, energy_kwh, state)
    start_seconds = open_need.start_seconds if open_need else step_start_seconds
    if name in state.deadlines:
        end = _deadline(state.deadlines[name], now)
        if next_need and name not in (*state.needs_kwh, *state.running) and next_need.start_seconds < end.timestamp():
            start_seconds = next_need.start_seconds  # only its deadline moves
        if end > now:
            return Need(number, start_seconds, end.timestamp(), energy_kwh, is_running)
        problem = f"The deadline of {name!r}, {end.isoformat()}, is before its start, {now}."
        if energy_kwh or warnings is None:
            _complain(f"{problem} {'Give a later one' if warnings is None else 'It runs at once'}.", warnings)
        return Need(number, step_start_seconds, seconds + 3600 * energy_kwh / device.max_kw, energy_kwh)
    if next_need is None:
        raise InputError(f"The state gives no deadline for {name!r}. Add deadlines (--deadline {name}=07:00).")
    start_seconds = start_seconds if name in state.running else next_need.start_seconds
    return Need(number, start_seconds, next_need.end_seconds, energy_kwh, is_running)


def _is_running(device: Device, expected: Need | None, energy_kwh: float, state: State) -> bool:
    """A run is under way if the state says so, or if part of its need has gone."""
    if device.name in state.running or expected is None:
        return device.name in state.running
    slack_kwh = NEAR_HOURS * device.max_kw if expected.is_running else -MET_KWH
    return energy_kwh < expected.energy_kwh + slack_kwh


def _deadline(given: dt.datetime | str, now: pd.Timestamp) -> pd.Timestamp:
    """A clock time alone is the next one."""
    if not is_clock_time(given):
        return moment_of(given, TimeGrid(1, 60, now))
    clock = moment_of(f"2001-01-01T{given!s:0>5}", TimeGrid(1, 60)).time()
    days = (now.date() + dt.timedelta(days=ahead) for ahead in (0, 1))
    return next(moment for day in days if (moment := local_time(day, clock, now.tz or dt.UTC)) > now)


def shortfall_warnings(needs: Sequence[Need], flexible_kw: FloatArray, terms: Terms) -> list[str]:
    assert terms.time.start is not None
    warnings = []
    for need, given_kwh in zip(needs, terms.time.step_hours * flexible_kw @ terms.shares_until(), strict=True):
        device, deadline = terms.devices[need.device], pd.Timestamp(need.end_seconds, unit="s", tz=terms.time.start.tz)
        if given_kwh < need.energy_kwh - 10 * MET_KWH:
            most_kwh = device.max_kw * terms.time.step_hours * need.shares(terms.time, device, terms.elapsed).sum()
            cause = f"max_kw = {device.max_kw:g}" if most_kwh < need.energy_kwh else "the import limit"
            warnings.append(
                f"The need of {device.name!r} cannot fit: {cause} allows {given_kwh:,.2f} of its "
                f"{need.energy_kwh:,.2f} kWh by the deadline, {deadline:%Y-%m-%d %H:%M}. It gets as much as fits."
            )
    return warnings


def placed_simply(rule: str, needs: Sequence[Need], terms: Terms, real_kw: FloatArray) -> FloatArray:
    """Needs x steps: each as early as it can, or in its cheapest steps, within the import limit."""
    room_kw = terms.links[:, IMPORT_LIMIT] - real_kw[0] + np.minimum(real_kw[1], terms.links[:, INVERTER])
    ranks = terms.links[:, BUYING] * (rule == CHEAPEST_HOURS)
    flexible_kw, shares = np.zeros((len(needs), terms.time.steps)), terms.shares_until()
    room_kw = shares * room_kw  # as means over whole steps, until the end
    for at in sorted(range(len(needs)), key=lambda at: terms.devices[needs[at].device].is_interruptible):
        need, device = needs[at], terms.devices[needs[at].device]
        most_kw = device.max_kw * need.shares(terms.time, device, terms.elapsed)
        need_kw = need.energy_kwh / terms.time.step_hours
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
    return flexible_kw / shares
