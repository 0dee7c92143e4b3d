"""The bid for a sample of scenarios, each of which is then run with foresight."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmwatt.control.market.chains import CHARGED, CURTAILED, DELIVERED, DISCHARGED, FIRST_DEVIATION, STORED, Chains
from firmwatt.control.market.interior import InteriorPoint
from firmwatt.model.arrays import FloatArray
from firmwatt.model.storage import Storage
from firmwatt.solvers.builder import ModelBuilder, optimum
from firmwatt.solvers.deadline import Deadline

_MOST_ROUNDS = 60
_LEAST_WEIGHT = 1e-4  # of a scenario against the mean; at zero its operation would be arbitrary
_ROUNDING = 1e-5  # of the plant's size


@dataclass(frozen=True, eq=False)
class Sampled:
    """Arrays are scenarios x steps, unless noted."""

    storage: Storage
    soc_kwh: FloatArray  # by scenario, at the start
    supply_kw: FloatArray  # net of the load
    generation_kw: FloatArray  # that may be curtailed
    prices: FloatArray  # 3 x scenarios x steps: day-ahead, long and short
    bands: FloatArray  # as in `Market`
    limits_kw: FloatArray  # (import, export) x steps
    closing: FloatArray  # rows of the kWh above the minimum and their value, falling, at the end

    def worth(self, soc_kwh: FloatArray) -> FloatArray:
        widths_kwh, values = self.closing.T
        edges_kwh = self.storage.min_kwh + np.append(0, widths_kwh.cumsum())
        return np.asarray(np.interp(soc_kwh, edges_kwh, np.append(0, (widths_kwh * values).cumsum())))

    @property
    def bid_range_kw(self) -> FloatArray:
        """Within the grid's limits, and what some scenario could deliver."""
        lowest_kw = (self.supply_kw - self.generation_kw).min(axis=0) - self.storage.charge_kw
        reach_kw = np.array([lowest_kw, self.supply_kw.max(axis=0) + self.storage.discharge_kw])
        return np.asarray(np.clip(reach_kw, -self.limits_kw[0], self.limits_kw[1]))


class Bid(NamedTuple):
    bid_kw: FloatArray
    revenues: FloatArray  # by scenario: after wear, and with the value of what it leaves stored
    objective: float
    upper_bound: float
    battery_kw: FloatArray  # scenarios x steps
    delivered_kw: FloatArray


class _Scaled:
    """The problem as chains. Each row of `closing` is one more step, in which that energy is sold at its value."""

    def __init__(self, problem: Sampled) -> None:
        storage, self.problem = problem.storage, problem
        (count, self.steps), tail = problem.supply_kw.shape, len(problem.closing)
        self.kw = max(
            np.abs(problem.supply_kw).max(),
            problem.generation_kw.max(),
            min(storage.discharge_kw, storage.max_kwh / storage.step_hours),
            1e-9,
        )
        self.money = storage.step_hours * self.kw * (np.abs(problem.prices).mean() or 1.0)
        self.low_kw, self.high_kw = problem.bid_range_kw
        deviations = len(problem.bands) + 1
        widths, costs = np.zeros((2, count, self.steps + tail, FIRST_DEVIATION + 2 * deviations))
        sides, day = np.zeros((count, self.steps + tail, 3)), slice(self.steps)
        self.floor_kw = np.maximum(
            np.minimum(-problem.limits_kw[0], problem.supply_kw),
            problem.supply_kw - problem.generation_kw - storage.charge_kw,
        )
        self.floor_kw = np.minimum(self.floor_kw, problem.limits_kw[1])
        top_kw = np.minimum(problem.limits_kw[1], problem.supply_kw + storage.discharge_kw)
        widths[:, day, DELIVERED], widths[:, day, CURTAILED] = (
            top_kw - self.floor_kw,
            np.maximum(problem.generation_kw, problem.supply_kw - top_kw),
        )
        widths[:, day, DISCHARGED], widths[:, day, CHARGED] = storage.discharge_kw, storage.charge_kw
        costs[:, day, DISCHARGED], costs[:, day, CHARGED] = storage.discharge_cost_per_kwh, storage.charge_cost_per_kwh
        widths[..., STORED] = (storage.max_kwh - storage.min_kwh) / storage.step_hours
        edges_kw, penalties = (
            np.append(0, problem.bands[:, 0]),
            np.abs(problem.prices[0, ..., None]) * np.append(0, problem.bands[:, 1]),
        )
        for side, (reach_kw, price) in enumerate(
            [(top_kw - self.low_kw, -problem.prices[1]), (self.high_kw - self.floor_kw, problem.prices[2])]
        ):
            own = slice(FIRST_DEVIATION + side * deviations, FIRST_DEVIATION + (side + 1) * deviations)
            widths[:, day, own] = np.diff(np.minimum(np.append(edges_kw, np.inf), np.maximum(reach_kw, 0)[..., None]))
            costs[:, day, own] = price[..., None] + penalties
        drain = 1 / storage.discharge_efficiency
        widths[:, self.steps :, [DISCHARGED, CURTAILED]] = problem.closing[:, :1] / storage.step_hours / drain
        costs[:, self.steps :, DISCHARGED] = -problem.closing[:, 1] * drain
        sides[:, day, 0], sides[:, day, 1] = self.low_kw - self.floor_kw, problem.supply_kw - self.floor_kw
        sides[:, 0, 2] = (problem.soc_kwh - storage.min_kwh) / storage.step_hours
        entries = [
            (1, 1, 0),
            (0, 1, 0),
            (0, -1, drain),
            (0, 1, -storage.charge_efficiency),
            (0, 0, 1),
            *[(-1, 0, 0)] * deviations,
            *[(1, 0, 0)] * deviations,
        ]
        self.per_kw = storage.step_hours * self.kw / self.money
        self.chains = Chains(
            np.array(entries, np.float64),
            self.per_kw * costs,
            np.where(widths > 1e-9 * self.kw, widths / self.kw, 0.0),
            sides / self.kw,
        )

    def solve(self, weights: FloatArray, offsets: FloatArray, gap: float, deadline: Deadline) -> Bid:
        """For the revenue under these weights, which sum to 1. `offsets` are added to each scenario's."""
        problem, count, tail, hours = (
            self.problem,
            len(weights),
            len(self.problem.closing),
            self.problem.storage.step_hours,
        )
        fixed = offsets + hours * problem.prices[0] @ self.low_kw
        chains = self.chains._replace(costs=self.chains.costs * (count * weights)[:, None, None])
        bid_costs = np.pad(-self.per_kw * count * weights @ problem.prices[0], (0, tail))
        constant, size = count * weights @ fixed / self.money, 1e-4 * count * self.steps

        def is_close(cost: float, bound: float) -> bool:
            return bool(cost - bound <= gap * max(abs(constant - bound), size))

        method = InteriorPoint(chains, bid_costs, np.pad(self.high_kw - self.low_kw, (0, tail)) / self.kw)
        bid, values, bound = method.solve(is_close, deadline)
        bid_kw, values_kw = self.low_kw + self.kw * bid[: self.steps], self.kw * values[:, : self.steps]
        revenues = (
            fixed
            + hours * problem.prices[0] @ (bid_kw - self.low_kw)
            - self.money * (self.chains.costs * values).sum(axis=(1, 2))
        )
        battery_kw, objective = values_kw[..., DISCHARGED] - values_kw[..., CHARGED], float(weights @ revenues)
        upper_bound = max((constant - bound) * self.money / count, objective)
        return Bid(bid_kw, revenues, objective, upper_bound, battery_kw, self.floor_kw + values_kw[..., DELIVERED])


