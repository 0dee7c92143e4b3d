"""Our policy's record on real days at three targets, beside the best fixed fraction chosen with hindsight."""

import argparse
import os

from scipy import stats

import firmwatt
from benchmarks.measure import header, row
from benchmarks.real_sites import OTHER_SITES, TARGET_SITES, real_site
from firmwatt.solvers.executor import open_executor
from firmwatt.solvers.jit import cores


def record(description, reliability):
    site, first, last = real_site(*description, commit={"reliability": reliability})
    result = firmwatt.backtest_commit(site, first, last, compare=["fraction"])
    return result.days, result.days_kept, result.policies["firmwatt"].revenue / result.policies["fraction"].revenue


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--others", action="store_true", help="run the sites that no setting was chosen on")
    parser.add_argument("--targets", type=float, nargs="+", default=[0.9, 0.95, 0.99])
    arguments = parser.parse_args()
    sites, targets = OTHER_SITES if arguments.others else TARGET_SITES, arguments.targets
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with open_executor(cores()) as executor:
        runs = {name: [executor.submit(record, sites[name], target) for target in targets] for name in sites}
        header("site", "days", *(f"{cell} at {target}" for target in targets for cell in ("kept (p)", "revenue")))
        for name, futures in runs.items():
            cells = []
            for target, (days, kept, ratio) in zip(targets, (future.result() for future in futures), strict=True):
                chance = stats.binomtest(kept, days, target, alternative="less").pvalue
                cells += [f"{kept / days:.1%} ({chance:.2f})", f"{ratio:.2f}"]
            row(name, days, *cells)
    cells = []
    for index in range(len(targets)):
        days, kept, _ = map(sum, zip(*(futures[index].result() for futures in runs.values()), strict=True))
        solar = [futures[index].result()[2] for name, futures in runs.items() if sites[name][0] == "solar"]
        cells += [f"{kept / days:.1%}", f"{sum(solar) / len(solar):.2f}"]
    row("pooled; mean of solar", days, *cells)


if __name__ == "__main__":
    main()
