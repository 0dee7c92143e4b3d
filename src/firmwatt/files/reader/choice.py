"""Choose the column, or say what there is to choose from."""

import re
from dataclasses import dataclass

import pandas as pd

from firmwatt.files.reader.cells import Cells, fold, listing, quoted, words
from firmwatt.files.reader.numbers import holds_numbers, is_missing
from firmwatt.files.reader.options import ReadOptions, option, where_option
from firmwatt.files.reader.tables import Table
from firmwatt.files.reader.time_columns import TimeColumns, find_time_columns
from firmwatt.files.reader.units import Unit, find_unit, parse_unit
from firmwatt.model.errors import InputError, NoNumbersError

NO_VALUE = re.compile(
    r"\b(id|block|ptid|flag|status|quality|duration|version|sequence|row|no|nr|number|unnamed \d+|index)$"
)
_UNIT_COLUMN = re.compile(r"(measure\w* )?units?( of measure\w*)?|uom|einheit|unit[ée]|unidad|eenheid|read type")


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    times: TimeColumns
    index: int

    @property
    def name(self) -> str:
        return self.table.names[self.index]

    @property
    def cells(self) -> Cells:
        return self.table.columns[self.index]


def value_columns(tables: list[Table]) -> list[Column]:
    """Every column that is not part of the time."""
    timed = [(table, find_time_columns(table)) for table in tables]
    return [
        Column(table, times, index)
        for table, times in timed
        for index, name in enumerate(table.names)
        if name and index not in times.used
    ]


def match_names(wanted: str, names: list[str]) -> list[int]:
    """The names that `wanted` stands for: spelled alike, else alike but for unit or path, else containing it."""
    text = fold(wanted)
    tests = (
        lambda name: name == wanted,
        lambda name: fold(name) == text,
        lambda name: fold(re.sub(r"\s*[(\[].*", "", name)) == text or words(name) == words(wanted),
        lambda name: fold(name) == re.split(r"[./]", text)[-1],
        lambda name: len(text) > 2 and re.search(rf"(?<![^\W_]){re.escape(text)}(?![^\W_])", fold(name)),
    )
    return next(filter(None, ([index for index, name in enumerate(names) if test(name)] for test in tests)), [])


def choose_column(columns: list[Column], options: ReadOptions) -> tuple[Column, list[str]]:
    """The column, and a note if it was picked from several without being named."""
    numeric = [column for column in columns if holds_numbers(column.cells)]
    if options.column is not None:
        return _named_column(columns, numeric, options), []
    taken = {
        index for name in options.other_columns for index in match_names(name, [column.name for column in numeric])[:1]
    }
    candidates = [column for index, column in enumerate(numeric) if index not in taken]
    if not candidates:
        raise NoNumbersError(
            f"No column holds numbers beside the times. The columns are {listing(column.name for column in columns)}."
        )
    chosen = candidates
    for narrowed in (_not_counters, _vendors_choice, _fitting_units):
        chosen = narrowed(chosen, options) or chosen
    if len(chosen := _on_chosen_sheet(chosen, options)) > 1:
        raise InputError(
            f"Several columns could be meant: {listing(column.name for column in chosen)}. "
            f"Choose one, as with {option('column', chosen[0].name)}."
        )
    others = [column.name for column in _fitting_units(candidates, options) if column is not chosen[0]]
    return chosen[0], [f"Column {quoted(chosen[0].name)} was chosen over {listing(others, 4)}."] if others else []


def _named_column(columns: list[Column], numeric: list[Column], options: ReadOptions) -> Column:
    wanted = str(options.column)
    for pool in (numeric, columns):
        found = [pool[index] for index in match_names(wanted, [column.name for column in pool])]
        exact = [column for column in columns if fold(column.name) == fold(wanted)]
        if found := _on_chosen_sheet(exact or found, options):
            break
    if not found and wanted.isdecimal():
        found = [column for column in numeric if column.index + 1 == int(wanted)]
    if len(found) == 1:
        return found[0]
    if len({column.name for column in found}) == 1:
        sheets = [column.table.sheet_names[0] for column in found]
        if len(set(sheets)) < len(sheets):
            lines = [int(column.table.lines[0]) for column in found]
            raise InputError(
                f"Column {quoted(wanted)} is in several tables, which start on lines {listing(lines)}. Delete all "
                "but one of them, or rename the column that you mean."
            )
        raise InputError(
            f"Column {quoted(wanted)} is in several tables, on sheets {listing(sheets)}. Choose one, as with "
            f"{where_option('sheet', sheets[0])}."
        )
    problem = "Several columns fit" if found else "There is no column of values"
    raise InputError(
        f"{problem} {quoted(wanted)}. Set column to one of {listing(column.name for column in found or numeric)}."
    )


