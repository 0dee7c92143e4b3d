"""A lower bound on the expected cost: price the power limit step by step, and solve each appliance alone.

After the limit falls, running appliances may stay above it, so "load <= limit" is not true of every policy. They
never exceed the highest limit so far, M, and nothing starts while they exceed the present one, L. So it is always true
that started + (L / M) x carried over <= L, and that is what is priced.
"""

import numpy as np
from scipy.optimize import minimize

from firmwatt.jobs.appliances.household import FITS_WITHIN_KW, Household
from firmwatt.jobs.appliances.simulation import World
from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.jit import compiled

_SMOOTHINGS = (3e-2, 3e-3, 3e-4)  # of the mean cost of waiting a step
_ITERATIONS = 60


@compiled
def _priced_cost(
    world: World,
    waiting_costs: FloatArray,
    power_kw: FloatArray,
    limits: FloatArray,
    tolls: FloatArray,
    smoothing: float,
) -> tuple[float, FloatArray, FloatArray]:
    """The appliances' least cost under tolls per kW, what they then use by step, and their gains from starting.

    `limits` is L and L / M by step. Smoothing softens each choice, which only lowers the cost.
    """
    (steps, count, waits), total, used_kw = waiting_costs.shape, 0.0, np.zeros(len(tolls))
    gains, starts = np.empty_like(waiting_costs), np.empty((steps, waits))
    for each in range(count):
        idle, running, waiting = 0.0, 0.0, np.zeros(waits)
        for step in range(steps - 1, -1, -1):
            finish, request = world.finish_probability[step, each], world.request_probability[step, each]
            run_on = world.price_per_kw[step] * power_kw[each] + finish * idle + (1 - finish) * running
            idle, running = (
                request * waiting[0] + (1 - request) * idle,
                run_on + tolls[step] * limits[1, step] * power_kw[each],
            )
            for waited in range(waits):
                stay = waiting_costs[step, each, waited] + waiting[min(waited + 1, waits - 1)]
                gains[step, each, waited] = stay - run_on
                gain = (
                    stay - run_on - tolls[step] * power_kw[each]
                    if power_kw[each] <= limits[0, step] + FITS_WITHIN_KW
                    else -np.inf
                )
                tail = np.exp(-abs(gain) / smoothing) if abs(gain) < 30 * smoothing else 0.0
                starts[step, waited] = (1.0 if gain > 0 else tail) / (1 + tail)
                waiting[waited] = stay - max(gain, 0.0) - (smoothing * np.log1p(tail) if tail else 0.0)
        total += idle
        idle, running, waiting[:] = 1.0, 0.0, 0.0  # now the chance of each state
        for step in range(steps):
            started, late = 0.0, 0.0
            for waited in range(waits - 1, -1, -1):
                started += waiting[waited] * starts[step, waited]
                staying = waiting[waited] * (1 - starts[step, waited])
                if waited == waits - 1:
                    late = staying
                else:
                    waiting[waited + 1] = staying
            used_kw[step] += power_kw[each] * (started + limits[1, step] * running)
            waiting[0] = idle * world.request_probability[step, each]
            finished = (running + started) * world.finish_probability[step, each]
            idle, running = idle - waiting[0] + finished, running + started - finished
            waiting[-1] += late
    return total, used_kw, gains


def lower_bound(home: Household, deadline: Deadline) -> tuple[float, FloatArray]:
    """The bound, which holds at any tolls, and each appliance's gain from starting under them."""
    limit_kw = np.minimum(home.limit_kw, home.power_kw.sum())
    limits = np.array([limit_kw, limit_kw / np.maximum(np.maximum.accumulate(limit_kw), 1e-300)])
    world, costs = World.of(home), home.waiting_costs()
    scale = float(costs[..., 0].mean() + np.abs(home.price_per_kw).mean() * home.power_kw.mean()) + 1e-12
    unit = scale / (home.power_kw.mean() + 1e-12)

    def loss(scaled_tolls: FloatArray, smoothing: float) -> tuple[float, FloatArray]:
        cost, used_kw, _ = _priced_cost(world, costs, home.power_kw, limits, unit * scaled_tolls, smoothing * scale)
        return (unit * scaled_tolls @ limit_kw - cost) / scale, unit * (limit_kw - used_kw) / scale

    tried = [np.zeros(home.time.steps)]
    for smoothing in _SMOOTHINGS if loss(tried[0], 0.0)[1].min() < 0 else ():
        if not deadline.passed:
            free = [(0, None)] * home.time.steps
            tried.append(
                minimize(
                    loss, tried[-1], (smoothing,), "L-BFGS-B", True, bounds=free, options={"maxiter": _ITERATIONS}
                ).x
            )
    tolls = unit * min(tried, key=lambda each: loss(each, 0.0)[0])
    cost, _, gains = _priced_cost(world, costs, home.power_kw, limits, tolls, 0.0)
    return float(cost - tolls @ limit_kw), gains


def unlimited_gains(home: Household) -> FloatArray:
    steps = home.time.steps
    return _priced_cost(
        World.of(home), home.waiting_costs(), home.power_kw, np.full((2, steps), 1e300), np.zeros(steps), 0.0
    )[2]
