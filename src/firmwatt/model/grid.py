"""The grid connection."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from firmwatt.model.errors import InputError


@dataclass(frozen=True, kw_only=True, eq=False)
class Grid:
    """Limits at the grid connection: each a number, or one for each step.

    Args:
        import_limit_kw: With none, `commit` buys nothing and the other jobs buy what they need.
        export_limit_kw: Default: none.

    Raises:
        InputError: A limit is negative.
    """

    import_limit_kw: ArrayLike | None = None
    export_limit_kw: ArrayLike = math.inf

    def __post_init__(self) -> None:
        for name in ("import_limit_kw", "export_limit_kw"):
            limit_kw = np.asarray(0.0 if getattr(self, name) is None else getattr(self, name), dtype=np.float64)
            if not (limit_kw >= 0).all():
                raise InputError(f"Grid {name} holds {limit_kw.min():g}; a limit must be 0 or more.")
