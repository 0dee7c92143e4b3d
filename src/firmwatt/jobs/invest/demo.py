"""The demo: the starter's home, with a made quarter of meter readings."""

import tomllib
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.jobs.invest import JOB


def demo() -> tuple[dict[str, Any], dict[str, Any]]:
    site, rng = tomllib.loads(JOB.text("start.toml")), np.random.default_rng(0)
    hours = pd.date_range("2025-04-01", "2025-07-01", freq="h", tz=site["timezone"], inclusive="left")
    clouds = rng.beta(3, 1.2, len(hours) // 24).repeat(24) * 1.4
    for key, factors in (("load", rng.gamma(12, 1 / 12, len(hours))), ("solar", clouds)):
        site[key] = pd.Series(np.take(site[key]["values"], hours.hour) * factors, hours)
    return site, {}
