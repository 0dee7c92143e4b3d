"""From what was typed into a form to a site, and from a starter site to a filled form."""

import math
import re
import tomllib
from dataclasses import dataclass, field
from typing import Any

import tomli_w

from firmwatt.files.reader.options import conditions_of
from firmwatt.files.site_document import with_overrides
from firmwatt.service.page.fields import PEAK_HOURS, PEAK_PRICE, Field, groups_of, series_of
from firmwatt.service.requests import JobRequest, command_named

MORE = "more"  # the field for tables that have no fields of their own
CHOICES = ("column", "where", "unit", "label", "date_order")


@dataclass
class Form:
    """`values` are as typed. An uploaded file is there as KEY.digest and KEY.filename. `errors` are by field."""

    command: str
    values: dict[str, str]
    errors: dict[str, str] = field(default_factory=dict)

    @classmethod
    def blank(cls, command: str) -> "Form":
        form = cls(command, {})
        form.values = {each.key: each.default for each in form.fields}
        return form

    @classmethod
    def sample(cls, command: str) -> "Form":
        form, document = cls(command, {}), tomllib.loads(command_named(command)[0].text("start.toml"))
        del document["format_version"]
        for each in form.fields:
            *path, last = each.key.split(".")
            table: Any = document
            for name in path:
                table = table.get(name) if isinstance(table, dict) else None
            if isinstance(table, dict) and isinstance(table.get(last), str | int | float):
                form.values[each.key] = str(table.pop(last))
        rest = tomli_w.dumps({key: table for key, table in document.items() if table != {}})
        form.values[MORE] = re.sub(
            r"\[\n((?: +[-\d.e]+,\n)+)\]", lambda match: f"[{' '.join(match[1].split())[:-1]}]", rest
        )
        return form

    @property
    def fields(self) -> list[Field]:
        return [each for fields in groups_of(self.command).values() for each in fields]

    def text(self, key: str) -> str:
        return self.values.get(key, "").strip()

    def has_file(self, key: str) -> bool:
        return bool(self.text(f"{key}.digest"))

    def has_made_values(self, key: str) -> bool:
        return re.search(rf"(?m)^\[+{key}\]", self.text(MORE)) is not None

    def choices(self, key: str) -> dict[str, Any]:
        """How that file is to be read."""
        chosen: dict[str, Any] = {name: self.text(f"{key}.{name}") for name in CHOICES if self.text(f"{key}.{name}")}
        return chosen | ({"where": conditions_of(chosen["where"].split(";"))} if "where" in chosen else {})

    def request(self) -> JobRequest | None:
        """None if there are `errors`."""
        given = {each.key: self._value(each) for each in self.fields if self.text(each.key)}
        options = {key.removeprefix("option."): given.pop(key) for key in list(given) if key.startswith("option.")}
        files: dict[str, str] = {}
        try:
            document = tomllib.loads(self.values.get(MORE, ""))
            for key in filter(self.has_file, series_of(self.command)):
                name, digest = self.text(f"{key}.filename"), self.text(f"{key}.digest")
                name = name if files.setdefault(name, digest) == digest else f"{key} {name}"
                files[name], given[key] = digest, name if key == "tariff.urdb" else {"file": name, **self.choices(key)}
            self._check_together(given)
            site = tomli_w.dumps({"format_version": 1, **with_overrides(document, given)})
        except (ValueError, RecursionError) as error:
            self.errors[MORE] = f"This is not understood: {error}"
        return None if self.errors else JobRequest(self.command, site, options, files)

    def _value(self, each: Field) -> Any:
        text = self.text(each.key)
        if each.is_text:
            return text
        try:
            number = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            self.errors[each.key] = "Write a number, with a point for decimals, such as 12.5."
        return int(number) if number.is_integer() else number

    def _check_together(self, given: dict[str, Any]) -> None:
        if (PEAK_PRICE in given) != (PEAK_HOURS in given):
            self.errors[PEAK_HOURS] = "Give both the peak hours and their price, or neither."
        for key in given if "tariff.urdb" in given else ():
            if key.startswith(("tariff.energy", "tariff.demand")):
                self.errors[key] = "The URDB file holds the whole tariff. Empty this, or remove that file."
        if "prices" in given and "prices.values" in given:
            self.errors["prices.values"] = "There is a file of prices. Empty this, or remove that file."
        for key in ("invest.battery_cost_per_kwh", "option.first_day", "option.last_day"):
            if key not in given and not self.text(key) and any(each.key == key for each in self.fields):
                self.errors[key] = "This is needed."

    def blame(self, message: str) -> None:
        """Put a message beside the field that it names first, or else above the form."""
        message = message.removeprefix("site.toml: ")
        keys = [*(each.key for each in self.fields), *series_of(self.command)]
        names = {key: rf"\b{key.rpartition('.')[2]}\b" if "." in key else rf"\[{key}\]|^{key}\b" for key in keys}
        names["timezone"] = r"time ?zone"
        places = {key: match.start() for key, name in names.items() if (match := re.search(name, message))}
        self.errors[min(places, key=places.__getitem__, default="")] = message
