"""The controller: it sees a step's load and supply, and sets the flexible loads, the battery and the curtailment."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firmwatt.control.building import thresholds
from firmwatt.control.building.charges import Charges
from firmwatt.control.building.connection import IMPORT_LIMIT, INVERTER
from firmwatt.control.building.guard import Guard, slots_so_far
from firmwatt.control.building.outlook import Paths
from firmwatt.control.building.schedule import Peak, ScheduleModel
from firmwatt.control.building.terms import Terms
from firmwatt.control.building.trading import Signs, best_setting, signs_of, solve_worth
from firmwatt.control.value import soc_grid_kwh
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.flexible import Need
from firmwatt.model.policy import opening_soc_kwh
from firmwatt.model.storage import Storage, drain_kwh, power_range_kw, storage_of
from firmwatt.model.tariff import Tiers

_SOC_POINTS, _CERTAIN_SOC_POINTS, _GUARDED_SOC_POINTS = 41, 201, 25
_HOLDING_BONUS = 1e-6  # of the dearest price, for each kWh and step: at equal prices, charge early and spend late
_OVER_LIMIT, _BELOW_FLOOR = 20.0, 10.0  # the price of a kWh, in units of the dearest
_LAST_HOURS_SURPRISE = 0.5  # of that load
_NUDGE_HOURS = 2 / 60  # at full power: a measurement or two, if a site is asked each minute
_SURPRISE_HOURS = 1.0  # a need leaves room for the highest load that any path has within so long of each step


class Seen(NamedTuple):
    """What is known once a step's load is in."""

    soc_kwh: float
    load_kw: float
    supply_kw: float
    recent_kw: FloatArray  # the net load of the earlier steps since the plan's first midnight; NaN if not known
    peaks_kw: FloatArray
    interval_kw: float  # the mean grid draw so far in this billing interval; NaN if not known
    elapsed: float = 0.0  # the share of this step that has passed
    opening_kwh: float | None = None  # the state of charge as it began, if that is known
    price_per_kwh: float = math.nan
    is_asked_often: bool = False  # and not once for the whole step


class Setting(NamedTuple):
    battery_kw: float
    grid_kw: float
    soc_kwh: float
    flexible_kw: FloatArray  # by need


