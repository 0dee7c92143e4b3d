"""Array types, and the check that turns what a caller gave into one."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmwatt.model.errors import InputError

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

# Far past any plant or price, and far short of overflow. It catches loggers' "no data" markers too.
LARGEST_VALUE = 1e12


def finite_array(values: ArrayLike, name: str) -> FloatArray:
    """A read-only float copy of `values`; an error names the first that is not a usable number."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, in rows of equal length ({error}).") from None
    unusable = ~(np.abs(array) <= LARGEST_VALUE)
    if unusable.any():
        place = tuple(int(index) for index in np.argwhere(unusable)[0])
        where = str(list(place)) if place else ""
        raise InputError(f"{name}{where} is {array[place]}; give a finite number up to {LARGEST_VALUE:g}.")
    array.flags.writeable = False
    return array
