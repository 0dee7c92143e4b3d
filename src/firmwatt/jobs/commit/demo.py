"""The demo: a day of a real weather year."""

import tomllib
from importlib import resources
from typing import Any

from firmwatt.jobs.commit import JOB

_WEATHER = "data/723170TYA.CSV"  # Greensboro, North Carolina: a TMY3 year that ships with pvlib


def demo() -> tuple[dict[str, Any], dict[str, Any]]:
    document = tomllib.loads(JOB.text("demo.toml"))
    document["solar"]["file"] = str(resources.files("pvlib").joinpath(_WEATHER))
    return document, {"day": "2025-06-21"}