@dataclass(frozen=True, eq=False)
class Controller:
    terms: Terms
    paths: Paths
    charges: Charges
    trades: bool  # else energy has one price, and the battery stays as full as the cap allows
    guard: Guard | None
    slots: IntArray  # the guard's, of each step since the first midnight
    needs: tuple[Need, ...]
    flexible_kw: FloatArray  # needs x steps
    intended: FloatArray | None = None  # for a certain future, rows of the power and of the state of charge before it
    kept_worth: FloatArray | None = None  # of the controller that it was made from, if that is near enough to serve

    @property
    def lead(self) -> int:
        """The steps between the first midnight and the plan's start."""
        return len(self.slots) - self.terms.time.steps

    def scheduled(self, needs: tuple[Need, ...], seconds: float = np.inf, is_exact: bool = True) -> "Controller":
        """With these needs placed for the expected load. For a certain future, that schedule is the whole plan."""
        terms, charges, is_exact = self.terms, self.charges, is_exact and self.paths.is_certain
        if not (needs or is_exact):
            unplaced_kw = np.zeros((0, terms.time.steps))
            return replace(self, needs=(), flexible_kw=unplaced_kw, intended=None) if self.needs else self
        priced = np.flatnonzero(charges.prices_per_kw)
        peaks = [
            Peak(charges.applies[:, at], Tiers((charges.prices_per_kw[at],)), charges.held_kw[at]) for at in priced
        ]
        model = ScheduleModel(terms, self.paths.mean_kw, peaks, charges.intervals)
        for need in needs:
            model.add_need(need, None if self.paths.is_certain else self._room_kw(need))
        schedule, planned_kw = model.solve(1 + is_exact, seconds), charges.planned_kw.copy()
        planned_kw[priced] = schedule.peaks_kw
        placed = replace(
            self,
            needs=needs,
            flexible_kw=schedule.flexible_kw,
            charges=replace(charges, planned_kw=planned_kw),
            intended=None,
        )
        if not is_exact:
            return placed
        real_kw = self.paths.mean_kw + np.outer([1, 0], placed._planned_kw)
        run = terms.follow(real_kw, schedule.battery_kw, placed.charges.caps_kw)
        return replace(placed, intended=np.array([run[0], np.append(terms.battery.initial_kwh, run[2, :-1])]))

    def rescheduled(self, terms: Terms, needs: tuple[Need, ...], seen: Seen) -> "Controller":
        """With these needs placed in what is left of the plan. `terms` are its own, as of now."""
        step = int(terms.elapsed)
        charges, paths = self.charges.after(step, seen.peaks_kw), self.paths.after(step)
        rest = replace(self, terms=terms.rest(seen.soc_kwh), paths=paths, charges=charges).scheduled(
            needs, is_exact=False
        )
        return replace(
            self,
            terms=terms,
            charges=replace(self.charges, planned_kw=rest.charges.planned_kw),
            needs=needs,
            flexible_kw=np.pad(rest.flexible_kw, ((0, 0), (step, 0))),
            intended=None,
            kept_worth=None,
        )

    def nudged(self, terms: Terms, needs: tuple[Need, ...]) -> "Controller | None":
        """With the same schedule, if these are its own needs and each is only a little behind or ahead. Else None.

        A step in which a need draws anyway makes up the difference. That spares a live site's request an LP, and
        the value of stored energy stays as it is. `terms` are its own, as of now.
        """
        deadlines = [(need.device, need.end_seconds) for need in needs]
        is_paired = deadlines == [(need.device, need.end_seconds) for need in self.needs]
        if not is_paired or self.intended is not None or self.charges.prices_per_kw.any():
            return None
        flexible_kw = self.flexible_kw * (terms.shares_until() > 0)
        for need, row_kw in zip(needs, flexible_kw, strict=True):
            others_kw = flexible_kw.sum(axis=0) - row_kw
            if not _make_up(need, terms, row_kw, self._room_kw(need) - others_kw):
                return None
        return replace(self, terms=terms, needs=needs, flexible_kw=flexible_kw, kept_worth=self.worth)

    def needs_left(self, steps: float) -> list[Need]:
        """Its needs, if it is followed until so many steps from its start."""
        given_kwh = self.terms.time.step_hours * self.flexible_kw @ self.terms.shares_until(steps)
        return [need.served(kwh) for need, kwh in zip(self.needs, given_kwh.tolist(), strict=True)]

    @functools.cached_property
    def _highest_load_kw(self) -> FloatArray:
        reach = round(_SURPRISE_HOURS / self.terms.time.step_hours)
        padded_kw = np.pad(self.paths.load_kw.max(axis=1), reach)
        return np.asarray(np.lib.stride_tricks.sliding_window_view(padded_kw, 2 * reach + 1).max(axis=1))

    def _room_kw(self, need: Need) -> FloatArray:
        terms, highest_kw = self.terms, self._highest_load_kw
        lowest_supply_kw = np.minimum(self.paths.supply_kw.min(axis=1), terms.links[:, INVERTER])
        room_kw = terms.links[:, IMPORT_LIMIT] - highest_kw + lowest_supply_kw
        # A load past all paths in the last hour would leave no time to catch up.
        is_last = terms.time.start_seconds() + 3600 * (terms.time.step_hours + _SURPRISE_HOURS) > need.end_seconds
        return np.asarray(room_kw - is_last * _LAST_HOURS_SURPRISE * highest_kw)

    def unguarded(self) -> "Controller":
        """A quick stand-in for simulations, which holds the planned caps."""
        return replace(self, guard=None, kept_worth=self.worth)

    @functools.cached_property
    def _planned_kw(self) -> FloatArray:
        return np.asarray(self.flexible_kw.sum(axis=0))

    @functools.cached_property
    def _signs(self) -> Signs:
        return signs_of(self.paths, self.terms.time.step_hours)

    @functools.cached_property
    def worth(self) -> FloatArray:
        if self.kept_worth is not None:
            return self.kept_worth
        terms, charges, dearest = self.terms, self.charges, self.terms.dearest_per_kwh
        if not (self.trades and terms.battery.capacity_kwh):
            return np.zeros((1, 1, 2))
        points = _GUARDED_SOC_POINTS if self.guard else _CERTAIN_SOC_POINTS if self.paths.is_certain else _SOC_POINTS
        socs_kwh, caps_kw = soc_grid_kwh(terms.storage, points), charges.caps_kw
        closing = terms.closing_per_kwh * socs_kwh - _BELOW_FLOOR * dearest * np.maximum(
            terms.battery.final_kwh - socs_kwh, 0
        )
        over_cap = charges.applies @ charges.prices_per_kw * (self.guard is None)  # as if passed for an hour
        caps = np.column_stack(
            [caps_kw, np.where(caps_kw < terms.links[:, IMPORT_LIMIT], over_cap, _OVER_LIMIT * dearest)]
        )
        paths_kw = self.paths.load_kw + self._planned_kw[:, None], np.ascontiguousarray(self.paths.supply_kw)
        ends = np.array([closing, _HOLDING_BONUS * dearest * socs_kwh])
        return solve_worth(terms.storage, terms.retention, terms.links, caps, paths_kw, self._signs, ends)

    @functools.cached_property
    def _trading(self) -> "Controller":
        return replace(self, trades=True, kept_worth=None)

    def decide(self, step: int, seen: Seen) -> Setting:
        """For the rest of the step."""
        terms = self.terms
        is_repriced = terms.is_repriced(step, seen.price_per_kwh)
        link = terms.repriced_link(step, seen.price_per_kwh)
        if is_repriced and not self.trades:
            return self._trading.decide(step, seen)
        storage, soc_kwh = terms.storage.shortened(seen.elapsed), terms.retention ** (1 - seen.elapsed) * seen.soc_kwh
        flexible_kw = self.flexible_kw[:, step]
        if planned_kw := self._planned_kw[step]:
            flexible_kw = self._fitted(step, seen, power_range_kw(storage, soc_kwh)[1])
            planned_kw = flexible_kw.sum()
        cap_kw, reserve_kwh = self._limits(step, seen) if self.charges.masks[step] or self.guard else (np.inf, 0.0)
        wanted_kw = np.nan if self.trades and terms.battery.capacity_kwh else -np.inf
        if self.intended is not None and not is_repriced and self._is_as_intended(step, seen):
            wanted_kw = self.intended[0, step]
            cap_kw = max(cap_kw, seen.load_kw + planned_kw - seen.supply_kw - wanted_kw)
        now, bounds = (soc_kwh, seen.load_kw, planned_kw, seen.supply_kw), (cap_kw, reserve_kwh, wanted_kw)
        found = best_setting(storage, link, self.worth, self._signs, seen.recent_kw[self.lead :], now, bounds)
        return Setting(*found, flexible_kw)

    def _is_as_intended(self, step: int, seen: Seen) -> bool:
        assert self.intended is not None
        power_kw, soc_kwh = self.intended[:, step]
        if share := step + seen.elapsed - max(step, self.terms.elapsed):
            soc_kwh = self.terms.retention**share * soc_kwh - share * drain_kwh(self.terms.storage, power_kw)
        readings = zip(
            (seen.soc_kwh, seen.load_kw, seen.supply_kw), (soc_kwh, *self.paths.mean_kw[:, step]), strict=True
        )
        return all(abs(each - expected) <= 1e-6 * (1 + abs(expected)) for each, expected in readings)

    def _within_windows_kw(self, step: int, seen: Seen) -> FloatArray:
        """The planned flexible loads. A need that begins or ends within the step draws only while it is open."""
        flexible_kw, terms = self.flexible_kw[:, step].copy(), self.terms
        if not seen.is_asked_often:
            return flexible_kw
        first, now, last = (
            terms.seconds_at(steps) for steps in (max(step, terms.elapsed), step + seen.elapsed, step + 1)
        )
        for at in np.flatnonzero(flexible_kw):
            need = self.needs[at]
            open_seconds = min(need.end_seconds, last) - max(need.start_seconds, first)
            is_open = need.start_seconds <= now + 1e-3 < need.end_seconds
            most_kw = terms.devices[need.device].max_kw
            flexible_kw[at] = min(flexible_kw[at] * ((last - first) / open_seconds), most_kw) if is_open else 0.0
        return flexible_kw

    def _fitted(self, step: int, seen: Seen, discharge_kw: float) -> FloatArray:
        """The planned flexible loads, as far as the import limit allows. The nearest deadline is served first."""
        link, flexible_kw = self.terms.links[step], self._within_windows_kw(step, seen)
        least_draw_kw = seen.load_kw - min(seen.supply_kw + discharge_kw, link[INVERTER])
        if self.charges.masks[step]:
            flexible_kw = self._under_the_peak(step, seen, flexible_kw, least_draw_kw)
        room_kw = link[IMPORT_LIMIT] - least_draw_kw + 1e-7
        if flexible_kw.sum() <= room_kw:
            return flexible_kw
        devices = [self.terms.devices[need.device] for need in self.needs]
        for at in sorted(
            range(len(devices)), key=lambda at: (devices[at].is_interruptible, self.needs[at].end_seconds)
        ):
            is_running = not devices[at].is_interruptible and (
                self.needs[at].is_running or self.flexible_kw[at] @ self.terms.shares_until(step + seen.elapsed) > 0
            )
            if flexible_kw[at] > room_kw and not is_running:
                flexible_kw[at] = room_kw - 1e-7 if room_kw - 1e-7 >= devices[at].min_kw else 0.0
            room_kw -= flexible_kw[at]
        return flexible_kw

    def _under_the_peak(self, step: int, seen: Seen, flexible_kw: FloatArray, least_draw_kw: float) -> FloatArray:
        """Rather than raise a peak, a need puts off as much as its later steps have room for under that peak.

        The schedule fills up to the peak beside the mean load, so each day's surprise would else raise it once more.
        """
        charges = replace(self.charges, opening_kw=seen.peaks_kw)
        cap_kw = charges.cap_from_now_kw(charges.caps_kw[step], step, seen.elapsed, seen.interval_kw)
        excess_kw = least_draw_kw + flexible_kw.sum() - cap_kw
        if excess_kw < 1e-6:
            return flexible_kw
        draw_kw = self.paths.mean_kw[0] - self.paths.mean_kw[1] + self._planned_kw
        for at in np.flatnonzero(flexible_kw):
            need, device = self.needs[at], self.terms.devices[self.needs[at].device]
            most_kw = np.minimum(device.max_kw * need.shares(self.terms.time, device), self._room_kw(need))
            spare_kw = np.minimum(most_kw - self.flexible_kw[at], charges.caps_kw - draw_kw)[step + 1 :]
            may_wait_kw = np.maximum(spare_kw, 0.0).sum() / (1 - seen.elapsed) if device.is_interruptible else 0.0
            lowered_kw = flexible_kw[at] - min(excess_kw, may_wait_kw)
            if lowered_kw < device.min_kw:
                lowered_kw = 0.0 if may_wait_kw >= flexible_kw[at] else min(device.min_kw, flexible_kw[at])
            excess_kw = max(excess_kw - (flexible_kw[at] - lowered_kw), 0.0)
            flexible_kw[at] = lowered_kw
        return flexible_kw

    @functools.cached_property
    def _slot_storage(self) -> Storage:
        return storage_of(self.terms.battery, self.terms.time.step_hours * self.charges.interval_steps)

    @functools.cached_property
    def _planned_by_slot_kw(self) -> FloatArray | None:
        if self.guard is None or not self._planned_kw.any():
            return None
        sums_kw = np.bincount(self.slots[self.lead :], self._planned_kw, len(self.guard.masks))
        return sums_kw[: len(self.guard.masks)] / self.charges.interval_steps

    def _limits(self, step: int, seen: Seen) -> tuple[float, float]:
        """The cap on the draw from now on that keeps the billing interval's mean, and the state of charge to keep."""
        charges, guard, slot, reserve_kwh = self.charges, self.guard, self.slots[self.lead + step], 0.0
        if guard is None or slot >= len(guard.masks) or not charges.applies[step, 0]:
            cap_kw = thresholds.cap_kw(np.maximum(seen.peaks_kw, charges.held_kw), charges.masks[step])
        else:
            cap_kw, reserve_kwh = self._guarded_limits(guard, step, seen)
        return charges.cap_from_now_kw(cap_kw, step, seen.elapsed, seen.interval_kw), reserve_kwh

    def _guarded_limits(self, guard: Guard, step: int, seen: Seen) -> tuple[float, float]:
        """As the guard sets them for the whole step, so that they hold steady within it while the load does."""
        charges, slot, storage = self.charges, self.slots[self.lead + step], self._slot_storage
        share = 1 - charges.places[step] / charges.interval_steps
        net_kw = seen.load_kw - min(seen.supply_kw, self.terms.links[step, INVERTER])
        interval_kw = seen.interval_kw if charges.places[step] else 0.0
        today_kw = slots_so_far(self.slots, np.append(seen.recent_kw, net_kw), share, interval_kw)
        planned_kw = None if self._planned_by_slot_kw is None else self._planned_by_slot_kw[slot:].copy()
        if planned_kw is not None:
            planned_kw[0] = share * self._planned_kw[step]
        soc_kwh = min(max(self.terms.retention * self._opening_kwh(step, seen), storage.min_kwh), storage.max_kwh)
        peaks_kw = np.maximum(seen.peaks_kw, charges.floors_kw)[: charges.own]
        return guard.limits(storage, today_kw, soc_kwh, peaks_kw, share, planned_kw, self.trades)

    def _opening_kwh(self, step: int, seen: Seen) -> float:
        if not seen.elapsed:
            return seen.soc_kwh
        if seen.opening_kwh is not None:
            return seen.opening_kwh

        def closing_kwh(soc_kwh: float) -> float:
            return self.decide(step, seen._replace(soc_kwh=soc_kwh, elapsed=0.0, is_asked_often=False)).soc_kwh

        return opening_soc_kwh(closing_kwh, seen.soc_kwh, seen.elapsed, self.terms.battery)


