"""What the answers of all jobs share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from firmwatt.model.arrays import FloatArray
from firmwatt.model.site import FORMAT_VERSION, Context
from firmwatt.model.timegrid import TimeGrid

FAN_PERCENTILES = (5, 25, 50, 75, 95)


def fan_columns(fans: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
    """The 5th, 50th and 95th percentiles of each fan, under a name such as "load_{}_kw"."""
    return {
        name.format(f"p{percentile:02}"): row
        for name, fan in fans.items()
        for percentile, row in zip(FAN_PERCENTILES[::2], fan[::2], strict=True)
    }


@dataclass(frozen=True)
class Estimate:
    """A simulated mean, with its 95 % confidence interval."""

    mean: float
    low: float
    high: float

    def shifted(self, amount: float) -> "Estimate":
        return Estimate(self.mean + amount, self.low + amount, self.high + amount)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(ABC):
    """An answer. `solve_seconds` is the optimisation alone, and money is in the currency of the prices."""

    method: str
    solve_seconds: float
    seed: int
    _context: Context = field(repr=False)
    _job: ClassVar[str]
    _table_name: ClassVar[str] = "plan.csv"

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._context.warnings

    @property
    def _horizon(self) -> TimeGrid | None:
        """The steps of a plan. A backtest or a sweep has none."""
        return None

    @property
    def _time_limit_seconds(self) -> float:
        return cast(float, self._context.settings["time_limit_seconds"])

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The table that `--out` writes."""

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {self._table_name: self.to_frame()}

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """The job's own part of the summary."""

    def summary(self) -> dict[str, Any]:
        """What `--json` prints and `summary.json` holds."""
        context = self._context
        return {
            "format_version": FORMAT_VERSION,
            "job": self._job,
            "name": context.name,
            "method": self.method,
            "currency": context.currency,
            **{key: _plain(value) for key, value in self._fields().items()},
            "solve_seconds": self.solve_seconds,
            "seed": self.seed,
            "settings": context.settings,
            "warnings": list(self.warnings),
        }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict) or hasattr(value, "__dataclass_fields__"):
        items = value if isinstance(value, dict) else vars(value)
        return {key: _plain(item) for key, item in items.items() if isinstance(value, dict) or key[0] != "_"}
    return value
