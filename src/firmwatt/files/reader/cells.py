"""Arrays of text cells, and their grouping by shape.

A column of a million times or numbers has only a few shapes once every digit is written as 0.
So each shape is parsed once, by a regular expression, and its cells are converted together.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmwatt.model.arrays import IntArray

Cells = NDArray[Any]  # of dtype TEXT
Codes = NDArray[np.uint32]
TEXT = np.dtypes.StringDType()

_LONGEST = 96  # no time or number is longer
_CHUNK = 30_000
_HASH_WEIGHTS = np.random.default_rng(0).integers(1, 2**63, _LONGEST, dtype=np.uint64)
_DIGITS_AS_ZERO = str.maketrans("123456789", "000000000")
_FULL_WIDTH = re.compile("[\uff0d-\uff1a]+")
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u200b": "", "\u200e": ""}


def tidy(text: str) -> str:
    """Replace the spaces, signs and digits that only look like the plain ones."""
    if not text.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
        text = _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return text


def fold(text: str) -> str:
    """A name as it is compared: case, spacing and the way accents are composed do not count."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def words(name: str) -> str:
    """A name cut into lower-case words, for patterns with word boundaries."""
    return re.sub(r"[\W_]+", " ", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=UTC|GMT)(?=[A-Z][a-z])", " ", name))).strip()


def shape_of(cell: str) -> str:
    return cell[:_LONGEST].translate(_DIGITS_AS_ZERO)


def by_shape(cells: Cells) -> Iterator[tuple[str, IntArray, Codes]]:
    """Each shape, the positions of its cells, and their code points. A shape may come up more than once."""
    for start in range(0, len(cells), _CHUNK):
        chunk = cells[start : start + _CHUNK]
        width = int(np.clip(np.strings.str_len(chunk).max(), 1, _LONGEST))
        codes = chunk.astype(f"U{width}").view(np.uint32).reshape(len(chunk), width)
        shapes = np.where(codes - np.uint32(48) < 10, np.uint32(48), codes)
        if (shapes == shapes[0]).all():
            yield shape_of(chunk[0]), start + np.arange(len(chunk)), codes
            continue
        groups = pd.factorize(shapes @ _HASH_WEIGHTS[:width])[0]
        order = np.argsort(groups, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            yield shape_of(chunk[rows[0]]), start + rows, codes[rows]


def digits(codes: Codes, span: tuple[int, int]) -> IntArray:
    """The whole number that each row spells in `span`; zero for a regex group that did not match."""
    number = np.zeros(len(codes), np.int64)
    for position in range(*span):
        number = 10 * number + (codes[:, position] - 48)
    return number


def spread_sample(cells: Cells, size: int = 400) -> Cells:
    """Cells that are not empty, from all along the column."""
    filled = np.flatnonzero(cells != "")
    return cells[filled[:: len(filled) // size + 1]]


def quoted(text: object) -> str:
    """Users' text for a message: short, and with no control characters."""
    text = str(text)
    return repr(text if len(text) <= 100 else text[:97] + "...")


def listing(names: Iterable[object], most: int = 40) -> str:
    shown = [str(name) if isinstance(name, int) else quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
