"""Which scenario to branch on: the one whose two branches are expected to lower the bound most."""

import numpy as np

from firmwatt.jobs.commit.fast.relaxation import FREE, Relaxation, Relaxed
from firmwatt.model.arrays import FloatArray, IntArray

_PROBES_PER_NODE = 6


class Pseudocosts:
    """How far the bound fell, per unit of change, when each scenario was forced kept (0) or dropped (1)."""

    def __init__(self, scenarios: int) -> None:
        self._falls, self._counts = np.zeros((2, 2, scenarios))

    def record(self, point: Relaxed, scenario: int, side: int, bound: float) -> None:
        self._falls[side, scenario] += max(point.bound - bound, 0.0) / abs(side - point.drop[scenario])
        self._counts[side, scenario] += 1

    def choose(
        self, point: Relaxed, fixings: IntArray, relaxation: Relaxation, floor: float
    ) -> tuple[int, list[float]]:
        """The scenario, and a valid bound for each side. A fall below `floor` counts as one to it."""
        fractional = point.fractional
        ranked = fractional[np.argsort(-self._scores(point))]
        probed: dict[int, list[float]] = {}
        for scenario in ranked[self._counts[:, ranked].min(axis=0) == 0][:_PROBES_PER_NODE].tolist():
            probed[scenario] = []
            for side in (0, 1):
                fixings[scenario] = side
                relaxation.fix(fixings)
                probe = relaxation.solve()
                probed[scenario].append(-np.inf if probe is None else probe.bound)
                self.record(point, scenario, side, max(probed[scenario][side], floor))
            fixings[scenario] = FREE
        chosen = int(fractional[self._scores(point).argmax()])
        return chosen, probed.get(chosen, [point.bound, point.bound])

    def _scores(self, point: Relaxed) -> FloatArray:
        fractional = point.fractional
        typical = (self._falls.sum(axis=1) + 1e-9) / (self._counts.sum(axis=1) + 1)
        counts, share = self._counts[:, fractional], point.drop[fractional]
        rates = np.where(counts > 0, self._falls[:, fractional] / np.maximum(counts, 1), typical[:, None])
        scores: FloatArray = (rates[0] * share + 1e-9) * (rates[1] * (1 - share) + 1e-9)
        return scores
