"""The battery as a site describes it. Its physics are in `storage`."""

import math
from dataclasses import dataclass, replace

from firmwatt.model.arrays import LARGEST_VALUE
from firmwatt.model.errors import InputError

SOC_SLACK = 1e-6  # of the capacity


@dataclass(frozen=True, init=False)
class Battery:
    """A battery. Power and costs are measured at its terminals, and `*_soc` are shares of its capacity.

    Args:
        capacity_kwh: Leave it out, so that it is NaN, to have `size` or `microgrid` choose it.
        charge_efficiency: The share of the energy at the terminals that is stored.
        discharge_efficiency: The share of the stored energy that reaches the terminals.
        initial_soc: The state of charge before the first step. Outside its limits, it moves only towards them.
        power_kw: The limit in both directions.
        charge_kw: The limit on charging. Default: `power_kw`.
        discharge_kw: The limit on discharging. Default: `power_kw`.
        final_soc: A floor on the state of charge after the last step. Default: `initial_soc`, so that a plan does
            not count selling the battery empty as profit.
        min_soc: The lowest allowed state of charge.
        max_soc: The highest allowed state of charge.
        charge_cost_per_kwh: Wear, for each kWh charged.
        discharge_cost_per_kwh: Wear, for each kWh discharged.
        capacity_cost_per_kwh_day: What a kWh of capacity costs a day. Needed if `capacity_kwh` is left out.
        max_capacity_kwh: The most that may be chosen.
        bus: Where it is, on a site with lines.
        self_discharge_per_day: The share of its energy that it loses in a day. `dispatch` and `invest` count it.

    Raises:
        InputError: A value is out of range, or contradicts another.
    """

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    initial_soc: float
    final_soc: float
    min_soc: float
    max_soc: float
    charge_cost_per_kwh: float
    discharge_cost_per_kwh: float
    capacity_cost_per_kwh_day: float
    max_capacity_kwh: float
    bus: str | None
    self_discharge_per_day: float

    def __init__(
        self,
        *,
        capacity_kwh: float = math.nan,
        charge_efficiency: float,
        discharge_efficiency: float,
        initial_soc: float,
        power_kw: float | None = None,
        charge_kw: float | None = None,
        discharge_kw: float | None = None,
        final_soc: float | None = None,
        min_soc: float = 0.0,
        max_soc: float = 1.0,
        charge_cost_per_kwh: float = 0.0,
        discharge_cost_per_kwh: float = 0.0,
        capacity_cost_per_kwh_day: float | None = None,
        max_capacity_kwh: float = math.inf,
        bus: str | None = None,
        self_discharge_per_day: float = 0.0,
    ) -> None:
        defaults = Battery.__init__.__kwdefaults__ or {}
        given = {name: value for name, value in locals().items() if name in (*self.__dataclass_fields__, "power_kw")}
        # What was left out stays left out in a site, so that it follows a change of `power_kw` or `initial_soc`.
        vars(self)["_given"] = {
            name: value for name, value in given.items() if value == value and value != defaults.get(name)
        }
        if power_kw is not None:
            _amount("power_kw", power_kw)
            if charge_kw is not None and discharge_kw is not None:
                raise InputError("Give the battery power_kw, or charge_kw and discharge_kw, not all three.")
        charge_kw = power_kw if charge_kw is None else charge_kw
        discharge_kw = power_kw if discharge_kw is None else discharge_kw
        if charge_kw is None or discharge_kw is None:
            raise InputError("The battery needs power_kw, or both charge_kw and discharge_kw.")
        if math.isnan(capacity_kwh) and capacity_cost_per_kwh_day is None:
            raise InputError("The battery needs capacity_kwh, or capacity_cost_per_kwh_day to have it sized.")
        vars(self).update(
            capacity_kwh=math.nan if math.isnan(capacity_kwh) else _amount("capacity_kwh", capacity_kwh),
            capacity_cost_per_kwh_day=_amount("capacity_cost_per_kwh_day", capacity_cost_per_kwh_day or 0.0),
            max_capacity_kwh=math.inf
            if max_capacity_kwh == math.inf
            else _amount("max_capacity_kwh", max_capacity_kwh),
            bus=None if bus is None else str(bus),
            self_discharge_per_day=_share("self_discharge_per_day", self_discharge_per_day),
            charge_kw=_amount("charge_kw", charge_kw),
            discharge_kw=_amount("discharge_kw", discharge_kw),
            charge_efficiency=_efficiency("charge_efficiency", charge_efficiency),
            discharge_efficiency=_efficiency("discharge_efficiency", discharge_efficiency),
            initial_soc=_share("initial_soc", initial_soc),
            final_soc=_share("final_soc", min(initial_soc, max_soc) if final_soc is None else final_soc),
            min_soc=_share("min_soc", min_soc),
            max_soc=_share("max_soc", max_soc),
            charge_cost_per_kwh=_amount("charge_cost_per_kwh", charge_cost_per_kwh),
            discharge_cost_per_kwh=_amount("discharge_cost_per_kwh", discharge_cost_per_kwh),
        )
        self._check_socs()

    def _check_socs(self) -> None:
        if self.min_soc > self.max_soc:
            raise InputError(f"Battery min_soc ({self.min_soc:g}) is above max_soc ({self.max_soc:g}).")
        if self.final_soc > self.max_soc:
            raise InputError(f"Battery final_soc ({self.final_soc:g}) is above max_soc ({self.max_soc:g}).")

    def starting_at(self, level_kwh: float) -> "Battery":
        """The same battery at another initial state of charge, with its final floor unchanged."""
        share = level_kwh / self.capacity_kwh if self.capacity_kwh else self.initial_soc
        lowest, highest = min(self.min_soc, self.initial_soc), max(self.max_soc, self.initial_soc)
        return replace(self, initial_soc=min(max(share, lowest), highest))

    @property
    def _has_strayed(self) -> bool:
        """It starts outside its limits, as inverters often report."""
        return not self.min_soc <= self.initial_soc <= self.max_soc

    def _at_its_limit(self) -> "Battery":
        """For a plan: one that has strayed starts at the limit instead."""
        share = min(max(self.initial_soc, self.min_soc), self.max_soc)
        return replace(self, initial_soc=share) if self._has_strayed else self

    def _widened(self) -> "Battery":
        """For a bound: one that has strayed has limits that take in its start, and the same floor at the end."""
        if not self._has_strayed:
            return self
        lowest, highest = min(self.min_soc, self.initial_soc), max(self.max_soc, self.initial_soc)
        return replace(self, min_soc=lowest, max_soc=highest, final_soc=max(self.final_soc, self.min_soc))

    def _retention(self, step_hours: float) -> float:
        """The share of its energy that is left after standing for a step."""
        return float((1 - self.self_discharge_per_day) ** (step_hours / 24))

    def _with_capacity(self, capacity_kwh: float) -> "Battery":
        return replace(self, capacity_kwh=max(capacity_kwh, 0.0))

    @property
    def _is_unsized(self) -> bool:
        return math.isnan(self.capacity_kwh)

    @property
    def min_kwh(self) -> float:
        """The lowest allowed state of charge."""
        return self.min_soc * self.capacity_kwh

    @property
    def max_kwh(self) -> float:
        """The highest allowed state of charge."""
        return self.max_soc * self.capacity_kwh

    @property
    def initial_kwh(self) -> float:
        """The state of charge before the first step."""
        return self.initial_soc * self.capacity_kwh

    @property
    def final_kwh(self) -> float:
        """The lowest allowed state of charge after the last step."""
        return max(self.final_soc, self.min_soc) * self.capacity_kwh


