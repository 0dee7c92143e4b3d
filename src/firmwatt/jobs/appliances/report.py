"""The report of `appliances`."""

from collections.abc import Collection, Iterator

import numpy as np

from firmwatt.jobs.appliances.job import costs_by_limit
from firmwatt.jobs.appliances.recurring import recurring
from firmwatt.jobs.appliances.result import ApplianceSchedule
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.rivals import method_key, plain_name
from firmwatt.report.wording import amount, describe_limit, describe_site, for_day, money, percent, solved_in, titled
from firmwatt.solvers.deadline import Deadline

_MEANINGS = (
    "The cost is that of energy and of waiting. All at once ignores the limit. The dashed line is the lower bound."
)
_MAIN_RIVALS = ("delay-a", "price-c", "unmanaged")


_REPEATS = (
    " An appliance that waits is not requested again meanwhile, so the kWh differ. The cost of waiting includes that "
    "energy at its usual price, so no policy saves by doing less."
)


def page(result: ApplianceSchedule) -> Page:
    home = result._home
    count = (
        "appliances",
        f"{len(home.names):,}, of {home.power_kw.sum():,.6g} kW in all. Load: {describe_limit(home.limit_kw)}.",
    )
    return Page(
        title=titled(result._context, f"appliance scheduling{for_day(home.time)}"),
        answer=_answer(result),
        figures=_figures(result),
        sections=_sections(result),
        inputs=[*describe_site(result, home.time, []), count],
        warnings=result.warnings,
        brief=_policy_table(result, (result.method, *_MAIN_RIVALS)),
    )


def _answer(result: ApplianceSchedule) -> str:
    ours_kw, free_kw = (result.policies[name].mean_peak_kw for name in (result.method, "unmanaged"))
    return (
        f"Scheduled this way, the appliances cost "
        f"{money(result.expected_cost, result._context.currency)} on average, with a mean peak of {amount(ours_kw)} "
        f"kW against {amount(free_kw)} kW unmanaged."
    )


def _figures(result: ApplianceSchedule) -> list[Figure]:
    ours, free_kw, currency = (
        result.policies[result.method],
        result.policies["unmanaged"].mean_peak_kw,
        result._context.currency,
    )
    proof = Figure(
        "Gap",
        percent(max(result.gap, 0.0), 2),
        f"no policy within the limit costs less than {money(result.lower_bound, currency)}",
    )
    if result.method == "exact":
        proof = Figure(
            "Gap",
            "none",
            f"the policy is optimal; pricing the limit gives a bound of {money(result.lower_bound, currency)}",
        )
    return [
        Figure(
            "Expected cost",
            money(result.expected_cost, currency),
            f"{amount(ours.low)} to {amount(ours.high)} in simulation",
        ),
        proof,
        Figure(
            "Peak reduction",
            percent(1 - ours.mean_peak_kw / free_kw if free_kw else 0.0),
            f"{amount(ours.energy_kwh)} kWh run, against {amount(result.policies['unmanaged'].energy_kwh)} unmanaged",
        ),
        solved_in(result),
    ]


def _policy_table(result: ApplianceSchedule, shown: Collection[str]) -> Table:
    like = abs(result.expected_cost)
    rows = [
        [
            plain_name(name),
            amount(each.mean_cost, like),
            f"{amount(each.extra_cost.mean, like)} \N{PLUS-MINUS SIGN} "
            f"{amount(each.extra_cost.high - each.extra_cost.mean, like)}",
            amount(each.mean_cost - each.energy_cost, like),
            amount(each.energy_kwh, result.policies["unmanaged"].energy_kwh),
            amount(each.mean_peak_kw),
        ]
        for name, each in sorted(result.policies.items(), key=lambda item: item[1].mean_cost)
        if name in shown
    ]
    return Table(["Policy", "Mean cost", "Over ours", "Of it, waiting", "kWh", "Mean peak kW"], rows)


def _sections(result: ApplianceSchedule) -> Iterator[Section]:
    home, currency = result._home, result._context.currency
    shown = (result.method, *_MAIN_RIVALS)
    chart = charts.ranking(
        {plain_name(name): each.mean_cost for name, each in result.policies.items() if name in shown},
        plain_name(result.method),
        f"mean cost, {currency}".strip(", "),
    )
    bound = {"type": "line", "x0": result.lower_bound, "x1": result.lower_bound, "yref": "paper", "y0": 0, "y1": 1}
    chart["layout"]["shapes"] = [{**bound, "line": {"color": charts.GREY, "dash": "dash", "width": 1.5}}]
    yield Section(
        "The policies side by side", _MEANINGS + _REPEATS * result._repeats, chart, _policy_table(result, shown)
    )
    colours = {result.method: charts.BLUE, "unmanaged": charts.ORANGE}
    traces = [charts.line(plain_name(name), load_kw, colours[name]) for name, load_kw in result._loads_kw.items()]
    traces.insert(0, {**charts.line("price", home.price_per_kwh, charts.GREY, 1, dash="dot"), "yaxis": "y2"})
    axis = {
        "overlaying": "y",
        "side": "right",
        "showgrid": False,
        "title": {"text": f"{currency} per kWh"},
        "automargin": True,
        "tickmode": "auto",
        "zeroline": False,
    }
    yield Section("The mean load over the price", chart=charts.over_steps(home.time, traces, "kW", 320, yaxis2=axis))
    free_kw, deadline = result.policies["unmanaged"].mean_peak_kw, Deadline(result._time_limit_seconds / 2)
    limits_kw, costs, bounds = costs_by_limit(
        recurring(home) if result._repeats else home, free_kw, result.seed, deadline
    ).T
    traces = [
        charts.curve("our policy", limits_kw, costs, charts.BLUE),
        charts.curve("lower bound", limits_kw, bounds, charts.GREY, dash="dash"),
    ]
    if len(limits_kw) > 1:
        chart = charts.over_values(traces, "limit, kW", currency or "cost")
        yield Section("Cost against the power limit", "With the same limit in every step.", chart)
    rows = [
        [name, f"{kw:,.4g}", str(steps), f"{np.mean(delay):.3g}", f"{np.mean(late):.3g}"]
        for name, kw, steps, delay, late in zip(
            home.names, home.power_kw, home.max_delay_steps, home.delay_cost.T, home.late_cost.T, strict=True
        )
    ]
    yield Section(
        "Every method", method_key(result.policies), table=_policy_table(result, result.policies), is_folded=True
    )
    yield Section(
        "The appliances",
        table=Table(["Name", "kW", "Steps it may wait", "Delay cost", "Late cost"], rows),
        is_folded=True,
    )
