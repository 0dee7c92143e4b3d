"""The twelve published instances, at the default gap and at 0.1 %."""

from benchmarks.instances import FREE_LAST_HOUR, PUBLISHED, published
from benchmarks.measure import header, row
from firmwatt.jobs.commit.audit import audit_claim
from firmwatt.jobs.commit.methods import solve
from firmwatt.jobs.commit.problem import relative_gap
from firmwatt.solvers.options import SolveOptions


def main():
    header(
        "scenarios",
        "reliability",
        "best known",
        "profit",
        "gap",
        "seconds",
        "profit at `--gap 0.001`",
        "gap",
        "seconds",
    )
    for (count, reliability), (best, _) in PUBLISHED.items():
        problem, cells = published(count, reliability), []
        for gap in (0.005, 0.001):
            solution, seconds = solve(problem, SolveOptions(gap=gap))
            profit = audit_claim(problem, solution).profit
            cells += [
                f"{profit + FREE_LAST_HOUR:.3f}",
                f"{relative_gap(profit, solution.upper_bound):.3%}",
                f"{seconds:.2f}",
            ]
        row(count, reliability, f"{best:.3f}", *cells)


if __name__ == "__main__":
    main()
