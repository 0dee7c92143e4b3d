"""The kinds of value in a site file, and the bases of its tables."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import pydantic
from pydantic import BeforeValidator, Field

from firmwatt.model.arrays import LARGEST_VALUE
from firmwatt.model.usage import note


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float | dt.date) and not isinstance(value, bool) else value


def as_list(value: Any) -> Any:
    """One table stands for an array of one."""
    return [value] if isinstance(value, Mapping) else value


def _clock_time(value: Any) -> Any:
    if isinstance(value, dt.time):
        return value
    if not (isinstance(value, str) and (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", value.strip()))):
        raise ValueError('should be a clock time such as "12:00"')
    return dt.time(int(match[1]), int(match[2]))


ClockTime = Annotated[dt.time, BeforeValidator(_clock_time)]
Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Price = Annotated[Number, Field(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
Amount = Annotated[Number, Field(ge=0, le=LARGEST_VALUE)]
Positive = Annotated[Number, Field(gt=0, le=LARGEST_VALUE)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]
Text = Annotated[str, BeforeValidator(_as_text)]


class Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)


class Settings(Table):
    """A table that a job reads key by key. `KEY` is where it stands in the site file."""

    KEY: ClassVar[str]

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            value = super().__getattribute__(name)
            if name in type(self).model_fields and not isinstance(value, Settings):
                note(f"{type(self).KEY}.{name}")
            return value
