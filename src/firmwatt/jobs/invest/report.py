"""The report of `invest`."""

from collections.abc import Iterator, Sequence

import numpy as np

from firmwatt.jobs.invest.result import Candidate, Investment
from firmwatt.report import charts
from firmwatt.report.page import Chart, Figure, Page, Section, Table
from firmwatt.report.wording import describe_battery, percent, target, titled


def page(result: Investment) -> Page:
    return Page(
        title=titled(result._context, "which battery pays"),
        answer=_answer(result),
        figures=_figures(result),
        sections=_sections(result),
        inputs=[*result._context.inputs, *_assumptions(result)],
        warnings=result.warnings,
        brief=_beside_foresight(result),
    )


def _whole(value: float, currency: str = "") -> str:
    return f"{round(value):,} {currency}".strip()


def _size(capacity_kwh: float, power_kw: float) -> str:
    return f"{capacity_kwh:,.10g} kWh, {power_kw:,.10g} kW" if capacity_kwh else "none"


def _answer(result: Investment) -> str:
    currency, years = result._context.currency, result._finance.settings.years
    solar = f"{result.added_solar_kw:,.10g} kW more solar" * bool(result.added_solar_kw)
    price = result.break_even_cost_per_kwh
    would = f"at {_whole(price, currency)} a kWh or less" if price >= 1 else "only if its other costs fell too"
    worth = (
        f"It costs {_whole(result.capital_cost, currency)}, saves {_whole(result.first_year_saving, currency)} in its "
        f"first year, and is worth {_whole(result.npv, currency)} over {years} years"
    )
    if not result.capacity_kwh:
        return f"No battery pays here. One would {would}." + f" Buy {solar}. {worth}." * bool(solar)
    battery = (
        f"battery of {result.capacity_kwh:,.10g} kWh and {result.power_kw:,.10g} kW{', with ' * bool(solar)}{solar}"
    )
    if result.npv < 0:
        return f"A {battery} does not pay. {worth}. It would pay {would}."
    return f"Buy a {battery}. {worth}{f', likely {_range(result)}' * bool(_range(result))}."


def _range(result: Investment) -> str:
    if result.npv_low is None or result.npv_high is None or result.npv_high - result.npv_low < 1:
        return ""
    return f"{_whole(result.npv_low)} to {_whole(result.npv_high)}"


def _figures(result: Investment) -> list[Figure]:
    currency, settings = result._context.currency, result._finance.settings
    price = f"against {_whole(settings.battery_cost_per_kwh or 0, currency)}"
    common = [
        Figure("Break-even price", f"{_whole(result.break_even_cost_per_kwh, currency)} a kWh", price),
        Figure("Replayed", f"{len(result.candidates)} sizes", f"from {result.first_day} to {result.last_day}"),
    ]
    if not result.capital_cost:
        return [Figure("Battery", "none"), *common]
    payback = "never" if result.payback_years is None else f"{result.payback_years:.1f} years"
    return [
        Figure("Battery", _size(result.capacity_kwh, result.power_kw), f"{result.cycles_per_year:,.0f} cycles a year"),
        Figure("Net present value", _whole(result.npv, currency), _range(result)),
        Figure("Payback", payback, "undiscounted"),
        Figure(
            "Rate of return",
            "none" if result.irr is None else percent(result.irr),
            f"against {target(settings.discount_rate)}",
        ),
        *common,
    ]


def _sections(result: Investment) -> Iterator[Section]:
    currency = result._context.currency
    yield Section(
        "What each size is worth",
        "The net present value. Dots were replayed on your data, and the rest is interpolated between them.",
        _map(result),
    )
    if result.capital_cost:
        yield _cash_flows(result)
        months = result._savings
        bars = [
            charts.bars(str(part), list(months.index), months[part], colour)
            for part, colour in zip(months, charts.COLOURS, strict=False)
            if months[part].any()
        ]
        parts = ", ".join(f"{part} {_whole(total, currency)}" for part, total in months.sum().items())
        chart = charts.chart(bars, f"saving, {currency}".strip(", "), barmode="relative", xaxis={"type": "category"})
        yield Section(
            "Where the saving comes from",
            f"In the first year: {parts}. The replayed months are scaled to add up to a year.",
            chart,
        )
    if result.capacity_kwh and result._finance.ageing:
        bars = [
            charts.bars(
                "health", [str(year) for year in range(1, len(result.health) + 1)], 100 * result.health, charts.GREEN
            )
        ]
        text = "Its capacity as each year begins. Each year's saving is that at its mean capacity in that year."
        yield Section("The battery's health", text, charts.chart(bars, "% of new", xaxis={"title": {"text": "year"}}))
    yield Section(
        "Beside sizing with perfect foresight",
        "Most tools size a battery as if the year were known and the battery never aged. No controller earns that.",
        table=_beside_foresight(result),
    )
    rows = [
        [
            _size(each.capacity_kwh, each.power_kw),
            f"{each.solar_kw:,.10g}",
            _whole(each.first_year_saving),
            _whole(each.npv),
        ]
        for each in result.candidates
    ]
    yield Section(
        "Every size that was replayed",
        table=Table(["Battery", "Solar, kW", "First year's saving", "NPV"], rows),
        is_folded=True,
    )


