"""How the time and memory of `fast` grow, each size in a fresh process."""

from benchmarks import instances
from benchmarks.measure import header, in_fresh_process, peak_megabytes, row
from firmwatt.jobs.commit.audit import audit_claim
from firmwatt.jobs.commit.methods import solve
from firmwatt.jobs.commit.problem import relative_gap
from firmwatt.solvers.options import SolveOptions

# kind, scenarios, steps an hour, gap, time limit
RUNS = [
    *(("resampled", count, 1, 0.005, 60) for count in (1_200, 10_000, 30_000, 100_000, 1_000_000)),
    ("resampled", 1_200, 4, 0.01, 30),
    ("resampled", 1_200, 12, 0.01, 60),
    ("cloudy", 300, 1, 0.005, 20),
    ("cloudy", 1_200, 1, 0.005, 20),
    ("cloudy", 10_000, 1, 0.005, 20),
    ("cloudy", 100_000, 1, 0.005, 10),
    ("cloudy", 100_000, 1, 0.005, 60),
    ("cloudy", 1_200, 4, 0.01, 30),
]


def measure(kind, count, steps_per_hour, gap, limit_seconds):
    problem = getattr(instances, kind)(count, steps_per_hour)
    solution, seconds = solve(problem, SolveOptions(gap=gap, time_limit_seconds=limit_seconds))
    profit = audit_claim(problem, solution).profit
    return (
        f"{profit:.2f}",
        f"{relative_gap(profit, solution.upper_bound):.2%}",
        f"{seconds:.1f}",
        f"{peak_megabytes():.0f}",
    )


def main():
    header("kind", "scenarios", "steps", "asked", "profit", "gap", "seconds", "peak MB")
    for run in RUNS:
        kind, count, steps_per_hour, gap, limit_seconds = run
        row(
            kind, f"{count:,}", 24 * steps_per_hour, f"{gap:.1%} in {limit_seconds} s", *in_fresh_process(measure, *run)
        )


if __name__ == "__main__":
    main()
