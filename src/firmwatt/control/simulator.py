"""The simulator: it plays a site to an operator, a measurement at a time, and its battery obeys the set-points."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, Protocol

import numpy as np

from firmwatt.control.accounts import Account
from firmwatt.control.operator import Operator
from firmwatt.control.trace import Trace
from firmwatt.control.walk import walk_forward
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.policy import State
from firmwatt.model.storage import Storage, step_battery, storage_of
from firmwatt.model.timegrid import TimeGrid
from firmwatt.solvers.jit import compiled


class Readings(NamedTuple):
    """What the site's sensors and feeds say in each step, as fields of `State`. None where the load is unknown."""

    time: TimeGrid
    by_step: list[dict[str, Any] | None]

    @classmethod
    def of(cls, time: TimeGrid, load_kw: FloatArray, supply_kw: FloatArray, **more: Sequence[Any]) -> "Readings":
        columns = {"load_kw": load_kw.tolist(), "supply_kw": supply_kw.tolist(), **more}
        rows = (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True))
        return cls(
            time, [None if is_gap else row for row, is_gap in zip(rows, np.isnan(load_kw + supply_kw), strict=True)]
        )


@compiled
def step_one_battery(storage: Storage, soc_kwh: float, wanted_kw: float) -> tuple[float, float]:
    """`step_battery` for plain numbers, on which NumPy is slow."""
    return step_battery(storage, soc_kwh, wanted_kw)


class Simulator:
    """One battery under one operator, which is asked at the shares `asks` of each step."""

    def __init__(self, operator: Operator, battery: Battery, asks: Sequence[float] = (0.0,)) -> None:
        self.operator, self.soc_kwh, self.asks = operator, battery.initial_kwh, asks
        self._storage = storage_of(battery, operator.premises.step_minutes / 60)
        self.retention = battery._retention(self._storage.step_hours)

    def run(self, readings: Readings, elapsed: float = 0.0) -> Trace:
        """Powers are means over each step, or over what is left of the first. Where nothing is measured, all rests."""
        names = [each.device.name for each in self.operator.premises.flexible]
        rows = []
        for seconds, reading in zip(readings.time.start_seconds().tolist(), readings.by_step, strict=True):
            if reading is None:
                self.soc_kwh *= self.retention
                rows.append([np.nan, np.nan, self.soc_kwh, 0.0, *[0.0] * len(names)])
                continue
            asks = [elapsed] if elapsed else self.asks
            parts = [self._follow(seconds, reading, *span, names) for span in zip(asks, [*asks[1:], 1.0], strict=True)]
            means = parts[0] if len(parts) == 1 else np.average(parts, 0, np.diff([*asks, 1.0])).tolist()
            rows.append([*means[:2], self.soc_kwh, *means[2:]])
            elapsed = 0.0
        battery_kw, grid_kw, soc_kwh, bid_kw, *flexible_kw = np.array(rows).T
        return Trace(battery_kw, grid_kw, soc_kwh, np.reshape(flexible_kw, (len(names), len(rows))), bid_kw)

    def _follow(
        self, seconds: float, reading: dict[str, Any], start: float, end: float, names: list[str]
    ) -> list[float]:
        """From one share of the step to another: the battery's power, the grid draw, the bid and each flexible load."""
        found = self.operator.observe(
            seconds + start * self.operator.step_seconds, State(soc_kwh=self.soc_kwh, **reading)
        )
        kept_kwh = self.soc_kwh * self.retention ** (end - start)
        storage = self._storage.shortened(1 - (end - start))
        battery_kw, self.soc_kwh = step_one_battery(storage, float(kept_kwh), float(found["battery_kw"]))
        grid_kw = found["grid_kw"] if "grid_kw" in found else -found["delivered_kw"]
        if abs(undelivered_kw := found["battery_kw"] - battery_kw) > 1e-9:
            grid_kw += undelivered_kw
        flexible_kw = [found["flexible_kw"][name] for name in names]
        return [battery_kw, grid_kw, found.get("bid_kw", 0.0), *flexible_kw]


class Record(Protocol):
    """A site's real days, which can be played to any of its job's operators."""

    days: list[dt.date]

    def readings(self, day: dt.date) -> Readings | None:
        """None for a day that has to be skipped."""

    def operator(self, kind: str, battery: Battery) -> Operator:
        """Ours, or a rival by its name."""

    def account(self, traces: Mapping[dt.date, Trace], battery: Battery) -> Account:
        """Audited and settled."""


class Entrant(NamedTuple):
    kind: str
    battery: Battery
    warm_up_days: int = 0  # if any, the first are run once beforehand, and it starts with the charge that they end with

    def warmed_up(self, record: Record) -> "Entrant":
        if not (self.warm_up_days and self.battery.capacity_kwh):
            return self
        simulator = Simulator(record.operator(self.kind, self.battery), self.battery)
        for readings in filter(None, map(record.readings, record.days[: self.warm_up_days])):
            simulator.run(readings)
        return Entrant(self.kind, self.battery.starting_at(simulator.soc_kwh))


class _SideBySide:
    """Simulators that get the same readings, and share each day's forecasts."""

    def __init__(self, record: Record, entrants: Sequence[Entrant]) -> None:
        self._record = record
        self._simulators = [
            Simulator(record.operator(entrant.kind, entrant.battery), entrant.battery) for entrant in entrants
        ]

    def run_day(self, day: dt.date) -> list[Trace] | None:
        readings = self._record.readings(day)
        return None if readings is None else [simulator.run(readings) for simulator in self._simulators]


def replay(
    groups: Sequence[tuple[Record, Sequence[Entrant]]], executor: Executor, advance: Callable[[int, int], None]
) -> list[Account]:
    """The account of each entrant in turn. Groups may run in different processes."""
    groups = [(record, [entrant.warmed_up(record) for entrant in entrants]) for record, entrants in groups]
    walks = {str(at): (_SideBySide(record, entrants), record.days) for at, (record, entrants) in enumerate(groups)}
    walked = walk_forward(walks, executor, advance).values()
    return [
        record.account({day: traces[at] for day, traces in sorted(by_day.items())}, entrant.battery)
        for (record, entrants), by_day in zip(groups, walked, strict=True)
        for at, entrant in enumerate(entrants)
    ]