def _on_chosen_sheet(columns: list[Column], options: ReadOptions) -> list[Column]:
    given = options.where.get("sheet", ())
    sheets = set(map(fold, [given] if isinstance(given, str) else given))
    return [column for column in columns if sheets & set(map(fold, column.table.sheet_names))] or columns


def _not_counters(columns: list[Column], options: ReadOptions) -> list[Column]:
    """Leave out identifiers, the columns that are filtered on, and row numbers."""
    filtered = {fold(name) for name in options.where}

    def counts_rows(column: Column) -> bool:
        first = column.cells[:3].tolist()
        is_serial_number = len(set(first)) == 1 and re.fullmatch(r"\d{9,}", first[0]) and first[0] == column.cells[-1]
        return bool(is_serial_number) or (column.index == 0 and first in (["0", "1", "2"], ["1", "2", "3"]))

    return [
        column
        for column in columns
        if not (NO_VALUE.search(words(column.name)) or fold(column.name) in filtered or counts_rows(column))
    ]


def _vendors_choice(columns: list[Column], options: ReadOptions) -> list[Column]:
    def is_usual(column: Column) -> bool:
        vendor = column.table.vendor
        pattern = (vendor.price_column if options.role == "prices" else None) or vendor.column
        return bool(pattern and re.search(pattern, column.name, re.IGNORECASE))

    return list(filter(is_usual, columns))


def _fitting_units(columns: list[Column], options: ReadOptions) -> list[Column]:
    """Columns in a unit that suits the role, unless one without a unit might be what is meant."""
    wanted = {None: ("power", "energy", "price"), "prices": ("price",)}.get(options.role, ("power", "energy"))
    units = [stated_unit(column, strict=False) for column in columns]
    fitting = [column for column, unit in zip(columns, units, strict=True) if unit and unit.quantity in wanted]
    unsure = re.compile(
        r"\b(power|energy|load|demand|pv|solar|usage|consumption|production|generation|value|actual|forecast)\b"
    )
    rivals = [
        column
        for column, unit in zip(columns, units, strict=True)
        if not unit and unsure.search(words(column.name)) and not re.search(r"cost|factor|%", fold(column.name))
    ]
    return fitting + rivals if fitting else []


def stated_unit(column: Column, strict: bool = True) -> Unit | None:
    """The unit that the file gives. With `strict`, a column of units that disagree is an error."""
    table = column.table
    if known := table.vendor.unit_of(column.name):
        return parse_unit(known)
    if unit := find_unit(table.header.units[column.index]) or find_unit(column.name):
        return unit
    beside = list(zip(table.names, table.columns, strict=True))
    for name, cells in [*beside[column.index + 1 :][:1], *beside]:
        # A column of units speaks for the column before it, or for one with no other meaning.
        if _UNIT_COLUMN.fullmatch(words(re.sub(r" column \d+$", "", name))) and not re.search(
            r"cost|credit|charge|temp", words(column.name)
        ):
            written = [text for text in pd.unique(cells.astype(object)) if not is_missing(text)]
            if len({fold(text) for text in written}) > 1 and strict:
                raise InputError(
                    f"The rows are in several units: {listing(written)}. Choose one, as with "
                    f"{where_option(name, written[0])}."
                )
            return find_unit(written[0]) if written else None
    facts = (
        text
        for name, text in table.facts.items()
        if _UNIT_COLUMN.fullmatch(name) or name.endswith(f"units {words(column.name)}")
    )
    return next(filter(None, map(find_unit, facts)), None)
