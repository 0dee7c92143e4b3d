"""The sampled problem as one LP, written from the model's equations. The benchmarks use it too."""

import numpy as np

from firmwatt.solvers.builder import ModelBuilder


def extensive_lp(site, hours=1.0, bid_kw=None):
    """For a site of plain arrays, with a scenario table of solar. It minimises, so the revenue is minus its cost."""
    battery, market, grid, prices = site["battery"], site["market"], site["grid"], np.asarray(site["prices"])
    model, (count, steps), weight = ModelBuilder(), site["solar"].shape, market.get("cvar_weight", 0)
    shape, net_kw, start_kwh = (
        (count, steps),
        site["solar"] - site.get("load", 0),
        battery["initial_soc"] * battery["capacity_kwh"],
    )
    limits = -grid["import_limit_kw"], grid["export_limit_kw"]
    bid = model.columns(steps, *(limits if bid_kw is None else (bid_kw, bid_kw)))
    charge, discharge = (model.columns(shape, 0, battery["power_kw"]) for _ in range(2))
    curtailed, delivered = model.columns(shape, 0, site["solar"]), model.columns(shape, *limits)
    lowest = np.append(np.zeros(steps - 1), start_kwh)
    soc = np.hstack(
        [model.columns((count, 1), start_kwh, start_kwh), model.columns(shape, lowest, battery["capacity_kwh"])]
    )
    flows = (-hours * battery["charge_efficiency"], charge), (hours / battery["discharge_efficiency"], discharge)
    model.equations((1, soc[:, 1:]), (-1, soc[:, :-1]), *flows)
    model.equations((1, delivered), (1, curtailed), (1, charge), (-1, discharge), equal=net_kw)
    pay = [(-battery["discharge_cost_per_kwh"], discharge)]
    if "bands" in market:
        pay.append((prices, delivered))
        for band, before in zip(market["bands"], [{"penalty": 0}, *market["bands"]], strict=False):
            past = model.columns(shape)
            for sign in (1, -1):
                model.rows((1, past), (-sign, delivered), (sign, bid), lower=-band["beyond"] * market["plant_kw"])
            pay.append((-(band["penalty"] - before["penalty"]) * np.abs(prices), past))
    else:
        long, short = model.columns(shape), model.columns(shape)
        model.equations((1, delivered), (-1, bid), (-1, long), (1, short))
        pay += [(prices, bid), (np.asarray(market["long_prices"]), long), (-np.asarray(market["short_prices"]), short)]
    revenue = model.columns(count, -np.inf, cost=-(1 - weight) / count)
    model.add(model.equations((-1 / hours, revenue))[:, None], *pay)
    if weight:
        level, below = (
            model.columns(1, -np.inf, cost=-weight),
            model.columns(count, cost=weight / (market["cvar_share"] * count)),
        )
        model.rows((1, below), (1, revenue), (-1, level), lower=0)
    return model.highs()


def best_revenue(site, **more):
    highs = extensive_lp(site, **more)
    highs.run()
    return -highs.getObjectiveValue()


def random_site(seed, count=15, steps=24):
    rng = np.random.default_rng(seed)
    sun = np.maximum(np.sin((24 * np.arange(steps) / steps - 6) / 13 * np.pi), 0)
    prices = (
        0.06
        + 0.04 * np.cos(np.arange(steps) / steps * 4 * np.pi - 4)
        + rng.normal(0, 0.05 if seed % 2 else 0.005, steps)
    )
    bands = {"plant_kw": 1000, "bands": [{"beyond": 0.05, "penalty": 0.1}, {"beyond": 0.1, "penalty": 1}]}
    dual = {
        "long_prices": prices - rng.uniform(0.005, 0.03, steps),
        "short_prices": prices + rng.uniform(0.005, 0.04, steps),
    }
    cvar = {"cvar_weight": 0.6, "cvar_share": 0.2} if seed % 4 == 3 else {}
    clouds = rng.beta(3, 1.5, (count, 1)) * np.exp(0.15 * rng.normal(size=(count, steps)))
    return {
        "step_minutes": 1440 / steps,
        "solar": 900 * sun * clouds,
        **({"load": rng.uniform(0, 80, steps)} if seed % 5 == 2 else {}),
        "prices": prices,
        "grid": {"import_limit_kw": rng.choice([100.0, 500.0]), "export_limit_kw": rng.choice([600.0, 1500.0])},
        "battery": {
            "capacity_kwh": rng.uniform(200, 2000), "power_kw": rng.uniform(100, 600), "initial_soc": 0.3,
            "charge_efficiency": 0.95, "discharge_efficiency": 0.92, "discharge_cost_per_kwh": 0.005,
        },
        "market": (bands if seed % 3 == 1 else dual) | cvar,
    }  # fmt: skip
