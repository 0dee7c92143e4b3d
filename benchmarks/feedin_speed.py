"""The feed-in MIP on 20 days of five-minute steps, beside the thesis's big-M models A and B on HiGHS."""

import argparse
import datetime as dt

import numpy as np

import firmwatt
from benchmarks.instances import case
from benchmarks.measure import header, row, timed
from firmwatt.jobs.feedin.day import known_solar_kw, terms_of
from firmwatt.jobs.feedin.known import plan_known
from firmwatt.model.horizon import horizon_of
from firmwatt.solvers.builder import ModelBuilder, solve_mip
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.storage import add_battery

DAYS = [dt.date(2016, 1, 10) + dt.timedelta(days=18 * number) for number in range(20)]
GAP, BIG_KW, EPSILON_KW = 1e-3, 1000, 1e-3


def thesis_model(terms, solar_kw, name):
    """(4.1) to (4.29), with the step length in the ramp limit and the indexes of 4.23, 4.24 and 4.27 repaired."""
    model, rules, steps = ModelBuilder(), terms.rules, len(solar_kw)
    flows, used = add_battery(model, terms.battery, (steps,), terms.time.step_hours), model.columns(steps, 0, solar_kw)
    paid, profile = model.columns(steps, cost=-terms.time.step_hours), model.columns(steps)
    short, reference = model.columns(steps, -np.inf), model.columns(1, 0, rules.max_reference_kw)
    rising, level, falling, kept = model.columns((4, steps), 0, 1, is_integer=True)
    change, climbs = (
        [(1, profile), (-1, np.append(model.columns(1, 0, 0), profile[:-1]))],
        np.append(rising[0], rising[:-1]),
    )
    for sign, phase, low_kw, high_kw in ((1, climbs, 0, rules.ramp_kw), (-1, falling, 0, rules.ramp_kw)):
        signed = [(sign * factor, columns) for factor, columns in change]
        model.rows(*signed, (BIG_KW, phase), upper=high_kw + BIG_KW)
        model.rows(*signed, (-BIG_KW, phase), lower=low_kw - BIG_KW)
    model.rows((1, profile), (-1, reference), upper=rules.band_kw)
    model.rows((1, profile), (-1, reference), (-BIG_KW, level), lower=-rules.band_kw - BIG_KW)
    model.equations((1, profile), (-1, short), (-1, used), (-1, flows.discharge), (1, flows.charge))
    model.equations((1, rising), (1, level), (1, falling), equal=1)
    model.equations((1, np.array([rising[0], falling[-1]])), equal=1)
    model.rows((1, rising[:-1]), (-1, rising[1:]), lower=0)
    model.rows((1, falling[1:]), (-1, falling[:-1]), lower=0)
    model.add(model.rows(lower=rules.plateau_steps), (1, level))
    for phases in (rising, [rising, level]):
        model.add(model.equations((-rules.switch_steps, model.columns(1, is_integer=True))), (1, np.array(phases)))
    slack_kw = EPSILON_KW if name == "B" else 0.0
    for sign in (1, -1):
        model.rows((sign, short), (BIG_KW - slack_kw, kept), upper=BIG_KW + EPSILON_KW - slack_kw)
    if name == "A":
        is_short = model.columns(steps, 0, 1, is_integer=True)
        model.rows((1, short), (-BIG_KW, is_short), (BIG_KW, kept), lower=EPSILON_KW - BIG_KW)
        model.rows((1, short), (-BIG_KW, is_short), (-BIG_KW, kept), upper=-EPSILON_KW)
        model.rows((1, is_short), (1, kept), upper=1)
    model.rows((1, paid), (-1, profile), (1, short), upper=0)
    forfeits = model.rows((-BIG_KW * rules.forfeit_steps, kept), upper=0)
    for ahead in range(rules.forfeit_steps):
        model.add(forfeits[: steps - ahead], (1, paid[ahead:]))
    return model


def ours(terms, solar_kw, limit_seconds):
    plan = plan_known(terms, solar_kw, GAP, Deadline(60))
    return plan.revenue, plan.upper_bound


def by_thesis(name):
    def solve(terms, solar_kw, limit_seconds):
        highs = thesis_model(terms, solar_kw, name).highs()
        values, lowest = solve_mip(highs, GAP, limit_seconds)
        return 0.0 if values is None else -highs.getObjectiveValue(), -lowest

    return solve


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=20, help="seconds a day for the thesis's models")
    limit_seconds, site = parser.parse_args().limit, firmwatt.Site.read(case("feedin-rules"))._data
    days = [
        (terms_of(site, horizon), known_solar_kw(site, horizon)[0])
        for horizon in (horizon_of(site, day) for day in DAYS)
    ]
    means = {}
    header("model", "mean paid kWh", "days proved to 0.1 %", "mean seconds", "worst", "times ours")
    for name, solve in (("ours", ours), ("thesis A", by_thesis("A")), ("thesis B", by_thesis("B"))):
        found, seconds = zip(*(timed(solve, *day, limit_seconds) for day in days), strict=True)
        (paid_kwh, bound_kwh), mean = np.array(found).T, np.mean(seconds)
        means[name], proved = mean, int((paid_kwh >= (1 - GAP - 1e-6) * bound_kwh).sum())
        row(
            name,
            f"{paid_kwh.mean():,.1f}",
            proved,
            f"{mean:.1f}",
            f"{max(seconds):.1f}",
            f"{'over ' * (proved < len(days))}{mean / means['ours']:.0f}",
        )


if __name__ == "__main__":
    main()
