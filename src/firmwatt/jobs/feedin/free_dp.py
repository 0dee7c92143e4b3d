"""The policy with no rules (the thesis's 4.31), for solar that is independent from step to step.

The value of stored energy is concave, so each step's best action is set by where its slope crosses the price.
"""

import numpy as np

from firmwatt.control.value import Rewards, breakpoints_kw, soc_grid_kwh, solve_values
from firmwatt.jobs.feedin.policy import Thresholds
from firmwatt.jobs.feedin.terms import Terms
from firmwatt.model.arrays import FloatArray

_SOC_POINTS = 1201
_OUTCOMES = 25


def solve_thresholds(terms: Terms, solar_kw: FloatArray) -> Thresholds:
    """`solar_kw` is scenarios x steps."""
    battery, socs_kwh = terms.battery, soc_grid_kwh(terms.storage, _SOC_POINTS)
    groups = np.array_split(np.sort(solar_kw, axis=0), min(_OUTCOMES, len(solar_kw)))
    chances = np.tile([len(group) / len(solar_kw) for group in groups], (terms.time.steps, 1, 1))
    rewards = _rewards(terms, np.column_stack([group.mean(axis=0) for group in groups]))
    values = solve_values(terms.storage, rewards, chances, terms.closing_value(socs_kwh), 0 * socs_kwh)[:, 0]
    price = np.maximum(terms.price_per_kwh, 0.0)
    slopes = np.array([
        (price + battery.charge_cost_per_kwh) / battery.charge_efficiency,
        (price - battery.discharge_cost_per_kwh) * battery.discharge_efficiency,
        (0 * price + battery.charge_cost_per_kwh) / battery.charge_efficiency,
    ])  # fmt: skip
    gains = values - slopes[..., None] * socs_kwh
    # The lowest of equally good states, so that rounding cannot part thresholds that coincide.
    rounding = 1e-11 * (1 + np.abs(values).max(axis=1, keepdims=True))
    return Thresholds(terms, *socs_kwh[(gains >= gains.max(axis=2, keepdims=True) - rounding).argmax(axis=2)].round(9))


def _rewards(terms: Terms, solar_kw: FloatArray) -> Rewards:
    """For steps x outcomes of solar. The plant cannot buy, and does not discharge what it cannot sell."""
    limit_kw, pay_per_kw = terms.paying_limit_kw[:, None], terms.time.step_hours * terms.price_per_kwh[:, None, None]
    powers_kw = breakpoints_kw(terms.storage, -solar_kw, limit_kw - solar_kw)
    delivered_kw = np.clip(solar_kw[..., None] + powers_kw, 0.0, limit_kw[..., None])
    span_kw = np.stack([-solar_kw, np.maximum(limit_kw - solar_kw, 0.0)], axis=-1)
    return Rewards(powers_kw, pay_per_kw * delivered_kw, span_kw)
