"""The methods. They differ in the margins that they keep for errors."""

import contextlib
import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from firmwatt.jobs.size.dual import size_by_prices
from firmwatt.jobs.size.problem import Island, MeritOrder, Schedule
from firmwatt.jobs.size.replay import IslandPolicy, Run, is_lost
from firmwatt.jobs.size.series import IslandSeries, Spread, measured_spread, steps_per_day
from firmwatt.jobs.size.table import Generator, SizeSettings
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InfeasibleError, InputError
from firmwatt.model.site import SiteData
from firmwatt.solvers.deadline import Deadline

METHODS = ("gaussian", "deterministic", "bernstein", "dual", "replay")
_RESAMPLED_STEPS = 1_000_000
_BLOCK_DAYS = 7
_LEAST_SEEN_DAYS = 14
_MOST_DEVIATIONS = 12.0
_BISECTIONS = 6
_ROOM_ABOVE = (0.0, 0.5, 1.0)  # as shares of the margin below. A full battery wastes fuel, but loses no load.
_ASSURANCE = 0.95


def deviations(method: str, reliability: float) -> float:
    """The paper's kappa, for half of the risk on each side."""
    tail = (1 - reliability) / 2
    return (
        0.0
        if method == "deterministic"
        else math.sqrt(2 * math.log(1 / tail))
        if method == "bernstein"
        else float(-ndtri(tail))
    )


@dataclass(frozen=True, eq=False)
class Sizer:
    site: SiteData
    series: IslandSeries
    seed: int

    @property
    def settings(self) -> SizeSettings:
        return self.site.settings(SizeSettings)

    @property
    def battery(self) -> Battery:
        """Weeks of operation hardly depend on the first hour, so one that starts outside its limits starts at them."""
        return self.site.one_battery("size", may_size=True)._at_its_limit()

    @property
    def generators(self) -> tuple[Generator, ...]:
        return tuple(self.site.tables("generator"))

    @property
    def block_steps(self) -> int:
        return max(round(min(self.settings.correction_hours / self.series.time.step_hours, self.series.time.steps)), 1)

    def _independent(self, std_kw: FloatArray | float) -> Spread:
        time = self.series.time
        return Spread.independent(np.broadcast_to(std_kw, time.steps), self.block_steps, time.step_hours)

    def spread(self, method: str) -> Spread:
        settings, series = self.settings, self.series
        stated_kw = (
            settings.error_range_kw
            if method == "bernstein" and settings.error_range_kw is not None
            else settings.error_std_kw
        )
        if stated_kw is not None:
            return self._independent(stated_kw)
        stated = self._independent(series.stated_std_kw)
        return (
            stated
            if series.error_kw is None
            else stated.plus(
                measured_spread(series.whole_days(series.error_kw, series.is_known), series.time, self.block_steps)
            )
        )

    @functools.cached_property
    def error_kw(self) -> FloatArray:
        """What a replay meets: the measured errors, and normal draws for what was not measured."""
        series, noise = self.series, np.random.default_rng(self.seed).normal(size=self.series.time.steps)
        if series.error_kw is None:
            return self.spread("gaussian").power_kw * noise
        return series.error_kw + series.stated_std_kw * noise

    def island(self, spread: Spread, below: float, above: float) -> Island:
        series, sides = self.series, np.array([[below], [above]])
        return Island(
            time=series.time,
            battery=self.battery,
            merit=MeritOrder.of(self.generators),
            net_kw=series.renewable_kw - series.load_kw,
            renewable_kw=np.maximum(series.renewable_kw, 0.0) + np.maximum(-series.load_kw, 0.0),
            power_margins_kw=sides * spread.power_kw,
            soc_margins_kwh=sides * spread.soc_kwh,
            variance_kw2=float((spread.power_kw**2).sum()),
            settings=self.settings,
        )

    def island_for(self, method: str, reliability: float, error_scale: float = 1.0) -> Island:
        kappa = error_scale * deviations(method, reliability)
        return self.island(self.spread(method), kappa, kappa)

    def replayed(self, island: Island, schedule: Schedule) -> Run:
        return IslandPolicy.of(island, schedule, self.block_steps).run(island.net_kw + self.error_kw)