def _map(result: Investment) -> Chart:
    capacities_kwh, powers_kw, npvs = result._map
    if min(npvs.shape) == 1:
        across, title = (capacities_kwh, "capacity, kWh") if len(powers_kw) == 1 else (powers_kw, "power, kW")
        return charts.over_values(
            [charts.curve("NPV", across, npvs.ravel(), charts.BLUE, npvs.size == 1)], title, "NPV"
        )
    surface = {
        "type": "contour", "x": charts.rounded(capacities_kwh), "y": charts.rounded(powers_kw), "name": "NPV",
        "z": [charts.rounded(row) for row in npvs], "colorscale": [[0, "#fff3d6"], [1, "#56b4e9"]], "showscale": False,
        "contours": {"showlabels": True}, "line": {"color": charts.GREY}, "showlegend": False,
        "hovertemplate": "%{x:,.3~r} kWh, %{y:,.3~r} kW: %{z:,.0f}<extra></extra>",
    }  # fmt: skip
    marks: list[tuple[str, Sequence[Candidate | Investment], str, int]] = [
        ("replayed", result.candidates, charts.GREY, 7),
        ("chosen", [result] * bool(result.capacity_kwh), charts.RED, 14),
    ]
    dots = [
        {
            "name": name,
            "mode": "markers",
            "x": [each.capacity_kwh for each in sizes],
            "y": [each.power_kw for each in sizes],
            "marker": {"color": colour, "size": size},
        }
        for name, sizes, colour, size in marks
    ]
    return charts.over_values([surface, *dots], "capacity, kWh", "power, kW", hovermode="closest")


def _cash_flows(result: Investment) -> Section:
    years, flows = result._years, result.cash_flows
    numbers = np.arange(len(flows))
    traces = [
        {**charts.bars("in the year", [], flows, charts.BLUE), "x": numbers.tolist()},
        charts.curve("so far", numbers, flows.cumsum(), charts.ORANGE),
    ]
    columns = np.column_stack([years.savings, years.upkeep, years.purchases, years.residual, flows, flows.cumsum()])
    table = Table(
        ["Year", "Saving", "Upkeep", "Purchases", "Residual value", "Cash flow", "So far"],
        [[str(year), *map(_whole, row)] for year, row in enumerate(columns)],
    )
    return Section(
        "Cash flows",
        "Undiscounted, and before tax and financing.",
        charts.over_values(traces, "year", result._context.currency),
        table,
    )


def _beside_foresight(result: Investment) -> Table:
    rival = result.perfect_foresight
    theirs = _size(rival.capacity_kwh, rival.power_kw)
    rows = [
        ("firmwatt", _size(result.capacity_kwh, result.power_kw), result.first_year_saving, result.npv),
        ("perfect foresight claims", theirs, rival.first_year_saving, rival.npv),
        ("and would really get", theirs, rival.first_year_saving_with_controller, rival.npv_with_controller),
    ]
    cells = [[name, size, _whole(saving), _whole(npv)] for name, size, saving, npv in rows]
    return Table(["Sizing", "Battery", "First year's saving", "NPV"], cells, text_columns=2)


def _assumptions(result: Investment) -> list[tuple[str, str]]:
    settings, ageing, currency = result._finance.settings, result._finance.ageing, result._context.currency
    costs = (
        f"{_whole(settings.battery_cost_per_kwh or 0, currency)} a kWh, {_whole(settings.battery_cost_per_kw)} a kW "
        "and "
        f"{_whole(settings.battery_fixed_cost)} fixed. An incentive pays {target(settings.incentive_share)} of the "
        f"capital cost, and upkeep takes {target(settings.upkeep_share)} of it a year."
    )
    costs += f" Solar costs {_whole(settings.solar_cost_per_kw)} a kW." if settings.solar_cost_per_kw else ""
    found = [
        (
            "battery" if result.capacity_kwh else "best battery tried",
            describe_battery(result._battery, has_final_soc=False),
        ),
        ("costs", costs),
        (
            "money",
            f"{settings.years} years, discounted at {target(settings.discount_rate)}. Savings and upkeep fall at the "
            f"end of each year, and grow by {target(settings.price_escalation)} a year.",
        ),
        (
            "range",
            "The 5th to 95th percentile of years made from the replayed months. It leaves out changes of tariff and "
            "load.",
        ),
    ]
    if ageing:
        lives = {"full cycles": ageing.cycle_life, "years": ageing.calendar_years}
        life = " or ".join(f"{count:,.10g} {unit}" for unit, count in lives.items() if np.isfinite(count))
        price = settings.replacement_cost_per_kwh
        then = (
            "Its savings then end."
            if price is None
            else f"It is then replaced at {_whole(price, currency)} a kWh, if that pays."
        )
        then += " The life that is left at the end is worth its share of the cost."
        found.append(
            ("ageing", f"{life} use up its life, and leave {target(ageing.end_of_life)} of its capacity. {then}")
        )
    return found
