"""Plan batteries for an uncertain future, and see how well each plan holds.

The names in `__all__` are the public API. Everything in the subpackages may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from firmwatt.model.errors import FirmwattError, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from firmwatt.api.jobs import backtest_commit, commit, scenarios
    from firmwatt.api.reading import read_series
    from firmwatt.api.saving import save
    from firmwatt.api.site import Site
    from firmwatt.backtest.commit_result import CommitBacktest
    from firmwatt.commitment.result import Commitment
    from firmwatt.commitment.validation import Validation
    from firmwatt.files.reader.reading import Reading
    from firmwatt.model.battery import Battery
    from firmwatt.model.grid import Grid
    from firmwatt.uncertainty.job import ScenarioSet

__all__ = [
    "Battery",
    "CommitBacktest",
    "Commitment",
    "FirmwattError",
    "Grid",
    "InfeasibleError",
    "InputError",
    "Reading",
    "ScenarioSet",
    "Site",
    "SolverError",
    "Validation",
    "backtest_commit",
    "commit",
    "read_series",
    "save",
    "scenarios",
]

# Imported on first use, so that `firmwatt --help` does not wait for pandas and numba.
_HOMES = {
    "Battery": "model.battery",
    "CommitBacktest": "backtest.commit_result",
    "Commitment": "commitment.result",
    "Grid": "model.grid",
    "Reading": "files.reader.reading",
    "ScenarioSet": "uncertainty.job",
    "Site": "api.site",
    "Validation": "commitment.validation",
    "backtest_commit": "api.jobs",
    "commit": "api.jobs",
    "read_series": "api.reading",
    "save": "api.saving",
    "scenarios": "api.jobs",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'firmwatt' has no attribute {name!r}")
        return getattr(importlib.import_module(f"firmwatt.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
