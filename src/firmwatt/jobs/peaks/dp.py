"""The dynamic program for the expected peak of independent loads, over the state of charge and the peak so far.

J[t](soc, peak) = E over the load of min over the cap >= peak of J[t+1](soc after holding the cap, new peak).
The best cap does not depend on the peak but for that bound, so one running minimum serves a whole row of peaks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from firmwatt.control.value import place_on_grid, value_between
from firmwatt.jobs.peaks.simple import perfect_peaks_kw
from firmwatt.jobs.peaks.terms import DayTerms, PeakPolicy, Seen
from firmwatt.model.arrays import FloatArray
from firmwatt.model.storage import Storage, drain_kwh, power_range_kw, power_to_drain_kw
from firmwatt.solvers.jit import compiled, in_threads

_GRID = (61, 101)  # states of charge and peaks
_BLIND_GRID = (31, 51)
_BLIND_POWERS = 21
_BIN_EDGES = ndtr(np.linspace(-2.2, 3.4, 30))  # of the load's ranks; the upper tail decides the peak


@compiled
def _value(table: FloatArray, span: FloatArray, soc_kwh: float, peak_kw: float) -> float:
    """Bilinear. `span` is the range of the state of charge, and that of the peak, past which nothing adds to it."""
    row = place_on_grid(span[0], span[1], table.shape[0], soc_kwh)
    column = place_on_grid(span[2], span[3], table.shape[1], peak_kw)
    return float(value_between(table, row, column) + max(peak_kw - span[3], 0.0))


@compiled
def _allowed_kw(storage: Storage, soc_kwh: float, floor_kwh: float) -> tuple[float, float]:
    low_kw, high_kw = power_range_kw(storage, soc_kwh)
    return low_kw, max(min(high_kw, power_to_drain_kw(storage, soc_kwh - floor_kwh)), low_kw)


@compiled
def _step_back(
    storage: Storage, later: FloatArray, spans: FloatArray, loads_kw: FloatArray, weights: FloatArray, table: FloatArray
) -> None:
    """`spans` are those of this step and the next."""
    peaks_kw = np.linspace(spans[0, 2], spans[0, 3], table.shape[1])
    for row, soc_kwh in enumerate(np.linspace(spans[0, 0], spans[0, 1], len(table))):
        low_kw, high_kw = _allowed_kw(storage, soc_kwh, spans[1, 0])
        for outcome, load_kw in enumerate(loads_kw):
            best = np.inf
            for column in range(len(peaks_kw) - 1, -1, -1):
                power_kw = min(max(load_kw - peaks_kw[column], low_kw), high_kw)
                peak_kw = max(peaks_kw[column], load_kw - power_kw)
                best = min(best, _value(later, spans[1], soc_kwh - drain_kwh(storage, power_kw), peak_kw))
                table[row, column] += weights[outcome] * best


@compiled
def _step_back_blind(
    storage: Storage, later: FloatArray, spans: FloatArray, loads_kw: FloatArray, weights: FloatArray, table: FloatArray
) -> None:
    """The thesis's Algorithm 2: the power is set before the load is seen."""
    peaks_kw = np.linspace(spans[0, 2], spans[0, 3], table.shape[1])
    table[:] = np.inf
    for row, soc_kwh in enumerate(np.linspace(spans[0, 0], spans[0, 1], len(table))):
        low_kw, high_kw = _allowed_kw(storage, soc_kwh, spans[1, 0])
        for power_kw in np.linspace(low_kw, high_kw + (high_kw - low_kw) / (_BLIND_POWERS - 1), _BLIND_POWERS + 1):
            power_kw = power_kw if power_kw <= high_kw + 1e-9 else min(max(0.0, low_kw), high_kw)  # the last one rests
            after_kwh = soc_kwh - drain_kwh(storage, power_kw)
            drawn = np.array([_value(later, spans[1], after_kwh, load_kw - power_kw) for load_kw in loads_kw])
            for column, peak_kw in enumerate(peaks_kw):
                standing, expected = _value(later, spans[1], after_kwh, peak_kw), 0.0
                for outcome in range(len(drawn)):
                    expected += weights[outcome] * max(standing, drawn[outcome])  # J rises with the peak
                table[row, column] = min(table[row, column], expected)


