"""Run a controller through steps, handing it each one's load and supply in turn and nothing later."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmwatt.control.building.connection import INVERTER
from firmwatt.control.building.controller import Controller, Seen
from firmwatt.control.building.planner import Position
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.flexible import Device


class Course(NamedTuple):
    """By step. `flexible_kw` has a row for each device."""

    battery_kw: FloatArray
    grid_kw: FloatArray
    soc_kwh: FloatArray
    flexible_kw: FloatArray

    @classmethod
    def of(cls, rows: FloatArray, flexible_kw: FloatArray) -> "Course":
        return cls(rows[0], rows[1], rows[2], flexible_kw)

    @classmethod
    def joined(cls, parts: Sequence["Course"]) -> "Course":
        return cls(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))

    def at(self, steps: slice | BoolArray) -> "Course":
        return Course(*(column[..., steps] for column in self))

    def curtailed_kw(self, real_kw: FloatArray) -> FloatArray:
        """For rows of load and supply."""
        left_kw = self.grid_kw + self.battery_kw + real_kw[1] - real_kw[0] - self.flexible_kw.sum(axis=0)
        return np.where(left_kw > 1e-9, left_kw, 0.0)

    def columns(self, real_kw: FloatArray, devices: Sequence[Device]) -> dict[str, FloatArray]:
        """For a table. Each of several flexible loads gets a column too."""
        by_device = {
            f"flexible_{device.name}_kw": row_kw for device, row_kw in zip(devices, self.flexible_kw, strict=True)
        }
        return {
            "load_kw": real_kw[0],
            "supply_kw": real_kw[1],
            "flexible_kw": self.flexible_kw.sum(axis=0),
            "battery_kw": self.battery_kw + 0.0,
            "curtailed_kw": self.curtailed_kw(real_kw),
            "grid_kw": self.grid_kw + 0.0,
            "soc_kwh": self.soc_kwh,
            **(by_device if len(devices) > 1 else {}),
        }


def follow(
    controller: Controller,
    real_kw: FloatArray,
    earlier_kw: FloatArray,
    position: Position,
    stops_at_a_cut: bool = False,
) -> tuple[Course, FloatArray]:
    """The course and the kWh that each need got. It moves `position` on. In a step that is NaN, all rests.

    `earlier_kw` are the net loads since midnight. It may stop after a step that had no room for a flexible load.
    """
    charges, terms, steps = controller.charges, controller.terms, real_kw.shape[1]
    found, by_need_kw = np.full((3, steps), np.nan), np.zeros((len(controller.needs), steps))
    recent_kw, lead = (
        np.append(earlier_kw, real_kw[0] - np.minimum(real_kw[1], terms.links[0, INVERTER])),
        len(earlier_kw),
    )
    soc_kwh, peaks_kw, interval_kw = position.soc_kwh, charges.opening_kw, position.interval_kw
    is_planned, count = controller.flexible_kw.sum(axis=0) > 0, int(charges.places[0])
    for step, (load_kw, supply_kw) in enumerate(real_kw.T.tolist()):
        if math.isnan(load_kw + supply_kw):
            soc_kwh *= terms.retention
        else:
            seen = Seen(soc_kwh, load_kw, supply_kw, recent_kw[: lead + step], peaks_kw, interval_kw)
            found[0, step], grid_kw, soc_kwh, by_need_kw[:, step] = controller.decide(step, seen)
            found[1, step], interval_kw, count = grid_kw, (count * interval_kw + grid_kw) / (count + 1), count + 1
        found[2, step] = soc_kwh
        if charges.places[step] == charges.interval_steps - 1:
            peaks_kw, interval_kw, count = np.maximum(peaks_kw, charges.applies[step] * interval_kw), 0.0, 0
        if stops_at_a_cut and is_planned[step] and (by_need_kw[:, step] != controller.flexible_kw[:, step]).any():
            steps = step + 1
            break
    position.soc_kwh, position.peaks_kw, position.interval_kw = soc_kwh, peaks_kw[: charges.own], interval_kw
    flexible_kw = np.zeros((len(terms.devices), steps))
    for need, row_kw in zip(controller.needs, by_need_kw, strict=True):
        flexible_kw[need.device] += row_kw[:steps]
    return Course.of(found[:, :steps], flexible_kw), terms.time.step_hours * by_need_kw.sum(axis=1)
