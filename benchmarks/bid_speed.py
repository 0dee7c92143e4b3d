"""1,000 scenarios of 96 steps to 0.1 %, beside the extensive LP on HiGHS."""

import firmwatt
from benchmarks.measure import header, in_fresh_process, peak_megabytes, row, timed
from tests.jobs.bid.extensive import extensive_lp, random_site

SITE = {"seed": 0, "count": 1000, "steps": 96}
PEER_SECONDS = 120.0


def ours():
    firmwatt.bid(firmwatt.Site(**random_site(0)))
    plan = firmwatt.bid(firmwatt.Site(**random_site(**SITE)), gap=1e-3)
    return plan.expected_revenue, plan.solve_seconds, peak_megabytes()


def peer():
    highs = extensive_lp(random_site(**SITE), hours=0.25)
    highs.setOptionValue("time_limit", PEER_SECONDS)
    seconds = timed(highs.run)[1]
    return -highs.getObjectiveValue() if seconds < PEER_SECONDS else float("nan"), seconds, peak_megabytes()


def main():
    found = {"firmwatt": in_fresh_process(ours), f"HiGHS, stopped at {PEER_SECONDS:g} s": in_fresh_process(peer)}
    header("solver", "revenue", "seconds", "MB", "times slower")
    for name, (revenue, seconds, megabytes) in found.items():
        row(name, f"{revenue:.3f}", f"{seconds:.2f}", f"{megabytes:.0f}", f"{seconds / found['firmwatt'][1]:.0f}")


if __name__ == "__main__":
    main()