@dataclass(frozen=True, eq=False)
class Candidate:
    island: Island
    schedule: Schedule
    risk: float  # a loss-of-load probability that another stretch as long will not exceed, with 95 % confidence
    cost: float  # with the fuel that the replays burnt


class ReplaySearch:
    """Sizes that are judged by replays on weeks drawn from the first half's errors. The second half stays unseen."""

    def __init__(self, sizer: Sizer) -> None:
        time, per_day = sizer.series.time, steps_per_day(sizer.series.time)
        series, rng = sizer.series, np.random.default_rng([sizer.seed, 1])
        seen_kw = series.whole_days(sizer.error_kw, series.is_known & ~series.is_unseen)
        if (seen_days := len(seen_kw) // per_day) < _LEAST_SEEN_DAYS:
            raise InputError(
                f"The method replay needs {_LEAST_SEEN_DAYS} whole days with errors in the first half of the series, "
                f"and there are {seen_days}."
            )
        self._sizer, self._spread = sizer, measured_spread(seen_kw, time, sizer.block_steps)
        block, count = _BLOCK_DAYS * per_day, int(np.clip(_RESAMPLED_STEPS // time.steps, 20, 200))
        starts = per_day * rng.integers(seen_days, size=(count, -(-time.steps // block), 1))
        self._errors_kw = seen_kw[(starts + np.arange(block)) % len(seen_kw)].reshape(count, -1)[:, : time.steps]
        self.tried: list[Candidate] = []

    def best(self, reliability: float, deadline: Deadline) -> Candidate:
        """The cheapest that meets the target; or if none does, the safest."""
        self.tried.append(self._candidate(0.0, 0.0))
        for share in _ROOM_ABOVE if self.tried[0].risk > 1 - reliability else ():
            low, high, kappa = 0.0, _MOST_DEVIATIONS, max(deviations("gaussian", reliability), 1.0)
            for _ in range(_BISECTIONS):
                if deadline.passed:
                    break
                is_enough = True
                with contextlib.suppress(InfeasibleError):
                    self.tried.append(self._candidate(kappa, share * kappa))
                    is_enough = self.tried[-1].risk <= 1 - reliability
                low, high = (low, kappa) if is_enough else (kappa, high)
                kappa = min((low + high) / 2, 2 * kappa)
        return min(self.tried, key=lambda each: (max(each.risk, 1 - reliability), each.cost))

    def _candidate(self, below: float, above: float) -> Candidate:
        island = self._sizer.island(self._spread, below, above)
        # Replays judge the outcome, so a power margin that cannot be kept gives way.
        bare = replace(island, power_margins_kw=0 * island.power_margins_kw)
        battery = island.battery
        most_kw = np.array(
            [
                battery.discharge_kw + np.minimum(bare.possible_kw[1], 0),
                battery.charge_kw - np.maximum(bare.possible_kw[0], 0),
            ]
        )
        island = replace(island, power_margins_kw=np.minimum(island.power_margins_kw, 0.75 * np.maximum(most_kw, 0)))
        schedule = size_by_prices(island)
        policy = IslandPolicy.of(island, schedule, self._sizer.block_steps)
        shares, fuel = [], []
        for error_kw in self._errors_kw:
            run = policy.run(island.net_kw + error_kw)
            shares += [half.mean() for half in np.array_split(is_lost(run), 2)]
            fuel.append(
                island.time.step_hours * island.merit.cost_per_hour(island.merit.split_kw(run.generated_kw)).sum()
            )
        # The seen half is a sample as much as the unseen one is, which doubles the variance.
        risk = np.mean(shares) + ndtri(_ASSURANCE) * math.sqrt(2) * np.std(shares)
        return Candidate(island, schedule, float(risk), schedule.cost - schedule.costs["fuel"] + float(np.mean(fuel)))
