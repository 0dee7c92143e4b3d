"""What a site did in each step of a run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.flexible import Device


class Trace(NamedTuple):
    """By step. `flexible_kw` has a row for each device, and `bid_kw` is what a plant had sold ahead."""

    battery_kw: FloatArray
    grid_kw: FloatArray
    soc_kwh: FloatArray
    flexible_kw: FloatArray
    bid_kw: FloatArray

    @classmethod
    def of(cls, rows: FloatArray, flexible_kw: FloatArray) -> "Trace":
        """From rows of the first three fields."""
        return cls(rows[0], rows[1], rows[2], flexible_kw, np.zeros(rows.shape[1]))

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        return cls(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))

    def at(self, steps: slice | IntArray) -> "Trace":
        return Trace(*(column[..., steps] for column in self))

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
