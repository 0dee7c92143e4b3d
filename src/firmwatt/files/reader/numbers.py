"""Numbers as people write them: decimal commas, thousands marks, currency signs, units and brackets."""

import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from firmwatt.files.reader.cells import TEXT, Cells, Codes, by_shape, fold, quoted, shape_of, spread_sample
from firmwatt.files.reader.options import option
from firmwatt.model.arrays import LARGEST_VALUE, FloatArray
from firmwatt.model.errors import InputError

_MISSING = re.compile(
    r"[-\u2013\u2014.?*]*|[+-]?nan|#?n/?a|n\.a\.?|n/e|n/d|#nv|<na>|\\n|null|nil|none|nat|missing|unavailable|unknown"
    r"|no ?data|not available|k\.a\.?"
)
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹]|EUR|USD|GBP|CHF|AUD|CAD)"
_NUMBER = re.compile(
    rf"""(?:'|=")?(?P<open>\()?(?P<sign>[-+\u2013])?\ ?(?P<currency>{_CURRENCY})?\ ?(?P<late_sign>[-(])?
    (?P<body>0[0.,'\u2019\ ]*0\.?|0\.?|[.,]0+)(?P<exponent>[eE][-+]?0+)?(?P<trailing_sign>-)?
    \ ?(?P<unit>(?:{_CURRENCY}|[kKmMG]?[wW]h?|ct|p|¢)(?:\ ?/\ ?[kKM]Wh)?)?(?P<close>\))?"?""",
    re.VERBOSE,
)
_BODIES = {
    ".": re.compile(r"(0*|0{1,3}(?:,000)+|0{1,2}(?:,00)+,000|0{1,3}(?:['\u2019 ]000)+)(\.0*)?"),
    ",": re.compile(r"(0*|0{1,3}(?:\.000)+|0{1,3}(?:['\u2019 ]000)+)(,0*)?"),
}


@dataclass(frozen=True)
class _Form:
    """How the cells of one shape are read."""

    marks: tuple[str, ...]  # the decimal marks under which this is a number
    body: tuple[int, int]
    end: int
    negative: bool
    unit: str


@functools.lru_cache(maxsize=8192)
def _form(shape: str) -> _Form | None:
    match = _NUMBER.fullmatch(shape)
    if not match:
        return None
    signs = [match[name] for name in ("open", "sign", "late_sign", "trailing_sign") if match[name]]
    marks = tuple(mark for mark, body in _BODIES.items() if body.fullmatch(match["body"]))
    if not marks or len(signs) > 1 or ("(" in signs) != bool(match["close"]):
        return None
    end = max(match.end("body"), match.end("exponent"))
    return _Form(marks, match.span("body"), end, signs not in ([], ["+"]), match["unit"] or "")


def is_number(cell: str) -> bool:
    return _form(shape_of(cell)) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(fold(cell)) is not None


def holds_numbers(cells: Cells) -> bool:
    """Whether most of what a column holds, gaps aside, is numbers."""
    sample = [cell for cell in spread_sample(cells).tolist() if not is_missing(cell)]
    return sum(map(is_number, sample)) > len(sample) / 2


@dataclass(frozen=True)
class NumberStyle:
    """What settles the decimal mark when the cells themselves do not, as with 1.234."""

    chosen: str | None = None  # by the user
    separator: str | None = None  # of the file's fields
    neighbours: Iterable[Cells] = ()
    vendors_mark: str | None = None


def parse_numbers(cells: Cells, style: NumberStyle, place: Callable[[int], str]) -> tuple[FloatArray, set[str]]:
    """The values, with NaN for gaps, and the units written in the cells. `place` names a position."""
    groups = []
    for shape, rows, codes in by_shape(cells):
        if form := _form(shape):
            groups.append((form, rows, codes.astype(np.uint8)))  # all that is read from them is ASCII
        elif not is_missing(shape):
            raise InputError(f"{place(rows[0])}: {quoted(cells[rows[0]])} is not a number. Correct it.")
    mark = style.chosen or _decimal_mark(cells, style, place)
    values = np.full(len(cells), np.nan)
    for form, rows, text in groups:
        if mark not in form.marks:
            raise InputError(
                f"{place(rows[0])}: {quoted(cells[rows[0]])} does not have the decimal mark {mark!r} that "
                f"{'was asked for' if style.chosen else 'other values have'}. Write all the numbers one way."
            )
        values[rows] = _convert(text, shape_of(cells[rows[0]]), form, mark)
    if len(huge := np.flatnonzero(np.abs(values) > LARGEST_VALUE)):
        raise InputError(f"{place(huge[0])}: {quoted(cells[huge[0]])} is too large to be real. Empty the cell.")
    return values, {form.unit for form, _, _ in groups if form.unit}


def _convert(text: np.ndarray[tuple[int, ...], np.dtype[np.uint8]], shape: str, form: _Form, mark: str) -> FloatArray:
    kept = [at for at in range(form.body[0], form.end) if at >= form.body[1] or shape[at] in ("0", mark)]
    figures = [at for at in kept if shape[at] == "0"]
    if form.end == form.body[1] and len(figures) <= 15:  # one division of exact numbers, so correctly rounded
        point = shape.find(mark, *form.body)
        decimals = 0 if point < 0 else sum(at > point for at in figures)
        whole = (text[:, figures] - 48) @ 10 ** np.arange(len(figures) - 1, -1, -1)
        return np.asarray(whole / (-(10.0**decimals) if form.negative else 10.0**decimals))
    plain = np.ascontiguousarray(text[:, kept])
    plain[plain == ord(",")] = ord(".")
    with np.errstate(over="ignore"):
        values = plain.view(f"S{len(kept)}").ravel().astype(np.float64)
    return -values if form.negative else values


def _evidence(cells: Cells) -> tuple[dict[str, int], dict[str, int]]:
    """How many cells allow only each mark; and for each mark, a cell in which it could be either kind."""
    sure, doubtful = {".": 0, ",": 0}, {}
    for shape, rows, codes in by_shape(cells):
        if (form := _form(shape)) is None:
            continue
        written = [mark for mark in ".," if mark in shape[slice(*form.body)]]
        if len(form.marks) == 1:
            sure[form.marks[0]] += len(rows)
        elif written and _cannot_be_thousands(codes, form):
            sure[written[0]] += len(rows)
        elif written:
            doubtful[written[0]] = int(rows[0])
    return sure, doubtful


def _cannot_be_thousands(codes: Codes, form: _Form) -> bool:
    return form.end > form.body[1] or bool((codes[:, form.body[0]] == ord("0")).any())


def _decimal_mark(cells: Cells, style: NumberStyle, place: Callable[[int], str]) -> str:
    sure, doubtful = _evidence(cells)
    if not any(sure.values()) and doubtful:
        samples = [spread_sample(column) for column in style.neighbours]
        sure = _evidence(np.concatenate([np.array([], TEXT), *samples]))[0]
        sure = sure if min(sure.values()) == 0 else {}
    if any(sure.values()) or not doubtful:
        return max(sure, key=sure.__getitem__)
    # Spreadsheets separate fields by semicolons exactly where the comma is the decimal mark.
    customary = "," if style.separator == ";" else "."
    if style.vendors_mark or set(doubtful) == {customary}:
        return style.vendors_mark or customary
    row = max(doubtful.values())
    raise InputError(
        f"{place(row)}: {quoted(cells[row])} is ambiguous: its mark may be a decimal mark or a thousands mark, "
        f"and no value in the file settles it. Add {option('decimal', '.')} or {option('decimal', ',')}."
    )
