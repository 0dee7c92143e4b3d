"""The language in which the policy format is written down.

A `Record` gives a stored name and stored fields. It says which class and attribute hold each today, so code can be
renamed and no file changes. Every value is checked on loading, since compiled kernels trust their indexes.
"""

import datetime as dt
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.model.timegrid import find_zone

AnyArray = np.ndarray[Any, Any]
Size = int | str  # a name is the same size all through a policy, and may be written "3*slots" or "steps+1"
_LARGEST = 1e30


class DamageError(ValueError):
    """What is wrong with a stored value."""


def demand(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise DamageError(otherwise)


@dataclass
class Loading:
    """One file's arrays, and the sizes seen in it so far."""

    array: Callable[[int], AnyArray]
    sizes: dict[str, int] = field(default_factory=dict)

    def match(self, size: Size, found: int, path: str) -> None:
        if isinstance(size, str) and (parts := re.fullmatch(r"(?:(\d+)\*)?(\w+)([+-]\d+)?", size)):
            factor, offset = int(parts[1] or 1), int(parts[3] or 0)
            size = factor * self.sizes.setdefault(parts[2], max(found - offset, 0) // factor) + offset
        demand(found == size, f"{path} has {found} entries where {size} belong")


class Kind(ABC):
    @abstractmethod
    def load(self, stored: Any, loading: Loading, path: str) -> Any: ...

    def store(self, value: Any, arrays: list[AnyArray]) -> Any:
        return value


@dataclass(frozen=True)
class Number(Kind):
    """Finite, unless a limit is infinite."""

    lowest: float = -_LARGEST
    highest: float = _LARGEST

    def load(self, stored: Any, loading: Loading, path: str) -> float:
        value = float(stored["number"]) if isinstance(stored, dict) else stored
        demand(type(value) in (int, float) and self.lowest <= value <= self.highest, f"{path} is out of range")
        return value if isinstance(value, int) else float(value)

    def store(self, value: Any, arrays: list[AnyArray]) -> Any:
        number = value.item() if isinstance(value, np.generic) else value
        return number if math.isfinite(number) else {"number": str(number)}


@dataclass(frozen=True)
class Whole(Kind):
    lowest: int = 0
    highest: int = 10**9
    size: str | None = None  # that it states

    def load(self, stored: Any, loading: Loading, path: str) -> int:
        demand(type(stored) is int and self.lowest <= stored <= self.highest, f"{path} is out of range")
        if self.size:
            loading.match(self.size, stored, path)
        return int(stored)

    def store(self, value: Any, arrays: list[AnyArray]) -> int:
        return int(value)


class Flag(Kind):
    def load(self, stored: Any, loading: Loading, path: str) -> bool:
        demand(isinstance(stored, bool), f"{path} is neither true nor false")
        return bool(stored)


@dataclass(frozen=True)
class Text(Kind):
    choices: tuple[str, ...] = ()

    def load(self, stored: Any, loading: Loading, path: str) -> str:
        demand(isinstance(stored, str) and (not self.choices or stored in self.choices), f"{path} is not valid text")
        return str(stored)


class Moment(Kind):
    def load(self, stored: Any, loading: Loading, path: str) -> pd.Timestamp:
        moment = pd.Timestamp(dt.datetime.fromisoformat(stored["moment"]))
        demand(moment.tz is not None and 1900 < moment.year < 2250, f"{path} is out of range, or has no offset")
        zone = Maybe(Text()).load(stored["zone"], loading, f"{path}.zone")
        return moment if zone is None else moment.tz_convert(find_zone(zone))

    def store(self, value: Any, arrays: list[AnyArray]) -> Any:
        return {"moment": value.isoformat(), "zone": getattr(value.tz, "key", None) or getattr(value.tz, "zone", None)}


class Array(Kind):
    """Finite, unless a limit is infinite. With `has_gaps`, it may hold NaN."""

    def __init__(
        self,
        *shape: Size,
        dtype: type = np.float64,
        lowest: float = -_LARGEST,
        highest: float = _LARGEST,
        has_gaps: bool = False,
    ) -> None:
        self._shape, self._dtype, self._span, self._has_gaps = shape, dtype, (lowest, highest), has_gaps

    def load(self, stored: Any, loading: Loading, path: str) -> AnyArray:
        array = loading.array(stored["array"])
        is_alike = array.dtype.kind == np.dtype(self._dtype).kind or array.size == 0
        demand(is_alike and array.ndim == len(self._shape), f"{path} is the wrong kind of array")
        for size, found in zip(self._shape, array.shape, strict=True):
            loading.match(size, found, path)
        is_valid = (array >= self._span[0]) & (array <= self._span[1]) | (self._has_gaps and np.isnan(array))
        demand(is_valid.all(), f"{path} holds a value that is out of range")
        return np.ascontiguousarray(array, self._dtype)

    def store(self, value: Any, arrays: list[AnyArray]) -> Any:
        arrays.append(value)
        return {"array": len(arrays) - 1}


@dataclass(frozen=True)
class Items(Kind):
    """With `own_size`, that size may differ from item to item."""

    kind: Kind
    count: Size
    own_size: str = ""
    least: int = 0

    def load(self, stored: Any, loading: Loading, path: str) -> tuple[Any, ...]:
        demand(isinstance(stored, list) and len(stored) >= self.least, f"{path} is not a list, or too short")
        loading.match(self.count, len(stored), path)
        items = []
        for number, item in enumerate(stored):
            loading.sizes.pop(self.own_size, None)
            items.append(self.kind.load(item, loading, f"{path}[{number}]"))
        return tuple(items)

    def store(self, value: Any, arrays: list[AnyArray]) -> Any:
        return [self.kind.store(item, arrays) for item in value]


@dataclass(frozen=True)
class Maybe(Kind):
    kind: Kind

    def load(self, stored: Any, loading: Loading, path: str) -> Any:
        return None if stored is None else self.kind.load(stored, loading, path)

    def store(self, value: Any, arrays: list[AnyArray]) -> Any:
        return None if value is None else self.kind.store(value, arrays)


@dataclass(frozen=True)
class Record(Kind):
    """`attributes` has those that are named otherwise than their stored field. `check` demands what spans fields."""

    name: str
    holder: type
    fields: Mapping[str, Kind]
    attributes: Mapping[str, str] = field(default_factory=dict)
    check: Callable[[Any], None] = lambda _: None

    def load(self, stored: Any, loading: Loading, path: str) -> Any:
        demand(isinstance(stored, dict) and stored.get("type") == self.name, f"{path} is no {self.name}")
        strays = sorted(stored["fields"].keys() ^ self.fields.keys())
        demand(not strays, f"{path} lacks, or should not have, {', '.join(strays)}")
        values = {key: kind.load(stored["fields"][key], loading, f"{path}.{key}") for key, kind in self.fields.items()}
        found = self.holder(**{self.attributes.get(key, key): value for key, value in values.items()})
        self.check(found)
        return found

    def store(self, value: Any, arrays: list[AnyArray]) -> Any:
        fields = {
            key: kind.store(getattr(value, self.attributes.get(key, key)), arrays) for key, kind in self.fields.items()
        }
        return {"type": self.name, "fields": fields}
