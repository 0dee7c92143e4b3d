"""The report of `backtest dispatch`."""

from firmwatt.control.building.backtest import SELF_CONSUMPTION
from firmwatt.control.operator import OURS
from firmwatt.jobs.dispatch.backtest import DispatchBacktest
from firmwatt.report.bills import bills_page
from firmwatt.report.page import Figure, Page, Section
from firmwatt.report.trace import power_chart, price_chart
from firmwatt.report.wording import money

_NAMES = {
    "point-forecast": "plan for one forecast",
    "on-arrival": "flexible loads on arrival",
    "cheapest-hours": "flexible loads in the cheapest hours",
    SELF_CONSUMPTION: "self-consumption rule",
}
_MEANINGS = (
    "The self-consumption rule stores each surplus and covers each deficit, as inverters do; with it and with no "
    "control, flexible loads start at once. The other rivals have our controller for the battery."
)
_DAYS_DRAWN = 3


def page(result: DispatchBacktest) -> Page:
    period, currency, ours = result._record, result._context.currency, result.policies[OURS]
    last, account = slice(-_DAYS_DRAWN * period.building.calendar.steps_per_day, None), result._accounts[OURS]
    terms, gain = period.terms(account.battery, last), result.policies[SELF_CONSUMPTION].cost - ours.cost
    answer = (
        f"The site would have paid {money(ours.cost, currency)} with wear: {money(abs(gain), currency)} "
        f"{'less' if gain >= 0 else 'more'} than under the inverter's usual self-consumption rule, and "
        f"{money(abs(ours.saving), currency)} {'less' if ours.saving >= 0 else 'more'} than with no battery "
        "and no control."
    )
    sections = [
        Section("The last days", chart=power_chart(terms.time, period.real_kw[:, last], account.trace.at(last))),
        Section("Their prices", chart=price_chart(terms.time, terms.links, currency)),
    ]
    figure = Figure("Over the usual rule", money(gain, currency), "which is self-consumption")
    return bills_page(result, "running the site", answer, figure, _NAMES, _MEANINGS, sections)
