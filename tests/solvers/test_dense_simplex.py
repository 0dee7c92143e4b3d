"""The dense simplex, against SciPy's LP solver."""

import numpy as np
import pytest
from scipy.optimize import linprog

from firmwatt.solvers.builder import ModelBuilder
from firmwatt.solvers.dense_simplex import SPARE_SLOTS, new_tableau, solve_each


@pytest.mark.parametrize("seed", range(10))
def test_warm_solves_under_changing_bounds_costs_and_cuts(seed):
    rng, model = np.random.default_rng(seed), ModelBuilder()
    matrix, sides = rng.normal(size=(6, 12)) * (rng.random((6, 12)) < 0.5), rng.normal(size=6)
    matrix = np.hstack([matrix, np.eye(6), -np.eye(6)])  # so that every case is feasible
    costs, columns = np.r_[rng.normal(size=12), np.full(12, 5.0)], np.arange(24)
    model.columns(24, 0, np.r_[np.full(12, 3.0), np.full(12, np.inf)], costs)
    model.add(model.equations(equal=sides)[:, None], (matrix, columns))
    cuts, uppers, prices = rng.normal(size=(30, 3)), rng.uniform(0, 3, (25, 4)), rng.normal(size=(25, 3))
    found = np.empty((25, 51))
    solve_each(
        new_tableau(model.program(), 2 + SPARE_SLOTS),
        cuts,
        (columns[:4], columns[4:7], columns[7:9]),
        (0 * uppers, uppers, prices),
        found,
    )
    below = np.zeros((30, 25))
    below[:, 7:9], below[:, -1] = cuts[:, :2], -1
    for cost, upper, price in zip(found[:, 0], uppers, prices, strict=True):
        bounds = [*((0, each) for each in upper), *[(0, 3)] * 8, *[(0, None)] * 12, (None, None)]
        best = linprog(
            np.r_[costs[:4], price, costs[7:], 1], below, -cuts[:, 2], np.pad(matrix, ((0, 0), (0, 1))), sides, bounds
        )
        assert cost == pytest.approx(best.fun, abs=1e-7)
