"""The guard against demand charges: the cap to hold now, and the energy to keep for later peaks.

At each step it draws paths of the net load to tomorrow's end, and takes the cap with the lowest expected charge.
Shaving below what the rest of the month will need anyway has no value.
"""

import functools
from dataclasses import dataclass

import numpy as np

from firmwatt.control.building import thresholds
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.storage import Storage, power_range_kw
from firmwatt.solvers.jit import compiled
from firmwatt.uncertainty.intraday import DayForecast

_HOLD_HOURS = 1.0  # a cap is judged as if held so long, with foresight after it; sooner would spend energy too early
_RESERVE_MARGIN = 0.05  # of discharge_kw: trading leaves energy enough for thresholds that much lower
_RESERVE_STRETCH = 1.5  # and for paths that stray so much further, since a kW of demand costs months of trading


@dataclass(frozen=True, eq=False)
class Guard:
    """Made at midnight. Slots run to the end of tomorrow."""

    forecast: DayForecast
    masks: IntArray  # by slot, a bit for each charge that costs something there
    prices_per_kw: FloatArray  # by charge
    later_kw: FloatArray  # paths x charges: what the month will need after tomorrow
    stretch: float  # a cap is judged on paths that stray so much further, since a month's worst day is no usual one
    blind_share: float  # and as if this share of the stored energy were lost for lack of foresight

    def limits(
        self,
        storage: Storage,
        today_kw: FloatArray,
        soc_kwh: float,
        peaks_kw: FloatArray,
        share: float,
        planned_kw: FloatArray | None,
        keeps_reserve: bool,
    ) -> tuple[float, float]:
        """The cap on this slot's mean draw, and the state of charge to keep after it.

        `today_kw` is the net load by slot, and ends with this one, of which `share` is left. `planned_kw` is the
        flexible load from this slot on.
        """
        masks, fastest_kw = self.masks[len(today_kw) - 1 :], power_range_kw(storage, soc_kwh)[0]
        cap_kw = thresholds.cap_kw(np.maximum(peaks_kw, self._least_later_kw), masks[0])
        highest_kw = (
            today_kw[-1] + (0 if planned_kw is None else planned_kw[0]) - max(fastest_kw, -share * storage.charge_kw)
        )
        if cap_kw >= highest_kw and not keeps_reserve:
            return cap_kw, 0.0
        paths_kw, weights = self.forecast.scenarios(today_kw)
        paths_kw, later_kw = paths_kw if planned_kw is None else paths_kw + planned_kw, self.later_kw[: len(weights)]
        if cap_kw < highest_kw:
            held = int((masks[: max(round(_HOLD_HOURS / storage.step_hours), 1)] == masks[0]).cumprod().sum())
            outlook = (
                thresholds.stretched(paths_kw, weights, self.stretch),
                weights,
                later_kw,
                masks,
                self.prices_per_kw,
            )
            judging = held, share, self.blind_share
            cap_kw = thresholds.best_cap_kw(storage, outlook, soc_kwh, peaks_kw, (cap_kw, highest_kw), judging)
        if not keeps_reserve:
            return cap_kw, 0.0
        held_kw = np.maximum(peaks_kw, later_kw) - _RESERVE_MARGIN * storage.discharge_kw
        stretched_kw = thresholds.stretched(paths_kw, weights, _RESERVE_STRETCH)
        return cap_kw, thresholds.reserve_kwh(storage, stretched_kw, masks, held_kw)

    @functools.cached_property
    def _least_later_kw(self) -> FloatArray:
        return np.asarray(self.later_kw.min(axis=0))


def slots_so_far(slots: IntArray, load_kw: FloatArray, share: float, interval_kw: float) -> FloatArray:
    """The means by slot of the steps so far. Within the last, the load is taken to stay as it is."""
    today_kw = _means(slots, load_kw)
    today_kw[-1] = share * load_kw[-1] + (1 - share) * interval_kw
    return today_kw


@compiled
def _means(slots: IntArray, load_kw: FloatArray) -> FloatArray:
    sums_kw, counts = np.zeros((2, slots[len(load_kw) - 1] + 1))
    for step, each_kw in enumerate(load_kw):
        if slots[step] < len(counts) and not np.isnan(each_kw):
            sums_kw[slots[step]] += each_kw
            counts[slots[step]] += 1
    return np.asarray(sums_kw / counts)
