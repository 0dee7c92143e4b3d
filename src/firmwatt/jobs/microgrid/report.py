"""The report of `microgrid`."""

from collections.abc import Iterator

import numpy as np

from firmwatt.jobs.microgrid.result import OURS, MicrogridPlan
from firmwatt.model.battery import battery_names
from firmwatt.model.result import FAN_PERCENTILES
from firmwatt.report import charts
from firmwatt.report.network import line_sections, voltage_section
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.rivals import plain_name
from firmwatt.report.wording import (
    amount,
    describe_grid,
    describe_site,
    for_day,
    money,
    percent,
    solved_in,
    titled,
)

_MEANINGS = (
    "Buy low, sell high charges below the mean price and discharges above it. The re-planned forecast is the mean of "
    "the rest of the day. Those two and perfect foresight have our capacities, and pay for them."
)


def page(result: MicrogridPlan) -> Page:
    grid, outcomes = result._grid, result._outcomes
    limits = describe_grid(grid.import_limit_kw, grid.export_limit_kw)
    uncertainty = (
        f"{outcomes.nodes.shape[1]} for each step. From step to step, {percent(outcomes.memory.persistence.max(), 0)} "
        f"of the load's error persists, and {percent(outcomes.price_persistence, 0)} of the price's."
    )
    return Page(
        title=titled(result._context, f"microgrid operation{for_day(grid.time)}"),
        answer=_answer(result),
        figures=_figures(result),
        sections=filter(None, _sections(result)),
        inputs=[*describe_site(result, grid.time, grid.batteries), limits, ("outcomes", uncertainty)],
        warnings=result.warnings,
        brief=_cost_table(result),
    )


def _answer(result: MicrogridPlan) -> str:
    currency, total_kwh = result._context.currency, result.capacity_kwh.sum()
    cost = money(result.simulated_cost.mean, currency)
    if total_kwh < 1e-6:
        reason = "No battery is worth its cost" if result._grid.batteries else "There is no battery"
        return f"{reason}, and the expected cost is {cost}."
    return (
        f"With {amount(total_kwh)} kWh of storage the expected cost is {cost}, against "
        f"{money(result.baselines['no-battery'], currency)} with none."
    )


def _figures(result: MicrogridPlan) -> list[Figure]:
    cost, currency = result.simulated_cost, result._context.currency
    spread = f"{money(cost.low, '')} to {money(cost.high, '')}, on {len(result._run.cost):,} simulated days"
    if result.fresh_cost:
        spread += f"; {money(result.fresh_cost.mean, '')} on fresh draws"
    return [
        Figure("Expected cost", money(cost.mean, currency), spread),
        Figure(
            "Gap", percent(max(result.gap, 0.0), 2), f"no policy costs less than {money(result.lower_bound, currency)}"
        ),
        Figure(
            "Capacity",
            f"{amount(result.capacity_kwh.sum())} kWh",
            " + ".join(map(amount, result.capacity_kwh)) * (len(result.capacity_kwh) > 1),
        ),
        solved_in(result, f"{len(result._training.bounds):,} iterations"),
    ]


def _cost_table(result: MicrogridPlan) -> Table:
    columns = {"Expected cost": {OURS: result.simulated_cost.mean, **result.baselines}}
    if real := result.real_days:
        columns[f"On {real.days} real day{'s' * (real.days > 1)}"] = {OURS: real.cost, **real.baselines}
    names = sorted(columns["Expected cost"], key=columns["Expected cost"].__getitem__)
    return Table(
        ["Policy", *columns],
        [[plain_name(name), *(money(costs[name], "") for costs in columns.values())] for name in names],
    )


def _sections(result: MicrogridPlan) -> Iterator[Section | None]:
    grid, run, currency = result._grid, result._run, result._context.currency
    traces = [
        charts.line(plain_name(name), np.append(0.0, costs), colour, 3 if name == OURS else 1.5, is_stepped=False)
        for (name, costs), colour in zip(result._cumulative.items(), charts.COLOURS, strict=False)
        if name != "perfect"
    ]
    yield Section(
        "The cost as the day goes on",
        _MEANINGS,
        charts.over_steps(grid.time, traces, currency or "cost", 340),
        _cost_table(result),
    )
    purchases = charts.fan("purchase", np.percentile(run.grid_kw, FAN_PERCENTILES, axis=0), charts.BLUE)
    yield Section(
        "Purchases", "Over the simulated days. Below zero is a sale.", charts.over_steps(grid.time, purchases, "kW")
    )
    for at, name in enumerate(battery_names(len(grid.batteries))):
        socs_kwh = np.percentile(run.soc_kwh[..., at], FAN_PERCENTILES, axis=0)
        yield charts.soc_section(grid.time, grid.batteries[at], socs_kwh, name=name)
    prices = charts.fan("price", np.percentile(result._outcomes.price_per_kwh, FAN_PERCENTILES, axis=1), charts.GREY)
    yield Section("Prices", chart=charts.over_steps(grid.time, prices, f"{currency} per kWh", 220))
    yield _bounds(result)
    if grid.network.voltage_kv:
        yield voltage_section(grid.network, grid.voltages(*result._flows))
    yield from line_sections(grid.network, result._flows[0])


def _bounds(result: MicrogridPlan) -> Section:
    training, cost = result._training, result.simulated_cost.mean
    iterations = np.arange(1, len(training.bounds) + 1)
    traces = [
        charts.curve("lower bound", iterations, training.bounds, charts.BLUE, False),
        {
            **charts.curve(
                "cost at a stopping test", list(training.costs), list(training.costs.values()), charts.ORANGE
            ),
            "mode": "markers",
        },
        charts.curve("simulated cost", iterations[[0, -1]], [cost, cost], charts.GREY, False, dash="dash"),
    ]
    shown = [*training.bounds[min(3, len(iterations) - 1) :], *training.costs.values(), cost]
    margin = 0.1 * np.ptp(shown) + 1e-4 * abs(cost) + 1e-9
    text = f"The bound rises as cuts are added. Training took {training.solves:,} small linear programs."
    if result.method in ("two-stage", "extensive"):
        text += f" It was for the capacities that {result.method} had chosen."
    axis = {"range": [min(shown) - margin, max(shown) + margin]}
    return Section(
        "Bounds by iteration",
        text,
        charts.over_values(traces, "iteration", result._context.currency or "cost", yaxis=axis),
        is_folded=True,
    )
