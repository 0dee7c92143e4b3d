"""The report of `dispatch`."""

from dataclasses import replace

from firmwatt.control.building.connection import EXPORT_LIMIT, IMPORT_LIMIT
from firmwatt.jobs.dispatch.result import DispatchPlan
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.trace import power_chart, price_chart
from firmwatt.report.wording import amount, describe_grid, describe_site, money, solved_in, titled

_MOST_ROWS_PRINTED = 16


def page(result: DispatchPlan) -> Page:
    terms, currency, table = result._controller.terms, result._context.currency, _schedule(result)
    hedge = "" if result._controller.paths.is_certain else (
        " It is for the expected load and supply. The set-points follow the real ones, and keep some energy or room in "
        "hand for a day that goes otherwise."
    )  # fmt: skip
    sections = [
        Section(
            "What it will do, and why", f"The state of charge is that at the end of each stretch.{hedge}", table=table
        ),
        Section("Power", chart=power_chart(terms.time, result._real_kw, result._trace)),
        charts.soc_section(terms.time, terms.battery, result._trace.soc_kwh),
        Section(
            "Prices", "Those that are not yet published are forecast.", price_chart(terms.time, terms.links, currency)
        ),
    ]
    return Page(
        title=titled(result._context, f"what to do from {terms.time.start:%A %d %B %Y, %H:%M}"),
        answer=_answer(result),
        figures=[
            Figure(
                "Battery now", _action(result.setpoint["battery_kw"]), f"to {amount(result.setpoint['soc_kwh'])} kWh"
            ),
            Figure(
                "Expected cost", money(result.expected_cost, currency), "energy, wear and any rise in demand charges"
            ),
            Figure("Expected saving", money(result.expected_saving, currency), "against the self-consumption rule"),
            solved_in(result),
        ],
        sections=[section for section in sections if section],
        inputs=[
            *describe_site(
                result, terms.time, [terms.battery], has_final_soc=terms.battery.final_soc > terms.battery.min_soc
            ),
            describe_grid(terms.links[:, IMPORT_LIMIT], terms.links[:, EXPORT_LIMIT]),
        ],
        warnings=result.warnings,
        brief=replace(table, rows=table.rows[:_MOST_ROWS_PRINTED]),
    )


def _action(battery_kw: float) -> str:
    return (
        "rest"
        if abs(battery_kw) < 1e-6
        else f"{'discharge' if battery_kw > 0 else 'charge'} at {abs(battery_kw):,.3g} kW"
    )


def _answer(result: DispatchPlan) -> str:
    setpoint, saving, currency = result.setpoint, result.expected_saving, result._context.currency
    orders = [
        _action(setpoint["battery_kw"]),
        *(f"run {name} at {kw:,.3g} kW" for name, kw in setpoint["flexible_kw"].items() if kw),
    ]
    orders += [f"curtail {setpoint['curtailed_kw']:,.3g} kW"] * bool(setpoint["curtailed_kw"])
    why = result._stretches[0].reason.split("; ")[0].rpartition(": ")[2]
    outcome = f"saves about {money(saving, currency)} against" if saving >= 0.005 else "costs about the same as"
    if saving < -0.005:
        outcome = f"keeps its limits and reserves for {money(-saving, currency)} more than"
    return f"Now: {', and '.join(orders)} ({why}). The plan {outcome} the inverter's usual self-consumption rule."


def _schedule(result: DispatchPlan) -> Table:
    trace, stamps = result._trace, result._horizon.timestamps()
    like_kw, like_kwh = 10 * abs(trace.grid_kw).max(), 10 * trace.soc_kwh.max()
    rows = [
        [
            f"{stamps[each.steps.start]:%a %H:%M}",
            each.reason,
            *(amount(power_kw[each.steps].mean(), like_kw) for power_kw in (trace.battery_kw, trace.grid_kw)),
            amount(trace.soc_kwh[each.steps][-1], like_kwh),
        ]
        for each in result._stretches
    ]
    return Table(["From", "What and why", "Battery kW", "Grid kW", "Stored kWh"], rows, text_columns=2)
