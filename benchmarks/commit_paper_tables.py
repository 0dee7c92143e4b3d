"""Tables 2, 4, 5, 7 and 8 of Singh and Knueven, remade on HiGHS under a time budget, with `fast` beside them."""

import argparse

import firmwatt
from benchmarks.instances import FREE_LAST_HOUR, PUBLISHED, case, published
from benchmarks.measure import header, row, timed
from firmwatt.jobs.commit.methods import solve
from firmwatt.jobs.commit.paper.ranking import relax
from firmwatt.jobs.commit.table import HedgingSettings
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions

RUNS = {"fast": 1, "big-m": 1, "ranking": 1, "lagrangian": 1, "hedging 100": 100, "hedging 150": 150}
# The paper's tables, and the figures of each: a run, and which of its profit, bound and seconds.
TABLES = {
    "2, the big-M model": [("big-m", "profit"), ("big-m", "gap"), ("big-m", "seconds")],
    "4, the ranking heuristic": [("ranking", "profit"), ("ranking", "seconds")],
    "5, Lagrangian relaxation": [("lagrangian", "profit"), ("lagrangian", "bound"), ("lagrangian", "seconds")],
    "7, hedging in bundles": [
        (name, figure) for name in ("hedging 100", "hedging 150") for figure in ("bound", "seconds")
    ],
    "8, the bounds above the best plan": [(name, "excess") for name in ("LP", "lagrangian", "hedging 150")],
}


def measure(problem, seconds):
    found = {}
    for name, bundle_size in RUNS.items():
        solution, spent = solve(
            problem, SolveOptions(name.split()[0], 1e-3, seconds), HedgingSettings(bundle_size=bundle_size)
        )
        found[name] = solution.profit + FREE_LAST_HOUR, solution.upper_bound + FREE_LAST_HOUR, spent
    relaxed, spent = timed(relax, problem, Deadline(seconds))
    found["LP"] = 0.0, relaxed.bound + FREE_LAST_HOUR, spent
    best = max(profit for profit, _, _ in found.values())
    return {
        name: {
            "profit": f"{profit:.2f}",
            "bound": f"{bound:.2f}",
            "gap": f"{1 - profit / bound:.1%}",
            "excess": f"{1 - best / bound:.1%}",
            "seconds": f"{spent:.1f}",
        }
        for name, (profit, bound, spent) in found.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=3600, help="seconds in all, shared equally by the runs")
    parser.add_argument("--most-scenarios", type=int, default=1200)
    options = parser.parse_args()
    instances = [instance for instance in PUBLISHED if instance[0] <= options.most_scenarios]
    seconds = options.budget / len(instances) / (len(RUNS) + 1)
    found = {instance: measure(published(*instance), seconds) for instance in instances}
    for title, columns in TABLES.items():
        print(f"\nTable {title}, with {seconds:.0f} s a run\n")
        columns = [
            *columns,
            *(
                (("fast", "excess"),)
                if columns[0][1] == "excess"
                else (("fast", figure) for figure in ("profit", "bound", "seconds"))
            ),
        ]
        header("scenarios", "reliability", *(f"{name}: {figure}" for name, figure in columns))
        for instance, runs in found.items():
            row(*instance, *(runs[name][figure] for name, figure in columns))
    plan = firmwatt.commit(case("commit-feeder"), time_limit_seconds=120)
    print(f"\nThe feeder of section 7: {plan.profit:.2f}, with a gap of {plan.gap:.2%}, in {plan.solve_seconds:.1f} s.")


if __name__ == "__main__":
    main()
