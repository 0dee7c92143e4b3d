"""The answer of `backtest commit`."""

import datetime as dt
from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd

from firmwatt.jobs.commit.operation import Delivery
from firmwatt.jobs.commit.settlement import settle, shortfall_kw, shortfall_kwh, surplus_kw
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.model.result import Backtest
from firmwatt.uncertainty.intervals import share_interval

OURS = "firmwatt"
POLICIES = (OURS, "forecast", "quantile", "fraction", "arma", "perfect")


@dataclass(frozen=True, kw_only=True)
class PolicyRecord:
    """How one policy did. `low` and `high` are the exact 95 % interval of its reliability."""

    reliability: float
    low: float
    high: float
    days_kept: int
    revenue: float
    shortfall_kwh: float


def record_of(deliveries: list[Delivery], settings: CommitSettings) -> PolicyRecord:
    kept = sum(delivery.is_kept for delivery in deliveries)
    low, high = share_interval(kept, len(deliveries))
    return PolicyRecord(
        reliability=kept / len(deliveries),
        low=low,
        high=high,
        days_kept=kept,
        revenue=sum(settle(delivery, settings) for delivery in deliveries),
        shortfall_kwh=sum(map(shortfall_kwh, deliveries)),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class CommitBacktest(Backtest):
    """What would have happened. `days` counts those replayed; `days_skipped`, those that lacked data.

    Of the `policies`, ours is "firmwatt".
    """

    policies: dict[str, PolicyRecord]

    _period: tuple[dt.date, dt.date] = field(repr=False)
    _deliveries: dict[str, list[Delivery]] = field(repr=False)
    _fraction: float | None = field(repr=False)
    _settings: CommitSettings = field(repr=False)
    _model: str = field(repr=False)
    _job = "backtest commit"
    _table_name = "trace.csv"

    @property
    def days(self) -> int:
        return len(self._deliveries[OURS])

    @property
    def days_kept(self) -> int:
        return self.policies[OURS].days_kept

    @property
    def unsold_share(self) -> float | None:
        """Of the measured supply, net of the load: what our policy did not promise. None if there was none."""
        supply_kw, promise_kw = np.sum(
            [(each.supply_kw.sum(), each.promise_kw.sum()) for each in self._deliveries[OURS]], axis=0
        )
        return float(np.clip(1 - promise_kw / supply_kw, 0.0, 1.0)) if supply_kw > 1e-9 else None

    @property
    def days_skipped(self) -> int:
        return (self._period[1] - self._period[0]).days + 1 - self.days

    @property
    def warnings(self) -> tuple[str, ...]:
        skipped = (
            f"{self.days_skipped:,} days lack prices, measurements or enough history before them, and were skipped."
        )
        unmet = (
            "The target was clearly missed. If the plant cannot meet it, `commit --day` on a missed day names the "
            "limit."
        )
        applies = {skipped: self.days_skipped > 0, unmet: self.policies[OURS].high < self._settings.reliability}
        return (*self._context.warnings, *(warning for warning, does in applies.items() if does))

    def to_frame(self) -> pd.DataFrame:
        """The table of `trace.csv`: every step of our own policy. `soc_kwh` is that at the step's end."""
        return pd.concat(map(_trace, self._deliveries[OURS])).rename_axis("timestamp")

    def _fields(self) -> dict[str, object]:
        policies: dict[str, dict[str, object]] = {name: asdict(record) for name, record in self.policies.items()}
        if self._fraction is not None:
            policies["fraction"]["fraction"] = self._fraction
        return {
            "days": self.days,
            "days_kept": self.days_kept,
            "days_skipped": self.days_skipped,
            "days_missed": [delivery.day.isoformat() for delivery in self._deliveries[OURS] if not delivery.is_kept],
            "unsold_share": self.unsold_share,
            "policies": policies,
        }


def _trace(delivery: Delivery) -> pd.DataFrame:
    assert delivery.run is not None
    columns = {
        "promise_kw": delivery.promise_kw,
        "supply_kw": delivery.supply_kw,
        "delivered_kw": delivery.promise_kw - shortfall_kw(delivery),
        "soc_kwh": delivery.run.soc_kwh[0],
        "battery_kw": delivery.run.battery_kw[0],
        "surplus_kw": surplus_kw(delivery),
        "price_per_kwh": delivery.paid.price_per_kwh,
    }
    return pd.DataFrame(
        {name: np.add(values, 0.0) for name, values in columns.items()}, delivery.terms.time.timestamps()
    )
