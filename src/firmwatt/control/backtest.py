"""What every backtest shares: the choice of rivals, the check against perfect foresight, and the result."""

import datetime as dt
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from firmwatt.control.accounts import Account
from firmwatt.control.operator import OURS
from firmwatt.control.simulator import Entrant, Record, replay
from firmwatt.model.ageing import BatteryUse, use_of
from firmwatt.model.errors import InputError
from firmwatt.model.result import Result
from firmwatt.model.site import SiteData
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.executor import InlineExecutor

PERFECT = "perfect"
NO_BATTERY_RIVAL = "no-battery"  # our own operator without one: only the difference from this is the battery's
IDLE = "none"  # no battery and no control either


@dataclass(frozen=True, eq=False)
class Request:
    """A backtest as it was asked for. `advance` is told how many days are done, and of how many."""

    first: dt.date
    last: dt.date
    compare: Sequence[str]
    seed: int
    executor: Executor
    advance: Callable[[int, int], None]
    clock: Deadline = field(default_factory=lambda: Deadline(0))

    def rivals(self, offered: Sequence[str], always: Collection[str] = ()) -> list[str]:
        if unknown := [name for name in self.compare if name not in (OURS, *offered, *always)]:
            raise InputError(f"Unknown policy {unknown[0]!r}. Compare with any of {', '.join(offered)}.")
        return [name for name in offered if name in self.compare]

    def accounts(self, record: Record, entrants: Mapping[str, Entrant], may_split: bool = True) -> dict[str, Account]:
        """In one process they run side by side, which shares their forecasts. With more, each may run apart."""
        is_split = may_split and not isinstance(self.executor, InlineExecutor)
        groups = [[each] for each in entrants.values()] if is_split else [list(entrants.values())]
        accounts = replay([(record, group) for group in groups], self.executor, self.advance)
        return dict(zip(entrants, accounts, strict=True))


def ahead_of_perfect(accounts: Mapping[str, Account], perfect: Account) -> list[str]:
    """The policies that cost less by more than rounding, the cheapest first."""
    highest = perfect.cost - 1e-7 * perfect.costs.abs().to_numpy().sum() - 1e-9
    return sorted((name for name in accounts if accounts[name].cost < highest), key=lambda name: accounts[name].cost)


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest(Result):
    """An answer from real days. Each job has its own kind of record in `policies`, and its own figures."""

    policies: dict[str, Any]
    _record: Any = field(repr=False)  # the days that were replayed
    _accounts: Mapping[str, Account] = field(repr=False)
    _table: pd.DataFrame = field(repr=False)
    _use: BatteryUse = field(repr=False)
    _table_name = "trace.csv"

    @classmethod
    def of(
        cls,
        request: Request,
        site: SiteData,
        accounts: Mapping[str, Account],
        warnings: Sequence[str],
        ahead: Sequence[str],
        **fields: Any,
    ) -> Self:
        """`ahead` are the policies that beat perfect foresight on its own terms. That is said, and never hidden."""
        ours = accounts[OURS]
        beaten = [
            f"{name} did better than `perfect`, by {accounts[PERFECT].cost - accounts[name].cost:,.4g}. On this site "
            "`perfect` is not proved best, so take the shares of it as rough."
            for name in ahead[:1]
        ]
        return cls(
            **{"method": OURS} | fields,
            solve_seconds=request.clock.elapsed_seconds,
            seed=request.seed,
            _accounts=accounts,
            _use=use_of(ours.battery, ours.trace.soc_kwh, ours.days, site.ageing),
            _context=site.context.extended({"from": str(request.first), "to": str(request.last)}, [*warnings, *beaten]),
        )

    @property
    def cycles(self) -> float:
        """Equivalent full cycles, by rainflow counting."""
        return self._use.cycles

    @property
    def life_used(self) -> float | None:
        """The share of the battery's life. None if the site has no `[battery.ageing]`."""
        return self._use.life_used

    @property
    def _battery_gain(self) -> float:
        """Against our own operator with no battery, and after paying for any energy that the battery lost over all."""
        ours = self._accounts[OURS]
        return float(self._accounts[NO_BATTERY_RIVAL].cost - ours.cost - self._record.refill_cost(ours))

    def to_frame(self) -> pd.DataFrame:
        """The table of `trace.csv`: every step of our own policy. `soc_kwh` is that at the step's end."""
        return self._table.rename_axis("timestamp")

    def summary(self) -> dict[str, Any]:
        """What `--json` prints and `summary.json` holds."""
        return super().summary() | {"cycles": self.cycles, "life_used": self.life_used}
