"""What a building's load and supply may do over the steps of a plan."""

import functools
from dataclasses import dataclass

import numpy as np

from firmwatt.control.building.site import Building
from firmwatt.model.arrays import FloatArray
from firmwatt.model.series import Part, Profile, Scenarios
from firmwatt.uncertainty.intraday import DAYS_BACK
from firmwatt.uncertainty.paths import SeenSeries, draw_paths

_DRAWS = 28  # where no history sets the number of paths


@dataclass(frozen=True, eq=False)
class Paths:
    """Steps x paths. One path is a certain future."""

    load_kw: FloatArray
    supply_kw: FloatArray
    weights: FloatArray

    @property
    def is_certain(self) -> bool:
        return bool(self.weights.shape[1] == 1)

    @functools.cached_property
    def mean_kw(self) -> FloatArray:
        """The expected load and supply."""
        return np.array([(self.weights * each).sum(axis=1) for each in (self.load_kw, self.supply_kw)])

    def after(self, step: int) -> "Paths":
        return Paths(self.load_kw[step:], self.supply_kw[step:], self.weights[step:])

    def thinned(self, count: int) -> "Paths":
        """So many that are equally likely, and spread evenly over the paths' net energy."""
        if self.weights.shape[1] <= count:
            return self
        order = np.argsort((self.load_kw - self.supply_kw).sum(axis=0))
        chosen = order[np.searchsorted(self.weights.mean(axis=0)[order].cumsum(), (np.arange(count) + 0.5) / count)]
        load_kw, supply_kw = (np.ascontiguousarray(each[:, chosen]) for each in (self.load_kw, self.supply_kw))
        return Paths(load_kw, supply_kw, np.full(load_kw.shape, 1 / count))

    def as_one(self) -> "Paths":
        return Paths(self.mean_kw[0, :, None].copy(), self.mean_kw[1, :, None].copy(), np.ones((len(self.weights), 1)))


class Outlook:
    """Keeps the last paths, so that several batteries can be tried on one building for the price of one."""

    def __init__(self, building: Building, seed: int) -> None:
        self._building, self._seed = building, seed
        self._forecasts = {
            part: [building.by_clock(series) for series in (each.forecast, each.p10, each.p90) if series]
            for part, each in building.histories.items()
        }
        self._kept: dict[tuple[int, int], Paths] = {}

    def given_net_kw(self, step: int) -> FloatArray | None:
        """The user's own forecast, by the clock to the end of that step's day, if every measured series has one."""
        if not all(self._forecasts.values()):
            return None
        day = int(self._building.calendar.days[step])
        tables = {part: each[0][day : day + DAYS_BACK + 1] for part, each in self._forecasts.items()}
        return self._building.net_kw(tables, step)

    def seen(self, part: Part, step: int) -> SeenSeries:
        forecasts = [each[int(self._building.calendar.days[step]) :] for each in self._forecasts[part]]
        band = (forecasts[1], forecasts[2]) if len(forecasts) == 3 else None
        return SeenSeries(part.role, self._building.measured(part, step), forecasts[0] if forecasts else None, band)

    def paths(self, steps: slice) -> Paths:
        if (key := (steps.start, steps.stop)) not in self._kept:
            self._kept = {
                other: kept
                for other, kept in self._kept.items()
                if other[0] > key[0] - self._building.calendar.steps_per_day
            }
            self._kept[key] = self._paths(steps)
        return self._kept[key]

    def _paths(self, steps: slice) -> Paths:
        building, calendar = self._building, self._building.calendar
        tables: dict[Part, FloatArray] = {}
        weights = np.full((_DRAWS, steps.stop - steps.start), 1 / _DRAWS)
        if building.histories:
            today = int(calendar.days[steps.start])
            series, days = [self.seen(part, steps.start) for part in building.histories], calendar.days[steps] - today
            drawn, by_day = draw_paths(series, building.weekdays[today:], int(days.max()) + 1)
            places = calendar.clock_steps[steps] - today * calendar.steps_per_day
            tables = {
                part: kw.reshape(len(kw), -1)[:, places] for part, kw in zip(building.histories, drawn, strict=True)
            }
            weights = by_day[:, days]
        rng = np.random.default_rng([self._seed, steps.start])
        tables |= {part: self._undated(part, steps, len(weights), rng) for part in building.undated}
        load_kw, supply_kw = (
            sum((kw for part, kw in tables.items() if part.sign == sign), np.zeros(weights.shape)).T.copy()
            for sign in (-1, 1)
        )
        paths = Paths(load_kw, supply_kw, weights.T.copy())
        spread_kw = max(np.ptp(load_kw, axis=1).max(), np.ptp(supply_kw, axis=1).max())
        return paths if spread_kw > 1e-9 * np.abs(paths.mean_kw).max() else paths.as_one()

    def _undated(self, part: Part, steps: slice, count: int, rng: np.random.Generator) -> FloatArray:
        building, source, mean_kw = self._building, part.source, self._building.undated[part][steps]
        if isinstance(source, Scenarios):
            rows = source.table[np.arange(count) * len(source.table) // count]
            return building.lay(rows, part.name, source.step_minutes)[:, steps]
        assert isinstance(source, Profile)
        if source.std is None:
            return mean_kw
        std_kw = building.lay(source.std, f"std of {part.name}")[steps] * ((mean_kw != 0) | (part.role != "solar"))
        noise = rng.normal(size=((count + 1) // 2, len(mean_kw)))
        return np.asarray(np.maximum(mean_kw + std_kw * np.vstack([noise, -noise])[:count], np.minimum(mean_kw, 0.0)))
