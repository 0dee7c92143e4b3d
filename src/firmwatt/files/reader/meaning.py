"""Whether a column is what it is wanted for: its unit, and that a load is neither gas nor exports."""

import re

from firmwatt.files.reader.cells import quoted, words
from firmwatt.files.reader.choice import Column
from firmwatt.files.reader.options import ReadOptions, option
from firmwatt.files.reader.units import Unit
from firmwatt.model.errors import InputError

_NOT_ELECTRIC = re.compile(r"(natural )?(gas|water)( usage| consumption)?|therms?|ccf|m3|gallons?")
_EXPORTS = re.compile(r"\b(received|exports?|exported|injection|injectie|feed in|einspeisung|surplus generation)\b")
_IMPORTS = re.compile(r"\b(delivered|imports?|consumption|offtake|load|usage|net|no|without)\b")


def require_suited(unit: Unit, options: ReadOptions, name: str) -> None:
    if options.cumulative and unit.quantity != "energy":
        raise InputError(f"A cumulative meter counts energy, but column {name} is in {unit.name}.")
    if options.role is None:
        return
    if unit.quantity == "irradiance" and options.array_kw is None:
        raise InputError(
            f"Column {name} is irradiance, not power. To model an array's output from it, give array_kw, "
            "tilt_deg and azimuth_deg."
        )
    if (unit.quantity == "price") != (options.role == "prices"):
        raise InputError(
            f"Column {name} is in {unit.name}, which does not suit {options.role}. Set `column` or `unit`."
        )


def check_load(column: Column, options: ReadOptions) -> list[str]:
    """Refuse gas, and exports that the user did not pick. Those that were picked get a warning."""
    if options.role != "load":
        return []
    table = column.table
    labels = {
        name: str(cells[0])
        for name, cells in zip(table.names, table.columns, strict=True)
        if cells[0][:1].isalpha() and cells[0] == cells[-1] and (cells == cells[0]).all()
    }
    for text in (*labels.values(), table.facts.get("commodity", "")):
        if _NOT_ELECTRIC.fullmatch(words(text)):
            raise InputError(f"The file measures {quoted(text)}, not electricity. Download the electric usage.")
    said = [text for name, text in labels.items() if _says_exports(text) or table.vendor.is_export(name, text)]
    if not said and not _says_exports(column.name):
        return []
    problem = f"The readings are of exports ({quoted(next(iter(said), column.name))}), not of load."
    if options.where or (options.column and not said):
        return [f"{problem} They are taken as load, as asked."]
    advice = "" if said else f" If they are load after all, add {option('column', column.name)}."
    raise InputError(f"{problem} Download what the site draws from the grid.{advice}")


def _says_exports(text: str) -> bool:
    return bool(_EXPORTS.search(words(text)) and not _IMPORTS.search(words(text)))