@compiled
def _best_powers(
    storage: Storage, later: FloatArray, span: FloatArray, states: FloatArray, powers_kw: FloatArray
) -> None:
    """`states` are rows of state of charge, load and peak. Among equal caps, the highest spares the battery."""
    caps_kw = np.linspace(span[2], span[3], later.shape[1])
    for day in range(len(states)):
        soc_kwh, load_kw, peak_kw = states[day]
        low_kw, high_kw = _allowed_kw(storage, soc_kwh, span[0])
        best, peak_kw = np.inf, max(peak_kw, load_kw - high_kw)
        for column in range(place_on_grid(span[2], span[3], len(caps_kw), peak_kw)[0], len(caps_kw)):
            cap_kw = max(caps_kw[column], peak_kw)
            power_kw = max(load_kw - cap_kw, low_kw)
            value = _value(later, span, soc_kwh - drain_kwh(storage, power_kw), cap_kw)
            if value <= best:
                best, powers_kw[day] = value, power_kw
            if power_kw == low_kw or cap_kw > best:
                break


@dataclass(frozen=True, eq=False)
class DynamicProgram(PeakPolicy):
    values_kw: FloatArray  # boundaries between steps x states of charge x peaks
    spans: FloatArray  # of each boundary's grid

    def wanted_kw(self, step: int, seen: Seen) -> FloatArray:
        states = np.column_stack([seen.soc_kwh, seen.load_kw[:, -1], seen.peaks_kw[:, 0]])
        powers_kw, storage, later = np.zeros(len(states)), self.terms.storage, self.values_kw[step + 1]

        def decide(first: int, past_last: int) -> None:
            _best_powers(storage, later, self.spans[step + 1], states[first:past_last], powers_kw[first:past_last])

        in_threads(decide, len(states), later.shape[1])
        return powers_kw

    @property
    def expected_peak_kw(self) -> float:
        """As the grid has it, which errs a little on the high side."""
        return _value(self.values_kw[0], self.spans[0], self.terms.battery.initial_kwh, self.terms.opening_peaks_kw[0])


def solve_dp(terms: DayTerms, load_kw: FloatArray, is_blind: bool = False) -> DynamicProgram:
    """`load_kw` is days x steps. Only each step's own distribution is used."""
    battery, steps = terms.battery, terms.time.steps
    edges = np.unique(np.round(len(load_kw) * np.concatenate([[0], _BIN_EDGES, [1]])).astype(np.int64))
    loads_kw = (np.add.reduceat(np.sort(load_kw, axis=0), edges[:-1]) / np.diff(edges)[:, None]).T.copy()
    weights = np.diff(edges) / len(load_kw)
    lowest_kw = perfect_peaks_kw(terms, np.vstack([load_kw[:2000], loads_kw[:, len(weights) // 4]])).min()
    recharge_kw = battery.charge_kw * (battery.final_kwh > battery.min_kwh)
    highest_kw = max(loads_kw.max() + recharge_kw, lowest_kw + 1e-6 * (1 + abs(lowest_kw)))
    spans = np.tile([battery.min_kwh, battery.max_kwh, lowest_kw, highest_kw], (steps + 1, 1))
    spans[1:, 0] = terms.floor_kwh
    values_kw = np.zeros((steps + 1, *(_BLIND_GRID if is_blind else _GRID)))
    values_kw[-1] = np.linspace(lowest_kw, highest_kw, values_kw.shape[2])
    step_back = _step_back_blind if is_blind else _step_back
    for step in reversed(range(steps)):
        step_back(terms.storage, values_kw[step + 1], spans[step : step + 2], loads_kw[step], weights, values_kw[step])
    return DynamicProgram(terms, values_kw, spans)
