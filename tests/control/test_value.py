"""The dynamic program over the state of charge, against a search over a fine range of powers."""

import numpy as np
import pytest

from firmwatt.control.value import Rewards, best_power, breakpoints_kw, soc_grid_kwh, solve_values
from firmwatt.model.storage import Storage


def by_search(storage, later, soc_kwh, powers_kw, amounts, span_kw):
    grid_kwh, hours = np.linspace(storage.min_kwh, storage.max_kwh, len(later)), storage.step_hours
    low_kw = max(-storage.charge_kw, (soc_kwh - storage.max_kwh) / storage.charge_efficiency / hours)
    high_kw = min(storage.discharge_kw, (soc_kwh - storage.min_kwh) * storage.discharge_efficiency / hours)
    tried_kw = np.linspace(*np.clip(span_kw, low_kw, high_kw), 20_001)
    given_kwh, taken_kwh = hours * np.maximum(tried_kw, 0), hours * np.maximum(-tried_kw, 0)
    after_kwh = soc_kwh - given_kwh / storage.discharge_efficiency + taken_kwh * storage.charge_efficiency
    wear = given_kwh * storage.discharge_cost_per_kwh + taken_kwh * storage.charge_cost_per_kwh
    return (np.interp(tried_kw, powers_kw, amounts) - wear + np.interp(after_kwh, grid_kwh, later)).max()


@pytest.mark.parametrize("seed", range(20))
def test_rewards_and_values_of_any_shape(seed):
    rng = np.random.default_rng(seed)
    storage = Storage(1.0, rng.choice([1.0, 4.0, 30.0]), *rng.uniform(1, 9, 2), 0.8, 0.9, 0.02, 0.05, 0.5)
    steps, outcomes, points, nodes = 3, 3, int(rng.integers(2, 30)), (1, 3)[seed % 2]
    powers_kw = breakpoints_kw(storage, *rng.uniform(-5, 5, (2, steps, outcomes)))
    amounts = np.sin(powers_kw * rng.uniform(0, 2, (steps, outcomes, 1)))
    rewards = Rewards(powers_kw, amounts, np.sort(rng.uniform(-12, 12, (steps, outcomes, 2))))
    chances = rng.dirichlet(np.ones(outcomes), (steps, nodes))
    closing = rng.normal(size=points) * (storage.max_kwh > 1)
    values = solve_values(storage, rewards, chances, closing, np.zeros(points))
    for step in (1, 2):
        for at, soc_kwh in enumerate(soc_grid_kwh(storage, points)):
            cases = [
                (
                    values[step, k % nodes],
                    soc_kwh,
                    powers_kw[step, k],
                    amounts[step, k],
                    tuple(rewards.span_kw[step, k]),
                )
                for k in range(outcomes)
            ]
            best = np.array([by_search(storage, *case) for case in cases])
            assert values[step - 1, :, at] == pytest.approx(chances[step] @ best, abs=0.005)
            assert [best_power(storage, *case)[1] for case in cases] == pytest.approx(best, abs=0.005)
