"""Random small plants, and an oracle that shares no code with the package."""

import itertools

import numpy as np
from scipy.optimize import linprog

from firmwatt import Battery, InfeasibleError
from firmwatt.jobs.commit.audit import require_feasible
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.model.battery import NO_BATTERY
from firmwatt.model.timegrid import TimeGrid
from firmwatt.solvers.deadline import Deadline


def random_battery(rng, size_kw):
    if rng.random() < 0.12:
        return NO_BATTERY
    low, high = rng.choice([0, 0.1, 0.3]), rng.choice([0.8, 1])
    initial = rng.choice([low, high, rng.uniform(low, high), rng.uniform(low, high)])
    return Battery(
        capacity_kwh=size_kw * rng.choice([0.3, 1, 2, 6]),
        charge_kw=size_kw * rng.choice([0, 0.2, 0.5, 2, 2]),
        discharge_kw=size_kw * rng.choice([0.2, 0.5, 2]),
        charge_efficiency=rng.choice([1, 0.9, 0.7]),
        discharge_efficiency=rng.choice([1, 0.95, 0.8]),
        min_soc=low,
        max_soc=high,
        initial_soc=initial,
        final_soc=rng.choice([0, initial, min(initial + 0.1, high), rng.uniform(low, high)]),
        charge_cost_per_kwh=rng.choice([0, 0.02, 0.1]),
        discharge_cost_per_kwh=rng.choice([0, 0.02, 0.1]),
    )


def random_plant(seed, most_scenarios=7, most_steps=5):
    """Ties, loads, purchases, zero and negative prices, and sizes from watts to gigawatts all come up."""
    rng = np.random.default_rng(seed)
    scenarios, steps = rng.integers(1, most_scenarios + 1), rng.integers(1, most_steps + 1)
    size_kw = rng.choice([0.05, 10, 10, 1000, 2e5])
    supply = rng.random((scenarios, steps)) * rng.uniform(0.3, 1, (scenarios, 1)) * (rng.random(steps) > 0.2)
    if rng.random() < 0.3:
        supply = np.round(3 * supply) / 3
    supply -= rng.choice([0, 0, 0.1, 0.3])
    price = rng.uniform(0.01, 0.3, steps) * rng.choice([1, 1, 1, 1, 1, 0, -1], steps)
    return CommitProblem(
        supply_kw=size_kw * supply,
        price_per_kwh=np.round(price, 1) if rng.random() < 0.3 else price,
        import_limit_kw=size_kw * np.broadcast_to(rng.choice([0, 0, 0.2, 1, np.inf], rng.choice([1, steps])), steps),
        export_limit_kw=size_kw
        * np.broadcast_to(rng.choice([np.inf, np.inf, 0.4, 0.6], rng.choice([1, steps])), steps),
        battery=random_battery(rng, size_kw),
        time=TimeGrid(int(steps), float(rng.choice([15, 60, 60, 120]))),
        reliability=float(rng.choice([1, 0.9, 0.8, 0.7, 0.6])),
    )


def is_feasible(problem):
    try:
        require_feasible(problem)
    except InfeasibleError:
        return False
    return True


def money_scale(problem):
    """What a tolerance on profit is a share of."""
    return (
        (np.abs(problem.supply_kw).max() + problem.battery.discharge_kw) * problem.time.steps * problem.time.step_hours
    )


def brute_force(problem):
    """The best profit over every choice of dropped scenarios, or None if no choice is feasible."""
    kept_sets = itertools.combinations(range(problem.scenarios), problem.scenarios - problem.allowed_failures)
    profits = [best_profit(problem, problem.supply_kw[list(kept)]) for kept in kept_sets]
    return max((profit for profit in profits if profit is not None), default=None)


def best_profit(problem, supply_kw, promise_kw=None):
    """The extensive LP that keeps these scenarios. Columns: promise, revenue, charge, discharge."""
    battery, hours, price = problem.battery, problem.time.step_hours, problem.price_per_kwh
    count, steps = supply_kw.shape
    one, each, cells = np.eye(steps), np.eye(count * steps), count * steps
    so_far = hours * np.kron(np.eye(count), np.tril(np.ones((steps, steps))))
    stored = np.hstack(
        [np.zeros((cells, 2 * steps)), so_far * battery.charge_efficiency, -so_far / battery.discharge_efficiency]
    )
    floors = np.tile([battery.min_kwh] * (steps - 1) + [battery.final_kwh], count)
    rows = [
        (np.hstack([-hours * one * price, one, np.zeros((steps, 2 * cells))]), np.zeros(steps)),
        (np.hstack([np.tile(one, (count, 1)), np.zeros((cells, steps)), each, -each]), supply_kw.ravel()),
        (stored, np.full(cells, battery.max_kwh - battery.initial_kwh)),
        (-stored, battery.initial_kwh - floors),
    ]
    promises = zip(-problem.import_limit_kw, problem.export_limit_kw, strict=True)
    bounds = [
        *(promises if promise_kw is None else zip(promise_kw, promise_kw, strict=True)),
        *((None, 0 if step_price < 0 else None) for step_price in price),
        *[(0, battery.charge_kw)] * cells,
        *[(0, battery.discharge_kw)] * cells,
    ]
    rates = np.array([battery.charge_cost_per_kwh, battery.discharge_cost_per_kwh]) * hours / problem.scenarios
    costs = np.concatenate([np.zeros(steps), -np.ones(steps), np.repeat(rates, cells)])
    result = linprog(
        costs, np.vstack([row for row, _ in rows]), np.concatenate([limit for _, limit in rows]), bounds=bounds
    )
    return -result.fun if result.status == 0 else None


class Countdown(Deadline):
    """A time limit that strikes at a chosen LP solve, on any machine."""

    def __init__(self, solves):
        super().__init__(1000)
        self.solves = solves

    @property
    def passed(self):
        self.solves -= 1
        return self.solves < 0
