"""The day's plans of a plant's operator: ours, and those of its rivals."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from firmwatt.control.market.bidder import plan_day
from firmwatt.control.market.delivery import follow_schedule
from firmwatt.control.market.plant import Auction, Plant, RealDay
from firmwatt.control.market.policy import Bidding
from firmwatt.control.operator import Operator
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.policy import State, soc_of
from firmwatt.model.storage import drain_kwh
from firmwatt.solvers.deadline import Deadline

SCHEDULED, REPLANNED = "point-scheduled", "point-replanned"
KNOWN_SUPPLY, KNOWN_PRICES = "known-supply", "known-prices"
_FEW_SCENARIOS = 40  # for the traders that show what a better forecast is worth
_MIDNIGHTS = 5  # scenarios of the rest of today, for the state of charge that tomorrow begins with
_GAP = 0.005


@dataclass(frozen=True, eq=False)
class _Scheduled(Bidding):
    """The battery follows its schedule, and the plant curtails down to its bid where the schedule did."""

    battery_kw: FloatArray
    curtails: FloatArray

    def _run_step(
        self, step: int, elapsed: float, state: State, prices: FloatArray, real_kw: tuple[float, float]
    ) -> FloatArray:
        surplus_price = -1.0 if self.curtails[step] else 1.0
        terms = self.bid_kw[step], prices[step], surplus_price, 1.0
        deal = [*terms, *real_kw, *self.limits_kw[:, step], self.is_balance_only]
        storage, wanted_kw = self.storage.shortened(elapsed), self.battery_kw[step : step + 1]
        return follow_schedule(storage, soc_of(state, self.battery), np.array([deal]), wanted_kw)


@dataclass(eq=False)
class Trader:
    """Each day's bid is made as at its gate on the day before, when the state of charge at midnight was not known."""

    plant: Plant
    day_at: Callable[[dt.date], tuple[Auction, RealDay]]
    kind: str
    battery: Battery
    time_limit_seconds: float
    _midnights_kwh: tuple[dt.date, FloatArray] | None = None  # as they were expected, for that day

    def __call__(self, operator: Operator, seconds: float) -> Bidding:
        day, soc_kwh = dt.datetime.fromtimestamp(seconds, operator.premises.zone).date(), operator.memory.soc_kwh or 0.0
        auction, real = self.day_at(day)
        auction, has_floor = self._as_seen(auction, real), self.plant.site.sets_final_soc
        is_expected = self._midnights_kwh is not None and self._midnights_kwh[0] == day
        starts_kwh = self._midnights_kwh[1] if self._midnights_kwh and is_expected else np.array([soc_kwh])
        _, bid, policy = plan_day(
            self.plant, auction, self.battery, starts_kwh, has_floor, _GAP, Deadline(self.time_limit_seconds)
        )
        if self.kind == SCHEDULED:
            spare_kw = auction.supply_kw[0] + bid.battery_kw[0] - bid.delivered_kw[0]
            shared = {each.name: getattr(policy, each.name) for each in fields(policy)}
            policy = _Scheduled(
                **shared, battery_kw=bid.battery_kw[0].copy(), curtails=spare_kw > 1e-3 * (1 + auction.generation_kw[0])
            )
        self._midnights_kwh = day + dt.timedelta(days=1), self._expected_ends_kwh(policy, auction, real, soc_kwh)
        return policy

    def _as_seen(self, auction: Auction, real: RealDay) -> Auction:
        if self.kind in (SCHEDULED, REPLANNED):
            return auction.as_one()
        if self.kind == KNOWN_SUPPLY:
            few = auction.first(_FEW_SCENARIOS)
            supply_kw, generation_kw = (np.broadcast_to(each, few.prices.shape) for each in real.real_kw)
            return replace(few, supply_kw=supply_kw, generation_kw=generation_kw)
        if self.kind == KNOWN_PRICES:
            few = auction.first(_FEW_SCENARIOS)
            return replace(few, prices=np.broadcast_to(real.prices[0], few.prices.shape))
        return auction

    def _expected_ends_kwh(self, policy: Bidding, auction: Auction, real: RealDay, soc_kwh: float) -> FloatArray:
        """The states of charge that the day may end with, from what has been measured of it by the next gate."""
        is_known = np.arange(real.time.steps) < real.known_steps
        if not self.battery.capacity_kwh:
            return np.zeros(1)
        if isinstance(policy, _Scheduled):
            deals = policy.deals(real.prices[0], np.ones((2, 1)), *real.real_kw)[is_known]
            known_kwh = np.append(soc_kwh, follow_schedule(policy.storage, soc_kwh, deals, policy.battery_kw)[2])
            return np.array([known_kwh[-1] - drain_kwh(policy.storage, policy.battery_kw[~is_known]).sum()])
        futures_kw = np.stack([auction.supply_kw, auction.generation_kw], axis=1)[:_MIDNIGHTS]
        seen = np.where(is_known, real.seen, np.nan)
        days_kw = (np.where(is_known, real.real_kw, future_kw) for future_kw in futures_kw)
        return np.array([policy.run(real.prices[0], day_kw, seen, soc_kwh)[2, -1] for day_kw in days_kw])
