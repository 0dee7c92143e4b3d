"""Recognise an export, and look up what it leaves unsaid in `vendors.toml`."""

import functools
import re
import tomllib
from dataclasses import dataclass, field
from importlib import resources

from firmwatt.files.reader.options import DateOrder, Label, Role


@dataclass(frozen=True, eq=False)
class Vendor:
    name: str = ""
    has: list[str] = field(default_factory=list)
    column: str | None = None
    price_column: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    timezone: str | None = None
    fixed_zone: bool = False
    label: Label | None = None
    label_under_an_hour: Label | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    role: Role | None = None
    names: dict[str, str] = field(default_factory=dict)
    facts: list[str] = field(default_factory=list)
    typical: bool = False
    sampled: bool = False
    ending_columns: str | None = None
    since_last_row: bool = False
    exports: dict[str, str] = field(default_factory=dict)

    def label_of(self, column: str, step_seconds: float) -> Label | None:
        if self.ending_columns and re.search(self.ending_columns, column, re.IGNORECASE):
            return "end"
        return self.label or (self.label_under_an_hour if step_seconds < 3600 else None)

    def is_export(self, column: str, value: str) -> bool:
        return column in self.exports and re.search(self.exports[column], value) is not None

    def unit_of(self, column: str) -> str | None:
        return next((unit for name, unit in self.units.items() if re.search(name, column, re.IGNORECASE)), None)


@functools.cache
def _vendors() -> list[Vendor]:
    text = resources.files(__package__).joinpath("vendors.toml").read_text(encoding="utf-8")
    return [Vendor(name, **entry) for name, entry in tomllib.loads(text).items()]


def recognise(heading: str) -> Vendor:
    """A vendor with nothing to say if none fits."""
    fits = (vendor for vendor in _vendors() if all(re.search(text, heading, re.IGNORECASE) for text in vendor.has))
    return next(fits, Vendor())
