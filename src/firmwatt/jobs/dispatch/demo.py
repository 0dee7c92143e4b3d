"""The demo: the starter site on a summer afternoon."""

import tomllib
from typing import Any

from firmwatt.jobs.dispatch import JOB


def demo() -> tuple[dict[str, Any], dict[str, Any]]:
    return tomllib.loads(JOB.text("start.toml")), {"at": "2025-06-10T14:00"}
