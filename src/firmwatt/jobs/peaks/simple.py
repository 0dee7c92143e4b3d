"""The lowest peak on a known load, and the thesis's threshold policies (section 3.8)."""

from dataclasses import dataclass

import numpy as np

from firmwatt.control.building.thresholds import relief_kwh_per_kw
from firmwatt.jobs.peaks.terms import DayTerms, PeakPolicy, Seen, simulate
from firmwatt.model.arrays import FloatArray
from firmwatt.model.storage import Storage, drain_kwh, storage_of
from firmwatt.solvers.jit import compiled

TUNING_DAYS = 2000
_TRIED_THRESHOLDS = 41


@compiled
def _lowest_peak_kw(
    storage: Storage, load_kw: FloatArray, floor_kwh: FloatArray, soc_kwh: float, peak_kw: float
) -> float:
    """Newton's method on the worst shortfall of energy, which is convex and piecewise linear in the cap."""
    for load in load_kw:
        peak_kw = max(peak_kw, load - storage.discharge_kw)
    for _ in range(len(load_kw) + 50):
        soc, relief, lacking_kwh, rise_kw = soc_kwh, 0.0, 1e-10 * (1 + storage.max_kwh), 0.0
        for step, load in enumerate(load_kw):
            soc -= drain_kwh(storage, max(load - peak_kw, -storage.charge_kw))
            relief += relief_kwh_per_kw(storage, load - peak_kw)
            if soc >= storage.max_kwh:
                soc, relief = storage.max_kwh, 0.0
            if floor_kwh[step] - soc > lacking_kwh and relief > 0:
                lacking_kwh = floor_kwh[step] - soc
                rise_kw = lacking_kwh / relief
        if rise_kw == 0:
            break
        peak_kw += rise_kw
    return peak_kw


@compiled
def lowest_peaks_kw(
    storage: Storage, load_kw: FloatArray, floor_kwh: FloatArray, socs_kwh: FloatArray, peaks_kw: FloatArray
) -> FloatArray:
    """For each day, the lowest peak that perfect foresight allows, from its own state of charge and peak so far."""
    lowest_kw = np.empty(len(load_kw))
    for day in range(len(load_kw)):
        lowest_kw[day] = _lowest_peak_kw(storage, load_kw[day], floor_kwh, socs_kwh[day], peaks_kw[day])
    return lowest_kw


def perfect_peaks_kw(terms: DayTerms, load_kw: FloatArray) -> FloatArray:
    battery = terms.battery._widened()
    storage, floor_kwh = storage_of(battery, terms.time.step_hours), terms.floor_kwh
    floor_kwh = np.where(floor_kwh > terms.battery.min_kwh, floor_kwh, battery.min_kwh)
    starts = (np.full(len(load_kw), start) for start in (battery.initial_kwh, terms.opening_peaks_kw[0]))
    return lowest_peaks_kw(storage, np.array(load_kw, order="C"), floor_kwh, *starts)


@dataclass(frozen=True, eq=False)
class Threshold(PeakPolicy):
    """Holds the grid at a threshold for each charge. Once one is exceeded, the peak already billed takes its place."""

    thresholds_kw: FloatArray

    def wanted_kw(self, step: int, seen: Seen) -> FloatArray:
        caps_kw = np.maximum(seen.peaks_kw, self.thresholds_kw)[:, self.terms.applies[step]]
        return np.asarray(seen.load_kw[:, -1] - caps_kw.min(axis=1))


def fixed_threshold(terms: DayTerms, threshold_kw: float) -> Threshold:
    """On the highest demand alone."""
    return Threshold(terms, np.append(threshold_kw, np.full(len(terms.charge_names) - 1, np.inf)))


@dataclass(frozen=True, eq=False)
class ReplannedThreshold(PeakPolicy):
    """The best threshold if the rest of the day follows its mean."""

    mean_kw: FloatArray

    def wanted_kw(self, step: int, seen: Seen) -> FloatArray:
        ahead_kw = np.tile(self.mean_kw[step:], (len(seen.soc_kwh), 1))
        ahead_kw[:, 0] = seen.load_kw[:, -1]
        terms, peaks_kw = self.terms, seen.peaks_kw[:, 0].copy()
        return ahead_kw[:, 0] - lowest_peaks_kw(terms.storage, ahead_kw, terms.floor_kwh[step:], seen.soc_kwh, peaks_kw)


def threshold_curve(terms: DayTerms, days_kw: FloatArray) -> FloatArray:
    """Rows of a threshold, and the mean and standard deviation of the peak under it."""
    lowest_kw = perfect_peaks_kw(terms, days_kw)

    def tried(thresholds_kw: FloatArray) -> FloatArray:
        peaks_kw = np.array([simulate(fixed_threshold(terms, each), days_kw).peaks_kw[:, 0] for each in thresholds_kw])
        return np.column_stack([thresholds_kw, peaks_kw.mean(axis=1), peaks_kw.std(axis=1)])

    return tried(np.linspace(lowest_kw.min(), lowest_kw.max(), _TRIED_THRESHOLDS if len(days_kw) > 1 else 1))
