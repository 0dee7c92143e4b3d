"""Why the schedule does what it does, stretch by stretch."""

import itertools
from dataclasses import dataclass

import numpy as np

from firmwatt.control.building.connection import BUYING, IMPORT_LIMIT, INVERTER, SELLING
from firmwatt.control.building.controller import Controller
from firmwatt.control.trace import Trace
from firmwatt.model.arrays import FloatArray

_PARTS_OF_DAY = ("night",) * 5 + ("morning",) * 6 + ("midday",) * 3 + ("afternoon",) * 3 + ("evening",) * 6 + ("night",)


@dataclass(frozen=True)
class Stretch:
    steps: slice
    reason: str


def stretches(controller: Controller, real_kw: FloatArray, trace: Trace) -> list[Stretch]:
    reasons, found, step = _Reasons(controller, real_kw, trace), [], 0
    for reason, run in itertools.groupby(map(reasons.at, range(controller.terms.time.steps))):
        found.append(Stretch(slice(step, step := step + len(list(run))), reason))
    return found


class _Reasons:
    def __init__(self, controller: Controller, real_kw: FloatArray, trace: Trace) -> None:
        self._controller, self._terms, self._trace, self._supply_kw = controller, controller.terms, trace, real_kw[1]
        self._small_kw = 0.01 * max(controller.terms.battery.discharge_kw, np.abs(real_kw).max())
        self._hours, self._curtailed_kw = controller.terms.time.timestamps().hour, trace.curtailed_kw(real_kw)
        self._caps_kw = controller.charges.caps_kw

    def at(self, step: int) -> str:
        battery_kw, link = self._trace.battery_kw[step], self._terms.links[step]
        action = (
            self._charging
            if battery_kw < -self._small_kw
            else self._discharging
            if battery_kw > self._small_kw
            else self._resting
        )
        parts = [action(step)]
        if self._curtailed_kw[step] > self._small_kw:
            parts.append(
                "curtail: the price is negative" if link[[BUYING, SELLING]].min() < 0 else "curtail: at a limit"
            )
        running = [
            each.name for each, kw in zip(self._terms.devices, self._trace.flexible_kw[:, step], strict=True) if kw
        ]
        return "; ".join(parts + [f"run {' and '.join(running)}: best time before the deadline"] * bool(running))

    def _next_use(self, step: int) -> str | None:
        """The part of the day in which the battery next gives most."""
        later_kw = self._trace.battery_kw[step + 1 :]
        if not (is_giving := later_kw > self._small_kw).any():
            return None
        first = int(is_giving.argmax())
        length = np.append(later_kw[first:] < -self._small_kw, True).argmax()
        return _PARTS_OF_DAY[self._hours[step + 1 + first + int(later_kw[first : first + length].argmax())]]

    def _charging(self, step: int) -> str:
        link, battery, use = self._terms.links[step], self._terms.battery, self._next_use(step)
        if self._trace.grid_kw[step] <= self._small_kw:
            return (
                "charge: solar past the inverter's limit"
                if self._supply_kw[step] > link[INVERTER]
                else "charge: store the surplus"
            )
        if link[BUYING] < 0:
            return "charge: paid to take energy"
        if self._trace.soc_kwh[step] <= battery.min_kwh + 1e-9:
            return "charge: back to min_soc"
        if np.isfinite(self._caps_kw[step]) and not self._controller.trades:
            return "charge: refill for the next peak"
        if use:
            return f"charge: cheapest hours before the {use}"
        return (
            "charge: reach final_soc"
            if battery.final_soc > battery.min_soc
            else "charge: cheap, in case it is needed later"
        )

    def _discharging(self, step: int) -> str:
        link, grid_kw = self._terms.links[step], self._trace.grid_kw[step]
        if grid_kw >= link[IMPORT_LIMIT] - self._small_kw:
            return "discharge: keep within the import limit"
        if grid_kw > self._small_kw and (grid_kw >= 0.9 * self._caps_kw[step] or not self._controller.trades):
            return "discharge: shave the peak"
        if grid_kw < -self._small_kw:
            is_dear = link[SELLING] >= np.median(self._terms.links[:, SELLING])
            return "discharge: sell at a high price" if is_dear else "discharge: make room for cheaper energy"
        return "discharge: cover the load"

    def _resting(self, step: int) -> str:
        battery, soc_kwh, grid_kw = self._terms.battery, self._trace.soc_kwh[step], self._trace.grid_kw[step]
        slack_kwh = 0.02 * battery.capacity_kwh
        if battery.capacity_kwh == 0:
            return "no battery"
        if grid_kw < -self._small_kw:
            return (
                "export: the battery is full"
                if soc_kwh >= battery.max_kwh - slack_kwh
                else "export: storing now would earn less"
            )
        if soc_kwh <= battery.min_kwh + slack_kwh:
            return "wait: empty, and charging now would not pay"
        if np.isfinite(self._caps_kw[step]) and not self._controller.trades:
            return "hold: ready for a peak"
        return f"hold: worth more in the {use}" if (use := self._next_use(step)) else "hold: worth more later"
