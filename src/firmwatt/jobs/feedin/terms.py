"""The terms of a day of feed-in, with the grid's rules counted in steps and kW."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmwatt.jobs.feedin.table import RuleSettings
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.storage import Storage, storage_of
from firmwatt.model.timegrid import TimeGrid

_MISSING_OVER_PRICE = 10.0


@dataclass(frozen=True)
class Rules:
    """A breach forfeits the pay of `forfeit_steps`, unless there is a `penalty_per_kw`."""

    plant_kw: float
    ramp_kw: float
    band_kw: float
    max_reference_kw: float
    plateau_steps: int  # the least, rounded up to whole switch intervals
    switch_steps: int
    forfeit_steps: int
    penalty_per_kw: float | None

    @property
    def slack_kw(self) -> float:
        """A miss this small is rounding, and no breach."""
        return 1e-7 * self.plant_kw

    def last_switch(self, steps: int) -> int:
        return (steps - 1) // self.switch_steps * self.switch_steps


def rules_of(settings: RuleSettings, time: TimeGrid) -> Rules:
    minutes, switch_steps = time.step_minutes, settings.switch_minutes / time.step_minutes
    if abs(switch_steps - round(switch_steps)) > 1e-9 or switch_steps < 0.5:
        raise InputError(
            f"Steps of {minutes:g} minutes do not divide the switch interval, feedin.rules.switch_minutes = "
            f"{settings.switch_minutes:g}. Set step_minutes to a divisor of it."
        )
    if settings.band > settings.max_reference:
        raise InputError(
            f"The rules contradict each other: the band ({settings.band:g}) is wider than max_reference "
            f"({settings.max_reference:g}), so every plateau's band would reach below zero."
        )
    intervals = max(math.ceil(60 * settings.min_plateau_hours / settings.switch_minutes - 1e-9), 1)
    rules = Rules(
        plant_kw=settings.plant_kw,
        ramp_kw=settings.plant_kw * settings.ramp_per_minute * minutes,
        band_kw=settings.plant_kw * settings.band,
        max_reference_kw=settings.plant_kw * settings.max_reference,
        plateau_steps=intervals * round(switch_steps),
        switch_steps=round(switch_steps),
        forfeit_steps=1
        if settings.penalty_per_kw is not None
        else math.ceil(settings.forfeit_minutes / minutes - 1e-9),
        penalty_per_kw=settings.penalty_per_kw,
    )
    if rules.switch_steps + rules.plateau_steps > rules.last_switch(time.steps):
        raise InputError(
            f"The rules contradict each other: a plateau of min_plateau_hours ({settings.min_plateau_hours:g}), with a "
            f"ramp-up and a ramp-down that switch on multiples of switch_minutes ({settings.switch_minutes:g}), does "
            f"not fit into {time.steps * time.step_hours:g} hours."
        )
    return rules


@dataclass(frozen=True)
class Shape:
    """What is announced before the day. The plateau runs from step `first` up to `past_last`."""

    reference_kw: float
    first: int
    past_last: int


@dataclass(frozen=True, eq=False)
class Terms:
    time: TimeGrid
    battery: Battery
    price_per_kwh: FloatArray
    export_limit_kw: FloatArray
    salvage_per_kwh: float
    rules: Rules | None
    roles: tuple[str, ...] = ("solar",)  # of the site's series

    @functools.cached_property
    def storage(self) -> Storage:
        return storage_of(self.battery, self.time.step_hours)

    @functools.cached_property
    def paying_limit_kw(self) -> FloatArray:
        """With no rules, nothing is fed in at a price below zero."""
        return np.where(self.price_per_kwh >= 0, self.export_limit_kw, 0.0)

    def closing_value(self, soc_kwh: FloatArray) -> FloatArray:
        """What steers a policy, which cannot be sure of the sun: salvage, less a high price on missing `final_soc`."""
        missing_kwh = np.maximum(self.battery.final_kwh - soc_kwh, 0.0)
        dearest = np.abs(self.price_per_kwh).max() + self.battery.charge_cost_per_kwh
        return np.asarray(self.salvage_per_kwh * soc_kwh - _MISSING_OVER_PRICE * dearest * missing_kwh)


class Run(NamedTuple):
    """Days x steps. With no rules, or a penalty per kW, the profile is what was delivered."""

    profile_kw: FloatArray
    delivered_kw: FloatArray
    battery_kw: FloatArray
    soc_kwh: FloatArray
