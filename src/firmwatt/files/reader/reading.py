"""What the reader made of a file."""

from dataclasses import dataclass, field

import pandas as pd

from firmwatt.model.arrays import BoolArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Reading:
    """A series as it was understood.

    `series` holds the mean of each step, in kW or price per kWh, indexed by the step's start. Its gaps are
    filled as far as is safe, and NaN elsewhere. The counts and totals describe the file, before any filling.
    """

    series: "pd.Series[float]" = field(repr=False)
    kind: str  # "power" or "price"; "irradiance", in W/m2, for weather that was not turned into power
    column: str
    unit: str  # of the file's values
    currency: str
    start: pd.Timestamp  # of the first interval, as the file stamps it
    step_minutes: float
    values: int
    filled: int
    night_zeros: int
    left_out: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _column_sum: float = field(repr=False)
    _total: float = field(repr=False)
    _hours: float = field(repr=False)
    _interpolated: BoolArray = field(repr=False)
    _is_typical: bool = field(repr=False)

    @property
    def missing(self) -> int:
        """Steps for which the file has no value."""
        return self.filled + self.night_zeros + self.left_out

    @property
    def energy_kwh(self) -> float | None:
        return self._total if self.kind == "power" else None

    @property
    def mean_price_per_kwh(self) -> float | None:
        return self._total / self._hours if self.kind == "price" else None

    def describe_gaps(self) -> str:
        """A sentence, or nothing if there are no gaps."""
        counts = {
            "at night set to zero": self.night_zeros,
            "in short gaps filled": self.filled,
            "left out": self.left_out,
        }
        fates = ", ".join(f"{count:,} {fate}" for fate, count in counts.items() if count)
        return f"Missing steps: {fates}." if fates else ""

    def summary(self) -> dict[str, object]:
        """What `firmwatt read --json` prints."""
        totals: dict[str, dict[str, object]] = {
            "power": {"energy_kwh": self.energy_kwh},
            "price": {"mean_price_per_kwh": self.mean_price_per_kwh},
            "irradiance": {"irradiation_kwh_per_m2": self._total / 1000},
        }
        step = self.step_minutes
        return {
            "kind": self.kind,
            "column": self.column,
            "unit": self.unit,
            "start": self.start.isoformat(),
            "end": (self.series.index[-1] + pd.Timedelta(minutes=step)).isoformat(),
            "step_minutes": int(step) if step.is_integer() else step,
            "values": self.values,
            "missing": self.missing,
            "filled": self.filled,
            "night_zeros": self.night_zeros,
            "left_out": self.left_out,
            "sum": self._column_sum,
            **totals[self.kind],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
