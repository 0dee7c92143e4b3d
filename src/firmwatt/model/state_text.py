"""A state from the text of its flags."""

import math
from collections.abc import Mapping
from typing import Any

from firmwatt.model.errors import InputError
from firmwatt.model.policy import State

NO_READING = ("nan", "unknown", "unavailable", "none", "null")  # as home automation reports a sensor that is out


def state_of(given: Mapping[str, tuple[str, Any]]) -> State:
    """For each field, its flag and what followed it."""
    return State(**{name: _field(name, flag, value) for name, (flag, value) in given.items()})


def _field(name: str, flag: str, value: Any) -> Any:
    if not isinstance(value, list | tuple) or name == "running":
        return value
    if name == "deadlines":
        return dict(_named(text, flag) for text in value)
    if name in ("period_peaks_kw", "needs_kwh", "waiting"):
        named = (_named(text if "=" in text or name != "waiting" else f"{text}=0", flag) for text in value)
        return {key: _number(text, flag) for key, text in named}
    items = [item for text in value for item in text.split(",")]
    return [math.nan if item.strip().lower() in NO_READING else _number(item, flag) for item in items] or None


def _number(text: str, flag: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{flag} holds {text!r}; it should be a number.")
    return number


def _named(text: str, flag: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not equals:
        raise InputError(f"{flag} holds {text!r}; it should be a name, an equals sign and a number or a time.")
    return name.strip(), value.strip()
