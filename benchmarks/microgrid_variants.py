"""The three SDDP variants in the manner of the paper's Tables II to IV, the extensive form, and the 33-bus feeder."""

import numpy as np
import pandas as pd

import firmwatt
from benchmarks.feeder_33 import feeder_site
from benchmarks.instances import SHARED, case
from benchmarks.measure import header, row, timed
from firmwatt.jobs.microgrid.methods import _extensive, solve
from firmwatt.jobs.microgrid.outcomes import outcomes_of
from firmwatt.jobs.microgrid.problem import microgrid_of
from firmwatt.jobs.microgrid.stages import first_stage, step_stages
from firmwatt.model.horizon import horizon_of
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions

VARIANTS = ("sddp", "sddp-select", "sddp-jensen")


def four_bus(outcomes, steps=24, has_random_prices=True):
    load, wind, prices = (
        pd.read_csv(SHARED / f"data/made/microgrid_{name}.csv", index_col=0).to_numpy()[:outcomes]
        for name in ("load", "wind", "prices")
    )
    changes = {"load.1.scenarios": load, "load.2.scenarios": load, "wind.scenarios": wind, "steps": steps}
    return firmwatt.Site.read(
        case("microgrid-four-bus"),
        changes | ({"prices.scenarios": prices} if has_random_prices else {"prices.values": prices.mean(axis=0)}),
    )


def problem_of(site):
    horizon = horizon_of(site._data, None)
    outcomes = outcomes_of(site._data, horizon, np.random.default_rng(0))
    return microgrid_of(site._data, horizon, outcomes), outcomes


def trained(site, method):
    """Training alone, with no simulation after it."""
    return solve(*problem_of(site), SolveOptions(method, 1e-3), 1, lambda *_: None)


def variants():
    header(
        "outcomes", "prices", "method", "lower bound", "gap", "iterations", "seconds", "times `sddp`", "solves a second"
    )
    for outcomes, has_random_prices in ((5, True), (10, True), (20, True), (20, False)):
        found = {method: trained(four_bus(outcomes, 24, has_random_prices), method) for method in VARIANTS}
        for method, each in found.items():
            gap = list(each.training.costs.values())[-1] / each.lower_bound - 1
            row(
                outcomes,
                "random" if has_random_prices else "certain",
                f"`{method}`",
                f"{each.lower_bound:.3f}",
                f"{gap:.2%}",
                len(each.training.bounds),
                f"{each.seconds:.1f}",
                f"{each.seconds / found['sddp'].seconds:.2f}",
                f"{each.training.solves / each.seconds:,.0f}",
            )


def beside_the_extensive_form():
    header("steps", "scenarios", "extensive: cost", "seconds", "`sddp-select`: bound", "seconds", "times faster")
    for steps in (3, 4, 5, 6):
        (grid, outcomes), ours = problem_of(four_bus(5, steps)), trained(four_bus(5, steps), "sddp-select")
        (cost, _), seconds = timed(_extensive, [first_stage(grid), *step_stages(grid, outcomes)], Deadline(600))
        row(
            steps,
            f"{5**steps:,}",
            f"{cost:.4f}",
            f"{seconds:.2f}",
            f"{ours.lower_bound:.4f}",
            f"{ours.seconds:.2f}",
            f"{seconds / ours.seconds:.1f}",
        )


def whole_jobs():
    header("site", "threads", "lower bound", "simulated cost", "gap", "training, s", "solves a second")
    for name, site, workers in (
        ("four buses", case("microgrid-four-bus"), 1),
        ("33 buses", feeder_site(), 1),
        ("33 buses", feeder_site(), 2),
    ):
        plan = firmwatt.microgrid(site, workers=workers, time_limit_seconds=30)
        cost = f"{plan.simulated_cost.mean:.3f} +/- {plan.simulated_cost.high - plan.simulated_cost.mean:.3f}"
        row(
            name,
            workers,
            f"{plan.lower_bound:.3f}",
            cost,
            f"{plan.gap:.2%}",
            f"{plan.solve_seconds:.1f}",
            f"{plan._training.solves / plan.solve_seconds:,.0f}",
        )
        print(f"  baselines: {plan.baselines}")


if __name__ == "__main__":
    for table in (variants, beside_the_extensive_form, whole_jobs):
        table()
        print()
