"""Choose the rows of a long table, or say what there is to choose from."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from firmwatt.files.reader.cells import TEXT, Cells, fold, listing, quoted, words
from firmwatt.files.reader.choice import NO_VALUE, Column, match_names
from firmwatt.files.reader.numbers import holds_numbers
from firmwatt.files.reader.options import Where, where_option
from firmwatt.files.reader.regular import commonest_step
from firmwatt.files.reader.repeats import are_samples_of_one_second
from firmwatt.files.reader.tables import Table
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.errors import InputError

_IDENTITY = re.compile(
    r"\b(entity|sensor|statistic|meter|node|zone|location|site|plant|device|inverter|channel|flow|register|nmi)\b"
)


def _filterable(table: Table) -> dict[str, Cells]:
    columns = dict(zip(table.names, table.columns, strict=True))
    if table.sheet_names[0]:
        columns.setdefault("sheet", np.array(table.sheet_names, TEXT)[table.sheet_of_row])
    return columns


def filter_rows(table: Table, where: Where) -> tuple[Table, dict[str, list[str]]]:
    """The rows that are left, and the columns in which several values were matched, with those values."""
    merged = {}
    for wanted, given in where.items():
        columns = _filterable(table)
        found = match_names(wanted, list(columns))
        if len(found) != 1:
            raise InputError(
                f"There is no one column {quoted(wanted)} to filter by. The columns are {listing(columns)}."
            )
        name, cells = list(columns.items())[found[0]]
        present = pd.unique(cells.astype(object)).tolist()
        values = [given] if isinstance(given, str) else given
        spellings = sorted({text for value in values for text in _matching(value, present, name)})
        if len(set(map(fold, spellings))) > 1:
            merged[name] = spellings
        table = table.select(np.logical_or.reduce([cells == text for text in spellings]))
    return table, merged


def _matching(value: str, present: list[str], name: str) -> list[str]:
    """The values that are spelled alike, else those that have it as a word."""
    alike = [text for text in present if fold(text) == fold(value)]
    is_word = any(map(str.isalpha, value))
    found = alike or [text for text in present if is_word and f" {words(value)} " in f" {words(text)} "]
    if not found:
        raise InputError(f"No row has {quoted(name)} = {quoted(value)}. Its values are {listing(present)}.")
    return found


def idle_registers(table: Table, name: str, wall_seconds: FloatArray, values: FloatArray) -> BoolArray:
    """Rows in which one of several merged registers stands at zero, while another has a row for that time."""
    rows = pd.DataFrame({"time": wall_seconds, "register": _filterable(table)[name].astype(object)})
    rows["passing"] = rows.groupby(["time", "register"]).cumcount()  # of an hour that the clocks repeat
    sizes = np.nan_to_num(np.abs(values), nan=-1.0)
    is_outdone = rows.iloc[np.argsort(-sizes, kind="stable")].duplicated(["time", "passing"]).sort_index()
    return np.asarray(is_outdone.to_numpy() & (sizes <= 0))


def require_one_series(column: Column, wall_seconds: FloatArray, values: FloatArray, merged: Collection[str]) -> None:
    """A long table holds several series over the same period. Name the filters that would leave one."""
    table, known = column.table, ~np.isnan(values)
    is_repeat = pd.Index(wall_seconds[known]).duplicated()
    is_long = is_repeat.sum() > max(0.2 * known.sum(), 0)
    if is_long and _is_alike_in_all(wall_seconds[known], values[known]):
        return
    labels = {
        name: cells[known]
        for index, (name, cells) in enumerate(_filterable(table).items())
        if index != column.index
        and index not in column.times.used
        and (is_long or (_IDENTITY.search(words(name)) and (name not in merged or is_repeat.mean() > 0.05)))
    }
    needed = _separating(labels, wall_seconds[known], is_long)
    if needed:
        choices = "; ".join(f"{quoted(name)} is one of {listing(found)}" for name, found in needed.items())
        example = " and ".join(where_option(name, found[0]) for name, found in needed.items())
        raise InputError(
            f"The table holds several series for the same times: {choices}. Choose one, as with {example}."
        )


def _is_alike_in_all(seconds: FloatArray, values: FloatArray) -> bool:
    """Whether the column says the same in each series, so that there is nothing to choose."""
    distinct = pd.DataFrame({"time": seconds, "value": values}).drop_duplicates()
    clashes = int(distinct["time"].duplicated().sum())
    return clashes == 0 or are_samples_of_one_second(clashes, len(distinct), commonest_step(seconds))


def _separating(labels: dict[str, Cells], seconds: FloatArray, is_long: bool) -> dict[str, list[str]]:
    factors = {name: pd.factorize(cells.astype(object)) for name, cells in labels.items()}
    few = {name: factor for name, factor in factors.items() if 1 < len(factor[1]) <= max(len(seconds) / 4, 2)}
    needed: dict[str, list[str]] = {}
    keys = pd.factorize(seconds)[0]
    # Names make better filters than numbers, and short headers are the plainer ones.
    for name in sorted(few, key=lambda name: (holds_numbers(labels[name]), len(few[name][1]), len(name))):
        codes, found = few[name]
        finer = pd.factorize(keys * len(found) + codes)[0]
        spans = pd.Series(seconds).groupby(codes).agg(["min", "max"]).sort_values("min")
        overlap = (spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]).any()
        splits = finer.max() + 1 > 1.2 * (keys.max() + 1)
        if splits if is_long else overlap and (not holds_numbers(labels[name]) or NO_VALUE.search(words(name))):
            needed[name], keys = sorted(found.tolist()), finer
    return needed
