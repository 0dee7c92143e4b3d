"""Sample average approximation (the thesis's Algorithms 4 and 7): one schedule for all sampled futures."""

import functools
from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.peaks.terms import DayTerms, PeakPolicy, Seen
from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.builder import ModelBuilder, optimum, set_bounds
from firmwatt.solvers.storage import add_battery

FUTURES = 30
_TIE_BREAK = 1e-5  # per kWh and step: of equal schedules, the one that keeps the battery fullest


class _Schedule:
    """The LP from one step to the day's end. It stays warm from day to day."""

    def __init__(self, terms: DayTerms, step: int, futures_kw: FloatArray) -> None:
        model, battery, steps = ModelBuilder(), terms.battery, terms.time.steps - step
        self._flows = flows = add_battery(model, battery, (steps,), terms.time.step_hours, 0.0, battery.min_kwh)
        self._load, self._peak, so_far = model.columns(3, -np.inf)
        peaks = model.columns((len(futures_kw), 1), cost=1 / len(futures_kw))
        missing, room = model.columns(1, cost=10 / terms.time.step_hours), model.columns(1, cost=_TIE_BREAK)
        model.rows((1, flows.soc[-1]), (1, missing), lower=terms.floor_kwh[-1])
        model.rows((1, flows.soc[1]), (1, room), lower=battery.max_kwh)
        model.rows((1, so_far), (-1, self._peak), lower=0)
        model.rows((1, so_far), (-1, self._load), (1, flows.discharge[0]), (-1, flows.charge[0]), lower=0)
        model.rows((1, peaks), (-1, so_far), lower=0)
        model.rows((1, peaks), (1, flows.discharge[1:]), (-1, flows.charge[1:]), lower=futures_kw[:, step + 1 :])
        self._highs = model.highs(presolve="off")

    def first_power_kw(self, soc_kwh: float, load_kw: float, peak_kw: float) -> float:
        known = [soc_kwh, load_kw, peak_kw]
        set_bounds(self._highs, np.array([self._flows.soc[0], self._load, self._peak]), known, known)
        values = optimum(self._highs)
        return float(values[self._flows.discharge[0]] - values[self._flows.charge[0]])


@dataclass(frozen=True, eq=False)
class SampleAverage(PeakPolicy):
    futures_kw: FloatArray

    def wanted_kw(self, step: int, seen: Seen) -> FloatArray:
        solve = functools.cache(_Schedule(self.terms, step, self.futures_kw).first_power_kw)
        return np.array(list(map(solve, seen.soc_kwh, seen.load_kw[:, -1], seen.peaks_kw[:, 0])))
