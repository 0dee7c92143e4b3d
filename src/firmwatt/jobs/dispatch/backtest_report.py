"""The report of `backtest dispatch`."""

from firmwatt.control.building.operation import OURS
from firmwatt.jobs.dispatch.backtest_result import SELF_CONSUMPTION, DispatchBacktest
from firmwatt.report import charts
from firmwatt.report.bills import bills_by_month, describe_tariff, saving_by_month
from firmwatt.report.course import power_chart, price_chart
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.wording import amount, describe_site, money, percent, titled

_NAMES = {
    OURS: "firmwatt",
    "point-forecast": "plan for one forecast",
    "on-arrival": "flexible loads on arrival",
    "cheapest-hours": "flexible loads in the cheapest hours",
    SELF_CONSUMPTION: "self-consumption rule",
    "perfect": "perfect foresight",
    "none": "no battery",
}
_MEANINGS = (
    "Cost is the bill and the battery's wear. The self-consumption rule stores each surplus and covers each deficit, "
    "as "
    "inverters do; with it and with no battery, flexible loads start at once. The other rivals have our controller for "
    "the battery."
)
_DAYS_DRAWN = 3


def page(result: DispatchBacktest) -> Page:
    period, currency, table = result._period, result._context.currency, _policy_table(result)
    ours, rule, traces = result.policies[OURS], result.policies[SELF_CONSUMPTION], result._traces
    savings = {_NAMES[name]: record.saving for name, record in result.policies.items() if name != "none"}
    last = slice(-_DAYS_DRAWN * period.building.calendar.steps_per_day, None)
    terms, course = period.terms(result._battery, last), traces[OURS].course.at(last)
    sections = [
        Section(
            "The policies side by side",
            _MEANINGS,
            charts.ranking(savings, OURS, f"saving, {currency}".strip(", "), is_gain=True),
            table,
        ),
        saving_by_month(traces[OURS], traces["none"], currency),
        Section("The last days", chart=power_chart(terms.time, period.real_kw[:, last], course)),
        Section("Their prices", chart=price_chart(terms.time, terms.links, currency)),
        bills_by_month(traces[OURS], traces["none"]),
    ]
    figures = [
        Figure("Saving", money(ours.saving, currency), "against no battery, after wear"),
        Figure("Over the usual rule", money(rule.cost - ours.cost, currency), "which is self-consumption"),
        Figure(
            "Share of perfect foresight",
            _share(ours.captured_share),
            f"which saves {money(result.policies['perfect'].saving, currency)}",
        ),
        Figure("Replayed in", f"{result.solve_seconds:.1f} s", f"{len(period.stamps):,} steps"),
    ]
    if period.needs:
        met = int((result._unmet_kwh[OURS] == 0).sum())
        figures.insert(3, Figure("Deadlines met", f"{met:,} of {len(period.needs):,}"))
    gain = rule.cost - ours.cost
    return Page(
        title=titled(result._context, f"running the site from {period.days[0]} to {period.days[-1]}"),
        answer=f"The site would have paid {money(ours.cost, currency)} with wear: {money(abs(gain), currency)} "
        f"{'less' if gain >= 0 else 'more'} than under the inverter's usual self-consumption rule, and "
        f"{money(abs(ours.saving), currency)} {'less' if ours.saving >= 0 else 'more'} than with no battery.",
        figures=figures,
        sections=sections,
        inputs=[
            *describe_site(
                result, period.terms(result._battery, slice(None)).time, [result._battery], has_final_soc=False
            ),
            describe_tariff(period.building.tariff),
        ],
        warnings=result.warnings,
        brief=table,
    )


def _share(share: float | None) -> str:
    return "none to gain" if share is None else percent(share)


def _policy_table(result: DispatchBacktest) -> Table:
    has_unmet = any(record.unmet_kwh for record in result.policies.values())
    rows = [
        [
            _NAMES[name],
            money(each.bill, ""),
            money(each.cost, ""),
            _share(each.captured_share),
            *[amount(each.unmet_kwh)] * has_unmet,
        ]
        for name, each in result.policies.items()
    ]
    return Table(["Policy", "Bill", "Cost", "Share of the perfect saving", *["Unmet kWh"] * has_unmet], rows)
