"""The answer of `backtest commit`."""

from dataclasses import asdict, dataclass, field

import numpy as np

from firmwatt.control.accounts import Account
from firmwatt.control.backtest import Backtest
from firmwatt.control.operator import OURS
from firmwatt.jobs.commit.operation import Delivery
from firmwatt.jobs.commit.settlement import shortfall_kwh
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.uncertainty.intervals import share_interval

RIVALS = ("forecast", "quantile", "fraction", "arma", "perfect")


@dataclass(frozen=True, kw_only=True)
class PolicyRecord:
    """How one policy did. `low` and `high` are the exact 95 % interval of its reliability."""

    reliability: float
    low: float
    high: float
    days_kept: int
    revenue: float
    shortfall_kwh: float


def record_of(deliveries: list[Delivery], account: Account) -> PolicyRecord:
    kept = sum(delivery.is_kept for delivery in deliveries)
    low, high = share_interval(kept, len(deliveries))
    return PolicyRecord(
        reliability=kept / len(deliveries),
        low=low,
        high=high,
        days_kept=kept,
        revenue=-account.bill,
        shortfall_kwh=sum(map(shortfall_kwh, deliveries)),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class CommitBacktest(Backtest):
    """What would have happened. `days` counts those replayed; `days_skipped`, those that lacked data.

    Of the `policies`, ours is "firmwatt".
    """

    policies: dict[str, PolicyRecord]
    days_skipped: int
    _record: list[Delivery] = field(repr=False)  # ours
    _fraction: float | None = field(repr=False)
    _settings: CommitSettings = field(repr=False)
    _model: str = field(repr=False)
    _job = "backtest commit"

    @property
    def days(self) -> int:
        return len(self._record)

    @property
    def days_kept(self) -> int:
        return self.policies[OURS].days_kept

    @property
    def unsold_share(self) -> float | None:
        """Of the measured supply, net of the load: what our policy did not promise. None if there was none."""
        supply_kw, promise_kw = self._table[["supply_kw", "promise_kw"]].sum()
        return float(np.clip(1 - promise_kw / supply_kw, 0.0, 1.0)) if supply_kw > 1e-9 else None

    def _fields(self) -> dict[str, object]:
        policies: dict[str, dict[str, object]] = {name: asdict(record) for name, record in self.policies.items()}
        if self._fraction is not None:
            policies["fraction"]["fraction"] = self._fraction
        return {
            "days": self.days,
            "days_kept": self.days_kept,
            "days_skipped": self.days_skipped,
            "days_missed": [delivery.day.isoformat() for delivery in self._record if not delivery.is_kept],
            "unsold_share": self.unsold_share,
            "policies": policies,
        }
