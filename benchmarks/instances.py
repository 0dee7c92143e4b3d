"""The published instances, and larger ones made from them or from a model of cloud."""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from firmwatt import Battery
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.model.timegrid import TimeGrid

SHARED = Path(__file__).resolve().parents[2] / "shared"
FREE_LAST_HOUR = 10.104  # what the paper's balance, which stops an hour early, adds to every profit

# (scenarios, reliability): the best profit known and a proved bound from a separate program, last hour included.
PUBLISHED = {
    (150, 0.99): (273.011, 273.015),
    (150, 0.95): (280.904, 281.078),
    (300, 0.99): (278.492, 278.705),
    (300, 0.95): (283.799, 284.068),
    (450, 0.99): (278.934, 279.185),
    (450, 0.95): (283.738, 283.979),
    (600, 0.99): (277.574, 277.813),
    (600, 0.95): (281.705, 281.929),
    (900, 0.99): (276.830, 276.929),
    (900, 0.95): (282.020, 282.502),
    (1200, 0.99): (273.189, 273.320),
    (1200, 0.95): (280.438, 280.651),
}


def case(name):
    if not SHARED.is_dir():
        sys.exit("This benchmark needs the reference data in ../shared.")
    return SHARED / f"cases/{name}.toml"


def paper_site():
    return tomllib.loads(case("commit-paper").read_text())


def paper_scenarios(count):
    return pd.read_csv(SHARED / f"data/paper/solar_scenarios_{count}.csv", index_col=0).to_numpy()


def paper_plant(supply_kw, reliability=0.95, steps_per_hour=1, **battery):
    site, steps = paper_site(), supply_kw.shape[1]
    price = np.repeat(site["prices"]["values"], steps_per_hour)[:steps]
    limits = np.zeros(steps), np.full(steps, np.inf)
    time = TimeGrid(steps, 60 / steps_per_hour)
    return CommitProblem(supply_kw, price, *limits, Battery(**site["battery"] | battery), time, reliability)


def published(count, reliability):
    paper_site()
    return paper_plant(paper_scenarios(count)[:, :23], reliability)


def resampled(count, steps_per_hour=1):
    """Each hour drawn from the paper's 1,200 values for it, as its hours are independent, with noise in each step."""
    paper_site()
    rng = np.random.default_rng(0)
    hours = np.stack([rng.choice(column, count) for column in paper_scenarios(1200).T], axis=1)
    noise = rng.normal(1, 0.03 if steps_per_hour == 1 else 0.1, (count, 24 * steps_per_hour))
    return paper_plant(np.repeat(hours, steps_per_hour, axis=1) * noise, steps_per_hour=steps_per_hour)


def cloudy(count, steps_per_hour=1):
    """A harder kind: cloud that lasts (correlation 0.8 after an hour), and a battery that must end as it began."""
    rng, steps = np.random.default_rng(0), 24 * steps_per_hour
    memory, cloud = 0.8 ** (1 / steps_per_hour), rng.normal(size=(count, steps))
    for step in range(1, steps):
        cloud[:, step] = memory * cloud[:, step - 1] + np.sqrt(1 - memory**2) * cloud[:, step]
    hours = (np.arange(steps) + 0.5) / steps_per_hour
    clear_kw = 1300 * np.maximum(np.sin((hours - 6) / 14 * np.pi), 0) ** 1.3
    costs = {"charge_cost_per_kwh": 0.005, "discharge_cost_per_kwh": 0.005}
    return paper_plant(clear_kw / (1 + np.exp(-1.2 - 1.3 * cloud)), 0.95, steps_per_hour, final_soc=0.5, **costs)
