"""Numbers that stand for no data."""

import numpy as np

from firmwatt.model.arrays import BoolArray, FloatArray

_USUAL_MARKS = (-999, -999.9, -9900, -9999, -9999.9, -99999, -999999, -1000000, -32768, 9999, 65535, 99999, 999999)
_PRICE_FLOOR = -1000  # of real markets


def no_data_marks(values: FloatArray, declared: str | None, is_price: bool) -> BoolArray:
    """What the file declares as its mark, and usual marks that stand apart from all real values."""
    is_declared = values == float(declared) if declared else np.zeros(len(values), np.bool_)
    is_usual = np.isin(values, _USUAL_MARKS)
    if not is_usual.any() or is_usual.all():
        return np.asarray(is_declared)
    real = np.where(is_usual | is_declared, 0.0, values)
    is_below = (values < 3 * np.nanmin(real)) & (values < (_PRICE_FLOOR if is_price else 0))
    is_above = values > (5 if is_price else 2) * np.nanmax(np.abs(real))
    return np.asarray(is_declared | (is_usual & (is_below | is_above)))
