"""Find the best size in few backtests: interpolate those that were run, and try where that promises most."""

import functools
import itertools
from collections.abc import Callable, Iterable

import numpy as np

from firmwatt.jobs.invest.finance import Earnings, Finance, Size
from firmwatt.jobs.invest.trials import Trials
from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.deadline import Deadline

# Shares of the first guess's capacity, power and solar. A real controller wants less than an LP, and ageing more.
_FIRST_TRIES = ((0.5, 0.5, 1), (0.78, 0.8, 1), (1.35, 0.85, 1), (1.3, 1.2, 1))
_SOLAR_TRIES = ((0.7, 0.7, 0.65), (0.9, 1.0, 1.4))
# What each later round tries beside the most promising size.
_NEIGHBOURS = (
    ((1.2, 1, 1), (1, 0.8, 1)),
    ((1.1, 1.2, 1), (0.88, 0.88, 1)),
    ((1.25, 1.15, 1), (0.9, 1.1, 1)),
    ((1.08, 1.05, 1), (1.05, 0.92, 1)),
)
_REACH = 1.6  # beyond the sizes that were tried
_SMOOTHING = 0.01  # else chance differences between close sizes would raise peaks where nothing was tried
_WORTH_A_ROUND = 0.004  # of the NPV
_POINTS = (0, 41, 31, 13)  # to an axis, by the number of axes


