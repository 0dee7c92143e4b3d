"""Plan batteries for an uncertain future, and see how well each plan holds.

The names in `__all__` are the public API. Everything in the subpackages may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from firmwatt.model.errors import FirmwattError, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from firmwatt.api.jobs import commit, save
    from firmwatt.api.reading import read_series
    from firmwatt.api.site import Site
    from firmwatt.commitment.result import Commitment
    from firmwatt.commitment.validation import Validation
    from firmwatt.files.reader.reading import Reading
    from firmwatt.model.battery import Battery
    from firmwatt.model.grid import Grid

__all__ = [
    "Battery",
    "Commitment",
    "FirmwattError",
    "Grid",
    "InfeasibleError",
    "InputError",
    "Reading",
    "Site",
    "SolverError",
    "Validation",
    "commit",
    "read_series",
    "save",
]

# Imported on first use, so that `firmwatt --help` does not wait for pandas and numba.
_HOMES = {
    "Battery": "model.battery",
    "Commitment": "commitment.result",
    "Grid": "model.grid",
    "Reading": "files.reader.reading",
    "Site": "api.site",
    "Validation": "commitment.validation",
    "commit": "api.jobs",
    "read_series": "api.reading",
    "save": "api.jobs",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'firmwatt' has no attribute {name!r}")
        return getattr(importlib.import_module(f"firmwatt.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
