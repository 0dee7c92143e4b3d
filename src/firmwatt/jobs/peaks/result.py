"""The answer of `peaks`."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from firmwatt.jobs.peaks.terms import DayTerms
from firmwatt.model.arrays import FloatArray
from firmwatt.model.policy import Policy
from firmwatt.model.result import Result, fan_columns
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True, kw_only=True)
class PeakRecord:
    """How one policy did, on so many simulated days."""

    mean_peak_kw: float
    std_peak_kw: float
    days: int


@dataclass(frozen=True, eq=False, kw_only=True)
class PeakShaving(Result):
    """A policy for one day, beside the others. With a measured load, a peak is that of the whole month."""

    policy: Policy = field(repr=False)
    policies: dict[str, PeakRecord]
    _terms: DayTerms = field(repr=False)
    _fans: dict[str, FloatArray] = field(repr=False)
    _curve: FloatArray = field(repr=False)
    _price_per_kw: float | None = field(repr=False)
    _is_monthly: bool = field(repr=False)
    _job = "peaks"

    @property
    def expected_peak_kw(self) -> float:
        return self.policies[self.method].mean_peak_kw

    @property
    def _horizon(self) -> TimeGrid:
        return self._terms.time

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`: percentiles over the simulated days."""
        names = {"load": "load_{}_kw", "battery": "battery_{}_kw", "grid": "grid_{}_kw", "soc": "soc_{}_kwh"}
        return pd.DataFrame(fan_columns({names[key]: fan for key, fan in self._fans.items()}), self._terms.time.index())

    def _fields(self) -> dict[str, Any]:
        return {
            **self._terms.time.fields(),
            "expected_peak_kw": self.expected_peak_kw,
            "peak_so_far_kw": self._terms.opening_peaks_kw[0],
            "policies": self.policies,
            "threshold_curve": dict(zip(("threshold_kw", "mean_peak_kw", "std_peak_kw"), self._curve.T, strict=True)),
        }
