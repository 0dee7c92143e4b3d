"""A year of bids on each case, beside the rivals. One setting serves all, and was chosen on those in `TUNED`."""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import firmwatt
from benchmarks.instances import SHARED, case
from benchmarks.measure import header, row

ERCOT = {"file": SHARED / "data/markets/ercot_west_hourly.csv"}
IN_ERCOT = {
    "timezone": "America/Chicago",
    "prices": ERCOT | {"column": "day_ahead_usd_per_mwh"},
    "market": {"imbalance_prices": ERCOT | {"column": "real_time_usd_per_mwh"}, "imbalance_delay_minutes": 0},
}
HELD_OUT = {
    "ERCOT solar": (
        "bid-solar-netherlands", "2024-02-15", "2024-12-30", IN_ERCOT | {"solar": ERCOT | {"column": "pv_kw"}},
    ),
    "ERCOT wind": (
        "bid-wind-two-price", "2024-02-15", "2024-12-30", IN_ERCOT | {"wind": ERCOT | {"column": "wind_kw"}},
    ),
    "German battery alone": ("bid-battery-germany", "2024-01-01", "2024-12-30", {}),
    "Dutch solar, 2023": ("bid-solar-netherlands", "2023-04-01", "2023-12-31", {}),
}  # fmt: skip
TUNED = {
    "bands": ("bid-bands", "2018-12-31", "2019-12-30", {}),
    "wind, two prices": ("bid-wind-two-price", "2019-12-31", "2020-12-29", {}),
    "Danish solar": ("bid-solar-denmark", "2024-03-03", "2025-03-02", {}),
    "Dutch solar": ("bid-solar-netherlands", "2024-01-01", "2024-12-30", {}),
    "Dutch, quarter hours, delay 30": (
        "bid-solar-netherlands", "2024-01-01", "2024-12-30", {"step_minutes": 15, "market.imbalance_delay_minutes": 30},
    ),
}  # fmt: skip
RUNS = HELD_OUT | TUNED
POLICIES = ("no-battery", "commit", "point-scheduled", "point-replanned", "firmwatt", "perfect")


def year(name):
    site, first, last, changes = RUNS[name]
    rivals = [each for each in POLICIES if each != "commit" or not changes]
    result = firmwatt.backtest_bid(firmwatt.Site.read(case(site), changes), first, last, compare=rivals)
    revenues = {each: record.revenue for each, record in result.policies.items()}
    gain = revenues["firmwatt"] / revenues["point-replanned"] - 1
    cells = [f"{revenues[each]:,.0f}" if each in revenues else "" for each in POLICIES]
    return name, *cells, f"{gain:+.1%}"


def main():
    header("case", *(f"`{name}`" for name in POLICIES), "beside re-planned")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for cells in pool.map(year, sys.argv[1:] or RUNS):
            row(*cells)


if __name__ == "__main__":
    main()
