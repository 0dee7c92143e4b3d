"""The backtest of a home or a building, which `dispatch` and `peaks` share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from firmwatt.control.accounts import Account
from firmwatt.control.backtest import IDLE, NO_BATTERY_RIVAL, PERFECT, Backtest, Request, ahead_of_perfect
from firmwatt.control.building.perfect import keeps_as_much, perfect_trace
from firmwatt.control.building.period import Period
from firmwatt.control.operator import OURS
from firmwatt.control.simulator import Entrant
from firmwatt.model.battery import NO_BATTERY, Battery
from firmwatt.model.billing import COMPONENTS, MonthBill

SELF_CONSUMPTION = "self-consumption"
ALWAYS = (PERFECT, NO_BATTERY_RIVAL, IDLE)


@dataclass(frozen=True, kw_only=True)
class BillRecord:
    """How one policy did. `cost` is the bill and the wear, and `saving` is that of "none" less this.

    `captured_share` is the saving over that of perfect foresight, or None if not even that saves anything.
    """

    bill: float
    cost: float
    saving: float
    captured_share: float | None
    mean_peak_kw: float
    unmet_kwh: float


@dataclass(frozen=True, eq=False, kw_only=True)
class BuildingBacktest(Backtest):
    """Of the `policies`, ours is "firmwatt"."""

    policies: dict[str, BillRecord]
    _record: Period

    @classmethod
    def replayed(
        cls, request: Request, period: Period, battery: Battery, rivals: Sequence[str], restarts: bool = False
    ) -> Self:
        """`restarts` is as for `perfect_trace`."""
        idle, curtailing = period.self_consumption(NO_BATTERY), period.curtailing()
        period.require_billable(idle.trace.grid_kw)
        entrants = {name: Entrant(name, battery) for name in (OURS, *rivals) if name != SELF_CONSUMPTION}
        accounts = request.accounts(
            period, entrants | ({} if curtailing else {NO_BATTERY_RIVAL: Entrant(OURS, NO_BATTERY)})
        )
        period.require_billable(accounts[OURS].trace.grid_kw)
        without = curtailing or accounts.pop(NO_BATTERY_RIVAL)
        if SELF_CONSUMPTION in rivals:
            accounts[SELF_CONSUMPTION] = period.self_consumption(replace(battery, final_soc=battery.min_soc))
        perfect, ahead = _perfect(period, battery, accounts, restarts)
        accounts |= {PERFECT: perfect, NO_BATTERY_RIVAL: without, IDLE: idle}
        ours, building = accounts[OURS].trace, period.building
        return cls.of(
            request,
            building.site,
            accounts,
            [*period.warnings(ours), *_unmet_warnings(period, accounts[OURS])],
            ahead,
            policies={name: _record(period, account, idle, perfect) for name, account in accounts.items()},
            _record=period,
            _table=pd.DataFrame(
                ours.columns(period.real_kw, [each.device for each in building.flexible]), period.stamps
            ),
        )

    @property
    def captured_share(self) -> float | None:
        """Our saving over that of perfect foresight. None if not even that saves anything."""
        return self.policies[OURS].captured_share

    @property
    def steps_held(self) -> int:
        """Steps in short gaps, which hold the last measured load."""
        return self._record.steps_held

    @property
    def steps_left_out(self) -> int:
        """Steps with no load."""
        return self._record.steps_left_out

    def _fields(self) -> dict[str, Any]:
        def figures(bill: MonthBill) -> dict[str, float]:
            return {key: getattr(bill, key) for key in ("peak_kw", *COMPONENTS, "total")}

        months = [
            {
                "month": str(bill.month),
                "days": bill.days,
                "with_battery": figures(bill),
                "without_battery": figures(idle),
            }
            for bill, idle in zip(self._accounts[OURS].bills, self._accounts[IDLE].bills, strict=True)
        ]
        shared = {name: getattr(self, name) for name in ("captured_share", "policies", "steps_held", "steps_left_out")}
        return shared | {"battery_saving": self._battery_gain, "months": months}


def _perfect(
    period: Period, battery: Battery, accounts: dict[str, Account], restarts: bool
) -> tuple[Account, list[str]]:
    """With the policies that are still ahead of it. If any is ahead of the quick answer, it is solved again exactly."""

    def ahead_of(perfect: Account) -> list[str]:
        return [name for name in ahead_of_perfect(accounts, perfect) if keeps_as_much(period, accounts[name], perfect)]

    perfect = period.billed(perfect_trace(period, battery, accounts[OURS].trace, restarts), battery)
    if ahead := ahead_of(perfect):
        perfect = period.billed(perfect_trace(period, battery, accounts[ahead[0]].trace, is_exact=True), battery)
    return perfect, ahead_of(perfect)


def _record(period: Period, account: Account, idle: Account, perfect: Account) -> BillRecord:
    saving, most = idle.cost - account.cost, idle.cost - perfect.cost
    return BillRecord(
        bill=account.bill,
        cost=account.cost,
        saving=saving,
        captured_share=saving / most if most > 1e-9 * (1 + abs(idle.cost)) else None,
        mean_peak_kw=float(np.mean([bill.peak_kw for bill in account.bills])),
        unmet_kwh=float(period.unmet_kwh(account.trace).sum()),
    )


def _unmet_warnings(period: Period, ours: Account) -> list[str]:
    unmet_kwh = period.unmet_kwh(ours.trace)
    if not unmet_kwh.any():
        return []
    need = period.needs[int(np.flatnonzero(unmet_kwh)[0])]
    name = period.building.flexible[need.device].device.name
    deadline = pd.Timestamp(need.end_seconds, unit="s", tz=period.building.zone)
    return [
        f"{np.count_nonzero(unmet_kwh):,} needs cannot fit within max_kw and the import limit by their deadline, and "
        f"lack {unmet_kwh.sum():,.4g} kWh. The first is of {name!r}, due at {deadline:%Y-%m-%d %H:%M}."
    ]