def _make_up(need: Need, terms: Terms, row_kw: FloatArray, room_kw: FloatArray) -> bool:
    """Change one step of the need's row so that it gives the need's energy. Returns whether any step could."""
    device, hours = terms.devices[need.device], terms.time.step_hours * terms.shares_until()
    lacking_kwh, drawing = need.energy_kwh - hours @ row_kw, np.flatnonzero(row_kw)
    if abs(lacking_kwh) > _NUDGE_HOURS * device.max_kw or not len(drawing):
        return False
    first, last = terms.seconds_at(max(drawing[0], terms.elapsed)), terms.seconds_at(drawing[-1] + 1)
    if first < need.start_seconds or need.end_seconds < last:  # what a part of a step can give changes as time passes
        return False
    if abs(lacking_kwh) < 1e-9:
        return True
    if not device.is_interruptible:  # only the end of a run that is under way can move
        drawing = drawing[-1:] if drawing[0] == int(terms.elapsed) else drawing[:0]
    least_kw = device.min_kw if device.is_interruptible else 0.0
    for step in drawing[::-1]:
        power_kw = row_kw[step] + lacking_kwh / hours[step]
        if least_kw <= power_kw <= min(device.max_kw, room_kw[step]):
            row_kw[step] = power_kw
            return True
    return False