class Search:
    """`bounds` has rows of the least and the largest size. Axes are logarithms, of the whole array for solar."""

    def __init__(self, trials: Trials, finance: Finance, bounds: FloatArray) -> None:
        self._trials, self._finance, self._bounds = trials, finance, bounds
        self._offsets = np.array([0.0, 0.0, finance.settings.solar_kw or 1.0])
        self._is_free = bounds[0] < bounds[1]
        self._worn_share = finance.ageing.end_of_life if finance.ageing else 1.0

    def run(self, guess: Size, rounds: int, deadline: Deadline, advance: Callable[[float], None]) -> None:
        """The last round only confirms the leaders."""
        shares = _FIRST_TRIES + _SOLAR_TRIES * bool(self._is_free[2])
        firsts = [self.rounded(guess)]
        self._trials.run([*self.with_worn(firsts), *(self._moved(guess, each) for each in shares)], advance)
        for neighbours in (*_NEIGHBOURS[: rounds - 2], ()) * bool(self._is_free.any()):
            size, promised = self._most_promising()
            best = max(map(self.npv, self.confirmed()))
            is_hopeless = promised < -0.3 * self._finance.capital_cost(size)
            is_settled = promised - best < _WORTH_A_ROUND * abs(best) and not neighbours
            if is_settled or is_hopeless or deadline.passed:
                break
            unconfirmed = [each for each in self.tried() if self.npv(each) > best and not neighbours]
            leaders = [size, *sorted(unconfirmed, key=self.npv)[-2:]]
            self._trials.run([*self.with_worn(leaders), *(self._moved(size, each) for each in neighbours)], advance)

    def rounded(self, size: Size) -> Size:
        rounded = self._moved(size, (1, 1, 1))
        return rounded if size.capacity_kwh else rounded._replace(power_kw=0.0)

    def _worn(self, size: Size) -> Size:
        return size._replace(capacity_kwh=self._worn_share * size.capacity_kwh)

    def with_worn(self, sizes: Iterable[Size]) -> list[Size]:
        return [each for size in sizes for each in (size, self._worn(size))]

    def _moved(self, size: Size, shares: tuple[float, ...]) -> Size:
        return self._tidy((size + self._offsets) * shares - self._offsets)

    def _tidy(self, values: FloatArray) -> Size:
        """To three figures, within the bounds."""
        return Size(*np.clip([float(f"{value:.3g}") for value in values], *self._bounds).tolist())

    def confirmed(self) -> list[Size]:
        """Allowed sizes whose NPV rests on backtests alone: their own, and that of the worn battery."""
        return [size for size in self.tried() if self._worn(size) in self._trials.savings]

    def tried(self) -> list[Size]:
        return [size for size in self._batteries() if size.capacity_kwh >= self._bounds[0, 0]]

    def _batteries(self) -> list[Size]:
        return [size for size in self._trials.savings if size.capacity_kwh]

    def earnings(self, size: Size) -> Earnings:
        trials, worn = self._trials, self._worn(size)
        return Earnings(
            trials.saving(size),
            trials.saving(worn) if worn in trials.savings else self._estimates(np.array([size]))[0].worn,
            trials.saving(Size(0.0, 0.0, size.added_solar_kw)),
            trials.uses[size].life_used or 0.0,
        )

    def npv(self, size: Size) -> float:
        return self._finance.npv(size, self.earnings(size))

    def estimated_npvs(self, sizes: FloatArray) -> FloatArray:
        return np.array(
            [self._finance.npv(Size(*size), each) for size, each in zip(sizes, self._estimates(sizes), strict=True)]
        )

    def _estimates(self, sizes: FloatArray) -> list[Earnings]:
        """The battery's own saving is interpolated on a scale that is logarithmic but for the smallest."""
        trials, known = self._trials, self._batteries()
        alone = sorted((size.added_solar_kw, trials.saving(size)) for size in trials.savings if not size.capacity_kwh)
        solar_of = functools.partial(np.interp, xp=[kw for kw, _ in alone], fp=[saving for _, saving in alone])
        own = np.array([trials.saving(size) - solar_of(size.added_solar_kw) for size in known])
        scale = 0.05 * np.abs(own).mean() + 1e-9
        values = np.column_stack([np.arcsinh(own / scale), [trials.uses[size].life_used or 0.0 for size in known]])
        points = np.log(np.vstack([sizes, sizes * [self._worn_share, 1, 1]]) + self._offsets)
        new, worn = np.split(_interpolated(np.log(np.array(known) + self._offsets), values, points), 2)
        solar = solar_of(sizes[:, 2])
        columns = (
            solar + scale * np.sinh(new[:, 0]),
            solar + scale * np.sinh(worn[:, 0]),
            solar,
            np.maximum(new[:, 1], 0),
        )
        return [Earnings(*row) for row in np.column_stack(columns).tolist()]

    def span(self, reach: float) -> FloatArray:
        """Of the sizes that were tried, widened by that factor."""
        tried = np.array(self.tried()) + self._offsets
        return np.asarray(
            np.clip(np.array([tried.min(axis=0) / reach, tried.max(axis=0) * reach]) - self._offsets, *self._bounds)
        )

    def _most_promising(self) -> tuple[Size, float]:
        low, high = self.span(_REACH) + self._offsets
        counts = np.where(self._is_free, _POINTS[int(self._is_free.sum())], 1)
        grid = np.array(list(itertools.product(*map(np.geomspace, low, high, counts)))) - self._offsets
        npvs = self.estimated_npvs(grid)
        return self._tidy(np.round(grid[npvs.argmax()], 9)), float(npvs.max())


def _interpolated(known: FloatArray, values: FloatArray, points: FloatArray) -> FloatArray:
    """By a cubic smoothing spline on scattered points, with a plane. Least squares copes with axes that do not vary."""

    def terms(at: FloatArray) -> FloatArray:
        distances = np.linalg.norm(at[:, None] - known, axis=2)
        return np.column_stack([distances**3, np.ones(len(at)), at - known.mean(axis=0)])

    top = terms(known)
    top[:, : len(known)] += _SMOOTHING * np.eye(len(known))
    plane = top[:, len(known) :].T
    system = np.vstack([top, np.hstack([plane, np.zeros((len(plane), len(plane)))])])
    weights = np.linalg.lstsq(system, np.vstack([values, np.zeros((len(plane), values.shape[1]))]), rcond=1e-9)[0]
    return np.asarray(terms(points) @ weights)
