"""The report of `feedin`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from firmwatt.jobs.feedin.day import DayResult
from firmwatt.jobs.feedin.policy import Thresholds
from firmwatt.jobs.feedin.result import FeedinPlan, settlement_of
from firmwatt.jobs.feedin.terms import Terms
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.wording import amount, describe_limit, describe_site, for_day, money, percent, solved_in, titled

_PLANS = {
    "perfect": "Perfect foresight",
    "forecast-plan": "Following the plan for the forecast",
    "no-battery": "No battery",
}


def page(result: FeedinPlan) -> Page:
    terms, last = result._days[0].terms, result._days[-1].terms.time.start
    period = for_day(terms.time) if len(result._days) == 1 else f" from {terms.time.start:%Y-%m-%d} to {last:%Y-%m-%d}"
    return Page(
        title=titled(result._context, f"feed-in{period}"),
        answer=_answer(result),
        figures=_figures(result),
        sections=filter(None, _sections(result)),
        inputs=[*describe_site(result, terms.time, [terms.battery]), ("grid", _describe(terms))],
        warnings=result.warnings,
        brief=_plan_table(result),
    )


def _describe(terms: Terms) -> str:
    text, rules, minutes = f"Sales: {describe_limit(terms.export_limit_kw)}.", terms.rules, terms.time.step_minutes
    if rules is None:
        return text
    forfeit = f"forfeits {rules.forfeit_steps * minutes:g} minutes' pay"
    return (
        f"{text} Ramps of up to {rules.ramp_kw:,.6g} kW a step, and a plateau of at least "
        f"{rules.plateau_steps * minutes / 60:g} hours within {rules.band_kw:,.6g} kW of a reference of up to "
        f"{rules.max_reference_kw:,.6g} kW. A breach "
        f"{forfeit if rules.penalty_per_kw is None else f'costs {rules.penalty_per_kw:g} per kW'}."
    )


def _answer(result: FeedinPlan) -> str:
    currency, first, gain = result._context.currency, result._days[0], result.revenue - result.baselines["no-battery"]
    verb = "is expected to earn" if not first.is_real else "earned" if result.method == "dp" else "earns"
    subject = f"Over {len(result._days):,} days the plant" if len(result._days) > 1 else "The plant"
    if first.shape and len(result._days) == 1:
        labels = first.terms.time.labels()
        subject = (
            f"With a plateau of {amount(first.shape.reference_kw)} kW from {labels[first.shape.first]} to "
            f"{labels[first.shape.past_last]}, the plant"
        )
    return (
        f"{subject} {verb} {money(result.revenue, currency)}: {money(abs(gain), currency)} "
        f"{'more' if gain >= 0 else 'less'} than with no battery."
    )


def _figures(result: FeedinPlan) -> list[Figure]:
    currency, days, bare = result._context.currency, result._days, result.baselines["no-battery"]
    paid_kwh = sum(day.terms.time.step_hours * settlement_of(day).paid_kw.sum() for day in days)
    solar_kwh = sum(day.terms.time.step_hours * day.solar_kw.sum() for day in days)
    proof = Figure(
        "Proved gap", percent(result.gap, 2), f"no plan earns more than {money(result.upper_bound, currency)}"
    )
    if result.method == "dp":
        perfect = result.baselines.get("perfect", result.upper_bound)
        earns = "earns" if "perfect" in result.baselines else "earns at most"
        proof = Figure(
            "Share of perfect foresight",
            percent(result.revenue / perfect) if perfect > 0 else "none to gain",
            f"which {earns} {money(perfect, currency)}",
        )
    energy = (
        f"{amount(paid_kwh)} kWh paid, of {amount(solar_kwh)} kWh of solar"
        if days[0].is_real
        else "the mean of simulated days"
    )
    return [
        Figure("Revenue", money(result.revenue, currency), energy),
        Figure(
            "Gain over no battery",
            percent(result.revenue / bare - 1) if bare > 0 else money(result.revenue - bare, currency),
        ),
        proof,
        solved_in(result),
    ]


def _plan_table(result: FeedinPlan) -> Table:
    plans = {"This policy" if result.method == "dp" else "This plan": result.revenue}
    plans |= {_PLANS[name]: revenue for name, revenue in result.baselines.items()}
    return Table(
        ["Plan", "Revenue"],
        [
            [name, money(plans[name], result._context.currency)]
            for name in sorted(plans, key=plans.__getitem__, reverse=True)
        ],
    )


def _sections(result: FeedinPlan) -> Iterator[Section | None]:
    day, currency = max(result._days, key=lambda each: each.upper_bound - each.revenue), result._context.currency
    if len(result._days) > 1:
        yield _by_day(result)
    yield _feed_in(
        day,
        "The feed-in"
        if len(result._days) == 1
        else f"The day furthest from its bound: {day.terms.time.start:%Y-%m-%d}",
    )
    yield Section("What the battery gains", table=_plan_table(result))
    yield charts.soc_section(day.terms.time, day.terms.battery, day.run.soc_kwh[0])
    if isinstance(day.policy, Thresholds) and result.method == "dp":
        traces = [
            charts.line("sell down to", day.policy.sell_down_to_kwh, charts.BLUE),
            charts.line("store up to", day.policy.store_up_to_kwh, charts.GREEN, dash="dot"),
        ]
        text = (
            "Below the lower state of charge, store the solar. Above the upper one, sell from the battery. With no "
            "losses they coincide."
        )
        yield Section("The thresholds", text, charts.over_steps(day.terms.time, traces, "kWh"))
    if np.ptp(day.terms.price_per_kwh):
        yield Section(
            "Prices",
            chart=charts.over_steps(
                day.terms.time, [charts.line("price", day.terms.price_per_kwh, charts.GREY)], f"{currency} per kWh", 200
            ),
        )


def _by_day(result: FeedinPlan) -> Section:
    dates = [f"{day.terms.time.start:%Y-%m-%d}" for day in result._days]
    traces = [charts.bars("revenue", dates, [day.revenue for day in result._days], charts.BLUE)]
    for name, colour in zip(result.baselines, charts.COLOURS[1:], strict=False):
        dots = charts.bars(_PLANS[name].lower(), dates, [day.baselines[name] for day in result._days], colour)
        traces.append({**dots, "type": "scatter", "mode": "markers"})
    return Section(
        "Day by day",
        "Each day starts at the initial state of charge.",
        charts.chart(traces, result._context.currency or "revenue", 340),
    )


def _feed_in(day: DayResult, title: str) -> Section:
    settlement, time, layout = settlement_of(day), day.terms.time, dict[str, Any]()
    traces = [] if day.solar_fan_kw is None else charts.fan("scenario", day.solar_fan_kw, charts.GREY)[:2]
    traces += [
        {**charts.line("paid", settlement.paid_kw, charts.BLUE, 1), "fill": "tozeroy"},
        charts.line("solar", day.solar_kw, charts.ORANGE, 1.5),
    ]
    text = "" if day.is_real else "The solar is not known yet, so this is the policy on a middling scenario. "
    if day.shape:
        breaches = np.flatnonzero(settlement.breached)
        traces.append(charts.line("profile", settlement.profile_kw, "#1c2733", 1.5, dash="dot"))
        if len(breaches):
            marks = charts.curve("breach", breaches + 0.5, settlement.profile_kw[breaches], charts.RED)
            traces.append({**marks, "mode": "markers", "marker": {"symbol": "x", "size": 8, "color": charts.RED}})
        edges = (0, day.shape.first, day.shape.past_last, time.steps)
        layout["shapes"] = [
            {
                "type": "rect",
                "x0": start,
                "x1": end,
                "yref": "paper",
                "y0": 0,
                "y1": 1,
                "layer": "below",
                "line": {"width": 0},
                "fillcolor": colour,
                "opacity": 0.1,
                "label": {"text": name, "textposition": "top center"},
            }
            for start, end, name, colour in zip(
                edges,
                edges[1:],
                ("ramp-up", "plateau", "ramp-down"),
                (charts.GREY, charts.GREEN, charts.GREY),
                strict=False,
            )
        ]
        text += f"{len(breaches)} steps are in breach, and are marked." if len(breaches) else "No step is in breach."
    return Section(title, text, charts.over_steps(time, traces, "kW", 380, **layout))
