"""The best schedule for a known load and supply: an LP, with whole numbers where its answer could not be run."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike

from firmwatt.control.building.connection import BUYING, EXPORT_LIMIT, IMPORT_LIMIT, INVERTER, SELLING
from firmwatt.control.building.terms import Terms
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.flexible import Need
from firmwatt.model.storage import drain_kwh
from firmwatt.model.tariff import Tiers
from firmwatt.solvers.builder import ModelBuilder, is_solved, optimum, set_bounds

# The prices of a kWh that breaks each aim, in units of the dearest price. The load comes first.
_BELOW_MINIMUM, _OVER_LIMIT, _UNMET_NEED, _BELOW_FLOOR, _UNSAFE = 2e3, 1e3, 3e2, 1e2, 3e1
_TIE = 1e-6  # of the same: flexible loads run early, and the battery rests
_ROUNDING_KW = 1e-6
_MOST_NODES = 500


class Peak(NamedTuple):
    """A demand charge."""

    applies: BoolArray  # by step
    tiers: Tiers
    floor_kw: float


class Schedule(NamedTuple):
    battery_kw: FloatArray
    flexible_kw: FloatArray  # needs x steps
    peaks_kw: FloatArray


class ScheduleModel:
    """`real_kw` has rows of load and supply. `intervals` numbers the billing interval of each step.

    Its powers are means over whole steps, so those of a first step that has partly passed are scaled down within it.
    """

    def __init__(self, terms: Terms, real_kw: FloatArray, peaks: Sequence[Peak], intervals: IntArray) -> None:
        self._terms, self._model, self._hours = terms, ModelBuilder(), terms.time.step_hours
        self._shares = shares = terms.shares_until()
        self._real_kw = shares * (real_kw[0] - np.minimum(real_kw[1], 0)), shares * np.maximum(real_kw[1], 0)
        self._links = terms.links.copy()
        self._links[0, [IMPORT_LIMIT, EXPORT_LIMIT, INVERTER]] *= shares[0]
        demand_price = sum(max(peak.tiers.prices) for peak in peaks) / self._hours
        self._dearest, self._tie = terms.dearest_per_kwh + demand_price, _TIE * terms.dearest_per_kwh
        self._switches: list[IntArray] = []  # of flexible loads
        self._sides: list[IntArray] = []  # of the battery and the grid
        self._pairs: list[tuple[IntArray, IntArray]] = []  # that may not both be in use
        self._ranges: list[tuple[IntArray, FloatArray]] = []  # powers, and the least that they may be if on
        self._starts: list[IntArray] = []
        self._flexible: list[tuple[IntArray, IntArray]] = []  # each need's steps and powers
        self._most_kw = (
            np.maximum(self._real_kw[0], 0) + terms.battery.charge_kw + sum(each.max_kw for each in terms.devices)
        )
        self._add_battery()
        self._add_grid()
        self._peaks = self._add_peaks(peaks, intervals)

    def _add_battery(self) -> None:
        terms, model, steps = self._terms, self._model, self._terms.time.steps
        battery, storage = terms.battery._at_its_limit(), terms.storage
        self._charge = model.columns(
            steps, 0, self._shares * battery.charge_kw, self._hours * (battery.charge_cost_per_kwh + self._tie)
        )
        self._discharge = model.columns(
            steps, 0, self._shares * battery.discharge_kw, self._hours * battery.discharge_cost_per_kwh
        )
        lowest, highest = np.full((steps + 1, 2), (battery.min_kwh, battery.max_kwh)).T
        lowest[0] = highest[0] = battery.initial_kwh
        soc = model.columns(steps + 1, lowest, highest, np.append(np.zeros(steps), -terms.closing_per_kwh))
        flows = (drain_kwh(storage, -1.0), self._charge), (drain_kwh(storage, 1.0), self._discharge)
        balances = model.equations((1, soc[1:]), (-(terms.retention**self._shares), soc[:-1]), *flows)
        if lost_kwh := (1 - terms.retention) * battery.min_kwh:  # which it may have no way to make up
            model.add(balances, (-1, model.columns(steps, 0, lost_kwh, _BELOW_MINIMUM * self._dearest)))
        if battery.final_kwh > battery.min_kwh:
            model.rows((1, soc[-1:]), (1, model.columns(1, cost=_BELOW_FLOOR * self._dearest)), lower=battery.final_kwh)
        if terms.links[:, [BUYING, SELLING]].min() < 0:  # then it can pay to burn energy, by doing both at once
            self._exclusive(self._charge, battery.charge_kw, self._discharge, battery.discharge_kw)

    def _add_grid(self) -> None:
        (load_kw, supply_kw), links, model, hours = self._real_kw, self._links, self._model, self._hours
        most_bought_kw = np.minimum(links[:, IMPORT_LIMIT], self._most_kw)
        most_sold_kw = np.minimum(
            links[:, EXPORT_LIMIT], np.maximum(supply_kw - load_kw + self._terms.battery.discharge_kw, 0)
        )
        bought = model.columns(len(links), 0, most_bought_kw, hours * links[:, BUYING])
        sold = model.columns(len(links), 0, most_sold_kw, -hours * links[:, SELLING])
        over = model.columns(
            len(links), 0, np.maximum(load_kw - most_bought_kw, 0), _OVER_LIMIT * hours * self._dearest
        )
        curtailed = model.columns(len(links), 0, supply_kw + np.maximum(-load_kw - most_sold_kw, 0))
        inverter = (1, self._discharge), (-1, self._charge), (-1, curtailed)
        self._drawn = (1, bought), (1, over), (-1, sold)
        self._balances = model.equations(*self._drawn, *inverter, equal=load_kw - supply_kw)
        if np.isfinite(limit_kw := links[:, INVERTER]).any():
            model.rows(*inverter, lower=-limit_kw - supply_kw + np.minimum(load_kw, 0), upper=limit_kw - supply_kw)
        if (inverted := links[:, SELLING] > links[:, BUYING]).any():
            self._exclusive(bought[inverted], most_bought_kw[inverted], sold[inverted], most_sold_kw[inverted])

    def _exclusive(self, first: IntArray, first_kw: ArrayLike, second: IntArray, second_kw: ArrayLike) -> None:
        is_first = self._model.columns(len(first), 0, 1)
        self._model.rows((1, first), (-np.asarray(first_kw), is_first), upper=0)
        self._model.rows((1, second), (second_kw, is_first), upper=second_kw)
        self._sides.append(is_first)
        self._pairs.append((first, second))

    def _add_peaks(self, peaks: Sequence[Peak], intervals: IntArray) -> IntArray:
        model, found = self._model, [np.empty(0, np.int64)]
        if peaks:
            demand = model.columns(intervals.max() + 1, -np.inf)
            model.add(model.equations((-np.bincount(intervals, self._shares), demand))[intervals], *self._drawn)
        for peak in peaks:
            found.append(
                _add_tiers(model, peak.tiers, peak.floor_kw, max((self._most_kw / self._shares).max(), peak.floor_kw))
            )
            model.rows((1, found[-1]), (-1, demand[np.unique(intervals[peak.applies])]), lower=0)
        return np.concatenate(found)

    def add_need(self, need: Need, room_kw: FloatArray | None = None) -> None:
        """`room_kw` is what it can count on in each step. It then never falls behind what that would finish."""
        device, model = self._terms.devices[need.device], self._model
        shares = need.shares(self._terms.time, device, self._terms.elapsed)
        steps, need_kw = np.flatnonzero(shares), need.energy_kwh / self._hours
        most_kw = device.max_kw * shares[steps]
        powers = model.columns(len(steps), 0, most_kw, self._tie * np.arange(len(steps)))
        model.add(self._balances[steps], (-1, powers))
        unmet = model.columns(1, cost=_UNMET_NEED * self._hours * self._dearest)
        model.add(model.equations((1, unmet), equal=min(need_kw, most_kw.sum())), (1, powers))
        self._flexible.append((steps, powers))
        if not len(steps):
            return
        if not device.is_interruptible:
            self._add_run(powers, fixed_runs(most_kw, need_kw)[: 1 if need.is_running else None])
            return
        if device.min_kw > 0:
            self._add_range(
                powers, np.minimum(self._shares[steps] * device.min_kw, most_kw), most_kw, min(need_kw, most_kw.sum())
            )
        if (
            room_kw is not None
            and (safe_kw := np.clip((self._shares * room_kw)[steps], 0, most_kw)).sum() < most_kw.sum()
        ):
            after_kw = safe_kw.sum() - safe_kw.cumsum()
            done = model.columns(len(steps) + 1, 0, np.append(0, np.full(len(steps), np.inf)))
            model.equations((1, done[1:]), (-1, done[:-1]), (-1, powers))
            late = model.columns(len(steps), cost=_UNSAFE * self._hours * self._terms.dearest_per_kwh)
            model.rows((1, done[1:]), (1, late), lower=need_kw - after_kw)

    def _add_run(self, powers: IntArray, runs_kw: FloatArray) -> None:
        starts = self._model.columns(len(runs_kw), 0, 1)
        self._model.add(self._model.rows(upper=[1]), (1, starts))
        run, step = np.nonzero(runs_kw)
        self._model.add(self._model.equations((-1, powers))[step], (runs_kw[run, step], starts[run]))
        self._switches.append(starts)
        self._starts.append(starts)

    def _add_range(self, powers: IntArray, least_kw: FloatArray, most_kw: FloatArray, need_kw: float) -> None:
        """Where no number of whole steps gives the need, the rest takes part of a step."""
        model, whole = self._model, math.floor(need_kw / least_kw.max() + 1e-9)
        is_on = model.columns(len(powers), 0, 1)
        model.rows((1, powers), (-least_kw, is_on), lower=0)
        tops = model.rows((1, powers), (-most_kw, is_on), upper=0)
        if (rest_kw := need_kw - whole * most_kw.max()) > _ROUNDING_KW:
            is_part = model.columns(len(powers), 0, 1)
            model.add(tops, (-rest_kw, is_part))
            model.add(model.rows(upper=[1]), (1, is_part))
            self._switches.append(is_part)
        self._switches.append(is_on)
        self._ranges.append((powers, least_kw))

    def solve(self, exactness: int, seconds: float = np.inf) -> Schedule:
        """At `exactness` 0 it is an LP, at 1 the flexible loads can run as planned, and at 2 the battery can too."""
        highs = self._model.highs(mip_rel_gap=1e-6, **({"presolve": "off"} if self._terms.time.steps < 200 else {}))
        values = optimum(highs)
        is_mixed = exactness > 1 and any(np.minimum(values[a], values[b]).max() > _ROUNDING_KW for a, b in self._pairs)
        if exactness == 1:
            values = self._rounded(highs, values)
        elif exactness > 1 and (is_mixed or self._worst_fault(values)):
            values = self._whole(highs, self._rounded(highs, values), seconds)
        flexible_kw = np.zeros((len(self._flexible), self._terms.time.steps))
        for row, (steps, powers) in zip(flexible_kw, self._flexible, strict=True):
            row[steps] = np.where(values[powers] > _ROUNDING_KW / 100, values[powers], 0.0)
        battery_kw = values[self._discharge] - values[self._charge]
        return Schedule(battery_kw / self._shares, flexible_kw / self._shares, values[self._peaks])

    def _worst_fault(self, values: FloatArray) -> list[tuple[IntArray, ArrayLike, ArrayLike]]:
        """Ways to mend one thing that a flexible load cannot do, each as columns and their new bounds."""
        for starts in self._starts:
            if _ROUNDING_KW < values[starts].max() < 1 - _ROUNDING_KW:
                tried = starts[np.argsort(-values[starts])[:3]]
                return [
                    *((start[None], 1, 1) for start in tried if values[start] > 0),
                    (starts[values[starts] > 0], 0, 0),
                ]
        for powers, least_kw in self._ranges:
            is_low = (values[powers] > _ROUNDING_KW) & (values[powers] < least_kw - _ROUNDING_KW)
            if is_low.any() and values[powers].sum() >= least_kw.max():
                order = np.flatnonzero(is_low)[np.argsort(values[powers][is_low])]
                fewest, most = order[: (len(order) + 1) // 2], order[-max(len(order) // 3, 1) :]
                return [(powers[fewest], 0, 0), (powers[most], least_kw[most], np.inf)]
        return []

    def _rounded(self, highs: highspy.Highs, values: FloatArray) -> FloatArray:
        """Dive: mend one fault after another, each the cheapest way."""
        if not self._worst_fault(values):
            return values
        model = highs.getLp()
        lower, upper = np.array(model.col_lower_), np.array(model.col_upper_)
        original = lower.copy(), upper.copy()
        while ways := self._worst_fault(values):
            tried = []
            for columns, low, high in ways:
                bounds = np.maximum(lower[columns], low), np.minimum(upper[columns], high)
                set_bounds(highs, columns, *bounds)
                if is_solved(highs):
                    tried.append((highs.getObjectiveValue(), columns, bounds, np.array(highs.getSolution().col_value)))
                set_bounds(highs, columns, lower[columns], upper[columns])
            if not tried:
                break
            _, columns, (lower_kw, upper_kw), values = min(tried, key=lambda each: each[0])
            lower[columns], upper[columns] = lower_kw, upper_kw
            set_bounds(highs, columns, lower_kw, upper_kw)
        set_bounds(highs, np.arange(len(lower)), *original)
        return values

    def _whole(self, highs: highspy.Highs, fallback: FloatArray, seconds: float) -> FloatArray:
        whole = np.concatenate(self._switches + self._sides).astype(np.int32)
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        options: dict[str, Any] = {"mip_max_nodes": _MOST_NODES, "time_limit": seconds, "mip_rel_gap": 1e-5}
        for name, value in (options | {"presolve": "on"}).items():
            highs.setOptionValue(name, value)
        highs.run()
        has_point = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return np.array(highs.getSolution().col_value) if has_point else fallback


def fixed_runs(most_kw: FloatArray, need_kw: float) -> FloatArray:
    """Starts x steps: the power of a run that begins in each step from which it can finish, or else in the first."""
    ahead_kw = np.triu(np.tile(most_kw, (len(most_kw), 1)))
    runs_kw = np.diff(np.minimum(ahead_kw.cumsum(axis=1), need_kw), prepend=0.0)
    return np.asarray(runs_kw[: max((runs_kw.sum(axis=1) > need_kw - _ROUNDING_KW).sum(), 1)])


def _add_tiers(model: ModelBuilder, tiers: Tiers, lowest_kw: float, highest_kw: float) -> IntArray:
    """A billed demand. Where a later tier is cheaper, binaries make the tiers fill in order."""
    widths_kw = np.diff(np.minimum([0, *tiers.limits, highest_kw], highest_kw))
    peak, parts = model.columns(1, lowest_kw), model.columns(len(widths_kw), 0, widths_kw, tiers.prices)
    model.add(model.equations((-1, peak)), (1, parts))
    if (np.diff(tiers.prices) < 0).any():
        is_full = model.columns(len(parts) - 1, 0, 1, is_integer=True)
        model.rows((1, parts[:-1]), (-widths_kw[:-1], is_full), lower=0)
        model.rows((1, parts[1:]), (-widths_kw[1:], is_full), upper=0)
    return peak
