"""A tariff's demand charges as the controller sees them: a peak to track for each, at its marginal price."""

import datetime as dt
import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firmwatt.control.building.calendar import Calendar
from firmwatt.control.building.thresholds import MOST_CHARGES
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.billing import charge_shares
from firmwatt.model.errors import InputError
from firmwatt.model.tariff import Tariff


class PeakSpan:
    """The bill or the year in which one peak counts. Charge 0 is the highest demand of all; the others have periods."""

    def __init__(self, tariff: Tariff, day: dt.date, slot_minutes: float) -> None:
        self._tariff, self._shares = tariff, charge_shares(tariff, day)
        self.first, self.following = tariff.peak_span(day)
        clock = Calendar.clock(self.first, (self.following - self.first).days + 1, slot_minutes)
        by_charge, months = tariff.charges_at(clock), np.unique(clock.month[: -round(1440 / slot_minutes)]) - 1
        running = np.flatnonzero(self._shares).tolist()
        flat = [number for number in running if tariff.demand[number].schedule[months].all()]
        periods = [number for number in running if number not in flat]
        if len(periods) >= MOST_CHARGES:
            raise InputError(f"The tariff has {len(running)} demand charges in one bill; the limit is {MOST_CHARGES}.")
        self._groups = [flat, *([number] for number in periods)]
        self.names = ("flat", *(tariff.demand[number].name for number in periods))
        applies = np.column_stack([np.ones(len(clock), np.bool_), by_charge[:, periods]])
        self.applies: BoolArray = applies.reshape(-1, round(1440 / slot_minutes), len(self.names))  # days x slots x

    def floors_kw(self, by_tariff_kw: FloatArray) -> FloatArray:
        """Below which a peak saves nothing, from the floors of the tariff's own charges."""
        free_kw = np.maximum(by_tariff_kw, [charge.tiers.free_amount for charge in self._tariff.demand])
        return np.array([min(free_kw[group], default=0.0) for group in self._groups])

    def prices_per_kw(self, lowest_kw: FloatArray, highest_kw: FloatArray) -> FloatArray:
        """Over the range in which each peak may end."""
        demand, highest_kw = self._tariff.demand, np.maximum(highest_kw, lowest_kw) + 1e-3
        prices = np.array([
            sum((self._shares[number] * demand[number].tiers.between(low_kw, high_kw) for number in group), 0.0)
            for group, low_kw, high_kw in zip(self._groups, lowest_kw, highest_kw, strict=True)
        ])  # fmt: skip
        return np.asarray(np.maximum(prices, 0.0))  # no peak is raised for the sake of a credit


def masks_of(applies: BoolArray, prices_per_kw: FloatArray) -> IntArray:
    """A bit for each charge that costs something."""
    return np.asarray((applies & (prices_per_kw > 0)) @ (1 << np.arange(len(prices_per_kw))))


class Metering(NamedTuple):
    """How one step counts towards its bill's demand charges."""

    names: tuple[str, ...]
    applies: BoolArray
    opening_kw: FloatArray  # the peaks so far, as the plan has them
    place: int  # in its billing interval
    interval_steps: int


@dataclass(frozen=True, eq=False)
class Charges:
    """Over the steps of a plan. If it reaches the next bill, that one's charges follow the first `own` ones."""

    names: tuple[str, ...]
    own: int
    applies: BoolArray  # steps x charges
    prices_per_kw: FloatArray
    opening_kw: FloatArray  # the peaks so far
    floors_kw: FloatArray  # that are billed anyway
    planned_kw: FloatArray  # the peaks that the plan expects to pay for
    places: IntArray  # of each step in its billing interval
    interval_steps: int

    @property
    def has_next_bill(self) -> bool:
        return len(self.names) > self.own

    def after(self, step: int, peaks_kw: FloatArray) -> "Charges":
        return replace(self, applies=self.applies[step:], places=self.places[step:], opening_kw=peaks_kw)

    def of_bill(self, step: int) -> slice:
        """The charges of the bill that the step lies in."""
        return slice(self.own) if self.applies[step, 0] else slice(self.own, None)

    def metering(self, step: int) -> Metering:
        bill = self.of_bill(step)
        return Metering(
            self.names[bill],
            self.applies[step, bill],
            self.opening_kw[bill],
            int(self.places[step]),
            self.interval_steps,
        )

    @functools.cached_property
    def masks(self) -> IntArray:
        return masks_of(self.applies, self.prices_per_kw)

    @functools.cached_property
    def held_kw(self) -> FloatArray:
        return np.maximum(np.maximum(self.opening_kw, self.floors_kw), self.planned_kw)

    @property
    def caps_kw(self) -> FloatArray:
        """By step."""
        return np.asarray(np.where(self.applies & (self.prices_per_kw > 0), self.held_kw, np.inf).min(axis=1))

    @property
    def intervals(self) -> IntArray:
        """The billing interval of each step."""
        return np.asarray(np.cumsum(self.places == 0) - (self.places[0] == 0))

    def cap_from_now_kw(self, cap_kw: float, step: int, elapsed: float, interval_kw: float) -> float:
        """The draw that leaves the billing interval's mean at `cap_kw`, if it has been `interval_kw` so far."""
        passed = (int(self.places[step]) + elapsed) / self.interval_steps
        if not passed or math.isnan(interval_kw):
            return cap_kw
        from_now_kw = float(cap_kw - passed * interval_kw) / (1 - passed)
        # Where a step stands in for the interval, the meter's may be shorter, and then a low start earns no room.
        return from_now_kw if self.interval_steps > 1 else min(from_now_kw, cap_kw)

    def cost(self, grid_kw: FloatArray) -> float:
        """What that draw adds to the demand charges."""
        demand_kw = (np.bincount(self.intervals, grid_kw) / np.bincount(self.intervals))[self.intervals]
        rise_kw = (self.applies * demand_kw[:, None]).max(axis=0) - np.maximum(self.opening_kw, self.floors_kw)
        return float(self.prices_per_kw @ np.maximum(rise_kw, 0.0))
