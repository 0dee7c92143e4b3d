"""The controller on real homes for a year, and how long it takes."""

import firmwatt
from benchmarks.instances import SHARED, case
from benchmarks.measure import header, in_fresh_process, peak_megabytes, row, timed

YEAR = "2023-09-01", "2024-07-26"


def home(number, name="dispatch-home", **changes):
    path = SHARED / f"data/homes/home_{number}_hourly.csv"
    return firmwatt.Site.read(case(name), {"load.file": path, "solar.file": path, **changes})


def year_alone():
    return timed(lambda: firmwatt.backtest_dispatch(home(1), *YEAR))[1], peak_megabytes()


def main():
    names = ("none", "self-consumption", "point-forecast", "firmwatt", "perfect")
    header("home", *(f"`{name}`" for name in names))
    for number in (1, 2, 3):
        found = firmwatt.backtest_dispatch(home(number), *YEAR, compare=["point-forecast"]).policies
        row(number, *(f"{found[name].cost:,.1f} ({found[name].captured_share:.1%})" for name in names))
    car = firmwatt.backtest_dispatch(case("dispatch-home-car"), *YEAR)
    print(
        "\nWith the car:",
        {name: round(each.cost, 1) for name, each in car.policies.items()},
        car.summary()["needs_missed"],
        "missed",
    )
    bench = firmwatt.backtest_dispatch(case("dispatch-solar-home-bench"), "2011-11-29", "2011-12-28")
    print("Solar home bench, a day:", {name: round(each.cost / 30, 4) for name, each in bench.policies.items()})
    state = firmwatt.State(needs_kwh={"car": 30}, deadlines={"car": "07:00"})
    for minutes, site, given in (
        (15, home(1, step_minutes=15), None),
        (5, home(1, "dispatch-home-car", step_minutes=5), state),
    ):
        seconds = min(timed(firmwatt.dispatch, site, at="2024-03-05T19:10", state=given)[1] for _ in range(3))
        print(f"A plan in steps of {minutes} minutes: {seconds:.2f} s")
    print("A year of hours in a fresh process: {:.1f} s and {:.0f} MB".format(*in_fresh_process(year_alone)))


if __name__ == "__main__":
    main()