def best_bid(
    problem: Sampled, offsets: FloatArray, gap: float, deadline: Deadline, cvar: tuple[float, float] = (0.0, 1.0)
) -> Bid:
    """`cvar` is the weight on the mean of the worst scenarios, and their share."""
    scaled, count = _Scaled(problem), len(problem.supply_kw)
    tried = [scaled.solve(np.full(count, 1 / count), offsets, max(gap / 500, 1e-8), deadline)]
    best = tried[0] if cvar[0] == 0 or count == 1 else _with_cvar(scaled, tried, offsets, gap, deadline, cvar)
    bid_kw = np.clip(best.bid_kw, scaled.low_kw, scaled.high_kw)
    for edge_kw in (scaled.low_kw, scaled.high_kw, np.clip(0.0, scaled.low_kw, scaled.high_kw)):
        bid_kw = np.where(np.abs(bid_kw - edge_kw) < _ROUNDING * scaled.kw, edge_kw, bid_kw)
    return best._replace(bid_kw=bid_kw + 0.0)


def _with_cvar(
    scaled: _Scaled, tried: list[Bid], offsets: FloatArray, gap: float, deadline: Deadline, cvar: tuple[float, float]
) -> Bid:
    """The blend is the least of some weighted means. Each one's optimum bounds it, and mixing those bids nears it."""
    bound, centre = tried[0].upper_bound, np.full(len(offsets), 1 / len(offsets))
    for _ in range(_MOST_ROUNDS):
        mix, objective, weights = _best_mix(np.array([each.revenues for each in tried]).T / scaled.money, *cvar)
        if bound - scaled.money * objective <= gap * abs(bound) or deadline.passed:
            break
        weights = (1 - (pull := max(0.5 * (len(tried) % 3 > 0), _LEAST_WEIGHT))) * weights + pull * centre
        tried.append(scaled.solve(weights, offsets, max(gap / 20, 1e-8), deadline))
        if tried[-1].upper_bound < bound:
            bound, centre = tried[-1].upper_bound, weights
    bid_kw, revenues, _, _, battery_kw, delivered_kw = (
        np.tensordot(mix, np.array(part[: len(mix)]), 1) for part in zip(*tried, strict=True)
    )
    return Bid(
        bid_kw, revenues, scaled.money * objective, max(bound, scaled.money * objective), battery_kw, delivered_kw
    )


def _best_mix(revenues: FloatArray, weight: float, share: float) -> tuple[FloatArray, float, FloatArray]:
    """For scenarios x bids: the bids' shares, the blend that they reach, and the weights that it puts on scenarios."""
    model, count = ModelBuilder(), len(revenues)
    mix = model.columns(revenues.shape[1], cost=-(1 - weight) * revenues.mean(axis=0))
    level, below = model.columns(1, -np.inf, cost=-weight), model.columns(count, cost=weight / (share * count))
    rows = model.rows((1, below), (-1, level), lower=0)
    model.add(rows[:, None], (revenues, mix))
    model.add(model.equations(equal=[1]), (1, mix))
    values = optimum(highs := model.highs())
    weights = (1 - weight) / count + np.abs(highs.getSolution().row_dual[:count])
    return values[mix], -highs.getObjectiveValue(), weights / weights.sum()