def _amount(name: str, value: float) -> float:
    if not 0 <= value <= LARGEST_VALUE:
        raise InputError(f"Battery {name} is {value:g}; it must be a finite number, 0 or more.")
    return float(value)


def _share(name: str, value: float, lowest: float = 0.0) -> float:
    if not lowest <= value <= 1:
        looks_like_percent = math.isfinite(value) and 1 < value <= 100
        hint = f" For {value:g} %, write {value / 100:g}." if looks_like_percent else ""
        raise InputError(f"Battery {name} is {value:g}; it must lie between {lowest:g} and 1.{hint}")
    return float(value)


def _efficiency(name: str, value: float) -> float:
    return _share(name, value, lowest=0.01)


NO_BATTERY = Battery(capacity_kwh=0, power_kw=0, charge_efficiency=1, discharge_efficiency=1, initial_soc=0)


def stray_warning(name: str, battery: Battery, share: float) -> list[str]:
    """For a state of charge, as a share of the capacity, that lies outside its limits."""
    if battery.min_soc - SOC_SLACK <= share <= battery.max_soc + SOC_SLACK:
        return []
    is_low = share < battery.min_soc
    limit = f"below min_soc ({100 * battery.min_soc:g} %)" if is_low else f"above max_soc ({100 * battery.max_soc:g} %)"
    until = "discharge" if is_low else "charge"
    return [f"The state of charge of {name} is {100 * share:.4g} %, {limit}. It will not {until} until it is back."]


def battery_names(count: int) -> list[str]:
    return ["battery"] if count == 1 else [f"battery {number + 1}" for number in range(count)]
