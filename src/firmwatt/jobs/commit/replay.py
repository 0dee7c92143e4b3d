"""Run the battery against a promise, step by step, knowing nothing of the future."""

from dataclasses import dataclass

import numpy as np

from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.storage import step_battery, storage_of

CAUSES = ("battery empty", "discharge limit", "final state of charge")


@dataclass(frozen=True, eq=False)
class Replay:
    """Arrays of scenarios x steps. `soc_kwh` is the state of charge after each step."""

    battery_kw: FloatArray
    soc_kwh: FloatArray
    shortfall_kw: FloatArray
    missed: BoolArray
    ends_low: BoolArray  # by scenario: the last state of charge is below the final floor

    @property
    def kept(self) -> BoolArray:
        return np.asarray(~(self.missed.any(axis=1) | self.ends_low))


def tolerance_kw(promise_kw: FloatArray, supply_kw: FloatArray) -> float:
    """A shortfall this small is rounding, not a broken promise."""
    return 1e-9 * float(max(np.abs(promise_kw).max(), supply_kw.max(), -supply_kw.min())) + 1e-12


def replay(
    promise_kw: FloatArray,
    supply_kw: FloatArray,
    battery: Battery,
    step_hours: float,
    charge_budget_kwh: FloatArray | None = None,
) -> Replay:
    """Cover each deficit and store each surplus, up to a budget of charging for each scenario if given."""
    scenarios = len(supply_kw)
    battery_kw, soc_kwh = np.empty((2, len(promise_kw), scenarios))
    storage, present_kwh = storage_of(battery, step_hours), np.full(scenarios, battery.initial_kwh)
    budget_kwh = np.full(scenarios, np.inf) if charge_budget_kwh is None else charge_budget_kwh
    for step, promised_kw in enumerate(promise_kw):
        wanted_kw = np.maximum(promised_kw - supply_kw[:, step], -budget_kwh / step_hours)
        battery_kw[step], present_kwh = step_battery(storage, present_kwh, wanted_kw)
        soc_kwh[step] = present_kwh
        budget_kwh = np.maximum(budget_kwh + step_hours * np.minimum(battery_kw[step], 0.0), 0.0)
    return judged(promise_kw, supply_kw, battery, step_hours, battery_kw.T, soc_kwh.T)


def judged(
    promise_kw: FloatArray,
    supply_kw: FloatArray,
    battery: Battery,
    step_hours: float,
    battery_kw: FloatArray,
    soc_kwh: FloatArray,
) -> Replay:
    """What a battery's run left undelivered, for scenarios x steps."""
    shortfall_kw = np.maximum(promise_kw - supply_kw - battery_kw, 0.0)
    slack_kw = tolerance_kw(promise_kw, supply_kw) + 1e-13 * battery.capacity_kwh / step_hours
    ends_low = soc_kwh[:, -1] < battery.final_kwh - slack_kw * step_hours
    return Replay(battery_kw, soc_kwh, shortfall_kw, shortfall_kw > slack_kw, ends_low)


def first_failures(run: Replay, battery: Battery) -> FloatArray:
    """Counts of the failing scenarios by cause, in the order of `CAUSES`, and by the step of the first miss."""
    steps = run.missed.shape[1]
    counts = np.zeros((len(CAUSES), steps))
    missing = np.flatnonzero(run.missed.any(axis=1))
    first = run.missed[missing].argmax(axis=1)
    at_limit = (run.battery_kw[missing, first] >= battery.discharge_kw) & (battery.capacity_kwh > 0)
    np.add.at(counts, (at_limit.astype(np.int64), first), 1)
    counts[2, -1] = (~run.kept).sum() - len(missing)
    return counts
