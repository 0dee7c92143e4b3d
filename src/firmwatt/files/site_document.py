"""A site file as nested dictionaries, and the overrides of `--set`."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from firmwatt.files.decode import decode_text, read_bytes
from firmwatt.files.reader.cells import quoted, tidy
from firmwatt.files.site_schema import FileKeys
from firmwatt.files.tariff_table import RateKeys
from firmwatt.model import limits
from firmwatt.model.errors import InputError

# Setting one source of a series replaces the others, with the keys that only they take.
_SOURCES = {"file": tuple(FileKeys.model_fields), "values": ("std",), "scenarios": ()}
_HINTS = (
    ("^```", "Delete the lines of backticks."),
    ("[\u201c\u201d\u2018\u2019]", "Use straight quotes."),
    (r'"[^"]*\\', "In a path, write / for \\, or put the path in single quotes."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point, and no thousands marks."),
    (
        r"=\s*[\d.]+\s*[%a-zA-Z]",
        "Write the number alone: the key names its unit, and shares run from 0 to 1.",
    ),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true and false in lower case."),
    (r"=\s*\.\d", "Write a 0 before the decimal point."),
    (r"=\s*([a-zA-Z./]|\d\d?:)", "Put text in quotes."),
)


def read_document(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The tables, and any warning about how they were read."""
    content = read_bytes(path, limits.SITE_FILE_BYTES)
    try:
        text, guessed = decode_text(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            document = tomllib.loads(tidy(text))  # as pasted from a web page
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(text, str(error))}") from None
    if (version := document.pop("format_version", 1)) not in (1, "1"):
        raise InputError(f"{path} has format_version {quoted(version)}, and this firmwatt reads 1. Upgrade firmwatt.")
    return document, [f"{path} is not sound UTF-8, and was read as {guessed}. Check its names."] if guessed else []


def _hint(text: str, message: str) -> str:
    if not (match := re.search(r"line (\d+)", message)):
        return ""
    line = text.split("\n")[int(match[1]) - 1].strip()
    return f" The line reads {quoted(line)}. " + next(
        (hint for pattern, hint in _HINTS if re.search(pattern, line)), ""
    )


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or bare text."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {quoted(setting)} should be KEY=VALUE, as in --set battery.capacity_kwh=500.")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def with_overrides(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set. In an array of tables, `solar.2.scale` names the second."""
    changed = dict(document)
    for key, value in overrides.items():
        *path, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        table: Any = changed
        for name in path:
            table = _descend(table, name, key)
        table = _descend(table, "1", key) if isinstance(table, list) and len(table) == 1 else table
        if not isinstance(table, dict):
            raise InputError(f"Cannot set {quoted(key)}: {_why_not(table, path, last)}")
        if last in _SOURCES and path:
            for rival in (
                name
                for source, own in _SOURCES.items()
                if source != last and source in table
                for name in (source, *own)
            ):
                table.pop(rival, None)
        if path == ["tariff"] and last in ("urdb", *RateKeys.model_fields):  # a record holds the whole tariff
            for rival in RateKeys.model_fields if last == "urdb" else ("urdb",):
                table.pop(rival, None)
        if last == "power_kw" and {"charge_kw", "discharge_kw"} <= table.keys():
            del table["charge_kw"], table["discharge_kw"]
        table[last] = value
    return changed


def _why_not(table: Any, path: list[str], last: str) -> str:
    if isinstance(table, list) and table and isinstance(table[0], dict):
        return f"there are {len(table)} such tables. Name one, as in {'.'.join([*path, '1', last])}."
    return f"{'.'.join(path)} is not a table."


def _descend(table: Any, name: str, key: str) -> Any:
    """The inner table, copied so that the original document stays as it was."""
    if isinstance(table, list) and name.isdecimal() and 1 <= int(name) <= len(table):
        table[int(name) - 1] = copy.copy(table[int(name) - 1])
        return table[int(name) - 1]
    if not isinstance(table, dict):
        raise InputError(f"Cannot set {quoted(key)}: there is no table {quoted(name)} there. Tables count from 1.")
    table[name] = copy.copy(table.get(name, {}))
    return table[name]
