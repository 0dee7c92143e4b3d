"""`fast` beside the big-M model on HiGHS and on SCIP: 300 scenarios at 0.95, to a gap of 0.1 %."""

import argparse
import tempfile
import time
from pathlib import Path

import pyscipopt

from benchmarks.instances import FREE_LAST_HOUR, published
from benchmarks.measure import header, row
from firmwatt.jobs.commit.big_m import BigM
from firmwatt.jobs.commit.methods import solve
from firmwatt.jobs.commit.problem import relative_gap
from firmwatt.solvers.options import SolveOptions

GAP = 0.001


def on_highs(problem, method, limit_seconds):
    solution, seconds = solve(problem, SolveOptions(method, GAP, limit_seconds))
    return solution.profit, solution.upper_bound, seconds


def on_scip(problem, limit_seconds):
    model = pyscipopt.Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "big_m.mps")
        BigM(problem).model.highs().writeModel(path)
        model.readProblem(path)
    model.setParams({"limits/gap": GAP, "limits/time": limit_seconds})
    started = time.perf_counter()
    model.optimize()
    return -model.getPrimalbound() if model.getNSols() else 0.0, -model.getDualbound(), time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=600, help="seconds for each solver")
    limit_seconds, problem = parser.parse_args().limit, published(300, 0.95)
    results = {
        "`fast`": on_highs(problem, "fast", limit_seconds),
        "big-M on HiGHS": on_highs(problem, "big-m", limit_seconds),
        "big-M on SCIP": on_scip(problem, limit_seconds),
    }
    header("method", "profit", "gap", "seconds", "times `fast`")
    for name, (profit, bound, seconds) in results.items():
        gap = relative_gap(profit, bound)
        ratio = f"{'over ' * (gap > GAP)}{seconds / results['`fast`'][2]:,.0f}"
        row(name, f"{profit + FREE_LAST_HOUR:.3f}", f"{gap:.2%}", f"{seconds:.2f}", ratio)


if __name__ == "__main__":
    main()
