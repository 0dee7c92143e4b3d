"""The index policy on 160 generated instances and on small ones, and the simulator's speed."""

import numpy as np

import firmwatt
from benchmarks.measure import header, row, timed
from firmwatt.jobs.appliances.bound import lower_bound
from firmwatt.jobs.appliances.household import household_of
from firmwatt.jobs.appliances.job import _solve
from firmwatt.jobs.appliances.policy import RULES
from firmwatt.jobs.appliances.simulation import simulate
from firmwatt.solvers.deadline import Deadline
from tests.jobs.appliances.homes import random_home

NAMES = ("index", *RULES[:-1])
LIMIT_SHARES = (1, 2 / 3, 1 / 3)
WITHIN = (0.0, 0.01, 0.05, 0.1, 0.25)


def generated(count, limit_share, seed):
    return household_of(
        firmwatt.Site(appliances={"generate": count, "limit_share": limit_share, "days": 5})._data, None, seed
    )


def policy_for(home, name):
    return _solve(home, name, 0, Deadline(600))[0]


def study():
    homes = [
        generated(int(count), LIMIT_SHARES[seed % 3], seed) for seed, count in enumerate(np.linspace(30, 150, 160))
    ]
    costs = np.array([[simulate(policy_for(home, name), 400, 7).cost.mean() for name in NAMES] for home in homes])
    bounds = np.array([lower_bound(home, Deadline(600))[0] for home in homes])
    gaps, excesses = costs / bounds[:, None] - 1, costs / costs.min(axis=1, keepdims=True) - 1
    header(
        "policy",
        "mean cost",
        "mean gap to the bound",
        *(f"within {share:.0%}" if share else "best" for share in WITHIN),
    )
    for at, name in enumerate(NAMES):
        row(
            f"`{name}`",
            f"{costs[:, at].mean():.2f}",
            f"{gaps[:, at].mean():.1%}",
            *(f"{(excesses[:, at] <= share).mean():.0%}" for share in WITHIN),
        )
    print(f"\nThe best of the thesis's policies on each instance: {costs[:, 1:].min(axis=1).mean():.2f}.")
    print(
        "The gap of index by limit share:",
        {f"{share:.2f}": f"{gaps[at::3, 0].mean():.1%}" for at, share in enumerate(LIMIT_SHARES)},
    )
    print(f"Its median gap: {np.median(gaps[:, 0]):.1%}.\n")


def small():
    names, excesses = ("index", "adp", "price-c"), []
    for home in map(random_home, range(200, 230)):
        exact, *others = (simulate(policy_for(home, name), 20_000, 7).cost.mean() for name in ("exact", *names))
        excesses.append(np.array(others) / exact - 1)
    for name, mean, worst in zip(names, np.mean(excesses, axis=0), np.max(excesses, axis=0), strict=True):
        print(f"On 30 small instances, {name} costs {mean:.1%} more than exact on average, and {worst:.1%} at worst.")


def in_plain_python(home, runs):
    """The peer: the rule `delay-b`, as one would write it with no compiler."""
    rng, power_kw = np.random.default_rng(0), home.power_kw.tolist()
    for _ in range(runs):
        running, waiting = set(), set()
        for step, luck in enumerate(rng.random(home.delay_cost.shape).tolist()):
            room_kw, idle = (
                home.limit_kw[step] - sum(power_kw[each] for each in running),
                set(range(len(luck))) - running - waiting,
            )
            for each in sorted(waiting, key=lambda each, step=step: -home.delay_cost[step, each]):
                if power_kw[each] <= room_kw:
                    room_kw -= power_kw[each]
                    running.add(each)
            waiting = waiting - running | {each for each in idle if luck[each] < home.request_probability[step, each]}
            running = {each for each in running if luck[each] >= home.finish_probability[step, each]}


def speed():
    home = generated(150, 1 / 3, 0)
    peer = 500 * timed(in_plain_python, home, 20)[1]
    header("policy", "ready in, s", "10,000 runs, s", "times plain Python", "a decision with all 150 waiting, ms")
    for name in ("index", "price-c"):
        policy, ready = timed(policy_for, home, name)
        seconds, state = (
            timed(simulate, policy, 10_000, 0)[1],
            firmwatt.State(step=18, waiting=dict.fromkeys(home.names, 8)),
        )
        decision = np.median([timed(policy.act, state)[1] for _ in range(200)])
        row(f"`{name}`", f"{ready:.2f}", f"{seconds:.1f}", f"{peer / seconds:.0f}", f"{1e3 * decision:.2f}")


if __name__ == "__main__":
    small()
    study()
    speed()
