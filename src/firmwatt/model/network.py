"""A radial network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import InputError
from firmwatt.model.usage import Tracked


@dataclass(frozen=True)
class Line(Tracked):
    start: str
    end: str
    limit_kw: float = math.inf
    limit_kvar: float = math.inf
    resistance_ohm: float = 0.0
    reactance_ohm: float = 0.0

    _SITE_KEYS: ClassVar = {name: (f"line.{name}",) for name in ("limit_kvar", "resistance_ohm", "reactance_ohm")}

    @property
    def name(self) -> str:
        return f"{self.start} to {self.end}"


@dataclass(frozen=True)
class Network(Tracked):
    """Bus 0 is the grid's. Line k points away from it and feeds bus k + 1, so a bus comes after its parent."""

    grid_bus: str = ""
    lines: tuple[Line, ...] = ()
    voltage_kv: float | None = None
    voltage_tolerance: float = 0.05

    _SITE_KEYS: ClassVar = {
        "lines": ("line",),
        "grid_bus": ("{}.bus",),
        "voltage_kv": ("{}.voltage_kv",),
        "voltage_tolerance": ("{}.voltage_tolerance",),
    }

    def _table(self) -> str:
        """With no lines, the keys of the grid's bus mean nothing."""
        return "grid" if vars(self)["lines"] else ""

    @property
    def buses(self) -> list[str]:
        return [self.grid_bus, *(line.end for line in self.lines)]

    @property
    def parents(self) -> IntArray:
        """The bus that each line starts from."""
        numbers = {bus: number for number, bus in enumerate(self.buses)}
        return np.array([numbers[line.start] for line in self.lines], np.int64)

    def of_lines(self, field: str) -> FloatArray:
        return np.array([getattr(line, field) for line in self.lines], np.float64)

    def number_of(self, bus: str | None, owner: str) -> int:
        if bus is None:
            raise InputError(f"[{owner}] needs a bus, since the site has lines.")
        if bus not in self.buses:
            known = ", ".join(self.buses[:15]) + ", ..." * (len(self.buses) > 15)
            raise InputError(f"[{owner}] is at the unknown bus {bus!r}: no line reaches it. The buses are {known}.")
        return self.buses.index(bus)

    def flows(self, demand: FloatArray) -> FloatArray:
        """What each line carries away from the grid, for a demand with buses along its last axis."""
        below = np.array(demand, np.float64)
        for line, parent in reversed(list(enumerate(self.parents))):
            below[..., parent] += below[..., line + 1]
        return below[..., 1:]


def radial_lines(grid_bus: str, lines: Sequence[Line]) -> tuple[Line, ...]:
    """The lines in the order and direction of `Network`. A loop or an island is an error."""
    if not any(grid_bus in (line.start, line.end) for line in lines):
        raise InputError(f"The grid is at the unknown bus {grid_bus!r}: no line reaches it. Check bus under [grid].")
    touching: dict[str, list[int]] = {}
    for number, line in enumerate(lines):
        for bus in {line.start, line.end}:
            touching.setdefault(bus, []).append(number)
    paths, ordered, used = {grid_bus: [grid_bus]}, [], set()
    for bus in (queue := [grid_bus]):
        for number in (number for number in touching[bus] if number not in used):
            line = lines[number]
            far = line.end if line.start == bus else line.start
            if far in paths:
                raise InputError(
                    f"The lines form a loop through the buses {', '.join(_loop(paths[bus], paths[far]))}, closed by "
                    f"the line from {line.name}. The network must be radial: remove one line of the loop."
                )
            used.add(number)
            paths[far] = [*paths[bus], far]
            queue.append(far)
            ordered.append(replace(line, start=bus, end=far))
    if apart := [bus for bus in touching if bus not in paths]:
        raise InputError(
            f"The buses {', '.join(map(repr, sorted(apart)[:10]))} are not connected to the grid's bus {grid_bus!r}. "
            "Add a line to them."
        )
    return tuple(ordered)


def _loop(one: list[str], other: list[str]) -> list[str]:
    """The buses around the loop that two paths from the grid close."""
    shared = sum(left == right for left, right in zip(one, other, strict=False))
    return one[shared - 1 :] + other[shared:][::-1]
