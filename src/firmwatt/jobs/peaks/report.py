"""The report of `peaks`."""

from collections.abc import Collection

from firmwatt.jobs.peaks.result import PeakShaving
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.rivals import method_key, plain_name
from firmwatt.report.wording import amount, describe_site, for_day, money, percent, solved_in, titled

_MONTHLY = (
    "A peak here is the highest of the month so far, this day, and an estimate for the days left. firmwatt lowers "
    "the whole bill of the month, and the others only this day's peak."
)
_MAIN_RIVALS = ("threshold", "perfect", "none")


def page(result: PeakShaving) -> Page:
    terms, fans, table = result._terms, result._fans, _policy_table(result, (result.method, *_MAIN_RIVALS))
    draw = [
        *charts.fan("load", fans["load"], charts.ORANGE),
        *charts.fan("grid draw", fans["grid"], charts.BLUE, is_listed=False),
    ]
    means = {
        plain_name(name): record.mean_peak_kw
        for name, record in result.policies.items()
        if name in (result.method, *_MAIN_RIVALS)
    }
    sections = [
        Section(
            "The grid draw under the load",
            "Over the simulated days. The load is net of solar and wind.",
            charts.over_steps(terms.time, draw, "kW", 380),
        ),
        Section(
            "The policies side by side",
            _MONTHLY * result._is_monthly,
            charts.ranking(means, plain_name(result.method), "mean peak, kW"),
            table,
        ),
        charts.soc_section(terms.time, terms.battery, fans["soc"]),
        Section(
            "Every method", method_key(result.policies), table=_policy_table(result, result.policies), is_folded=True
        ),
        _curve(result),
    ]
    return Page(
        title=titled(result._context, f"peak shaving{for_day(terms.time)}"),
        answer=_answer(result),
        figures=_figures(result),
        sections=[*filter(None, sections)],
        inputs=describe_site(result, terms.time, [terms.battery]),
        warnings=result.warnings,
        brief=table,
    )


def _answer(result: PeakShaving) -> str:
    idle_kw, ours_kw = result.policies["none"].mean_peak_kw, result.expected_peak_kw
    saving = ""
    if result._price_per_kw is not None:
        saving = f", which saves {money((idle_kw - ours_kw) * result._price_per_kw, result._context.currency)}"
    whose = "the month's" if result._is_monthly else "the"
    return f"The battery takes {whose} expected peak from {amount(idle_kw)} kW to {amount(ours_kw)} kW{saving}."


def _figures(result: PeakShaving) -> list[Figure]:
    ours, idle, perfect = (result.policies[name] for name in (result.method, "none", "perfect"))
    possible_kw = idle.mean_peak_kw - perfect.mean_peak_kw
    share = percent((idle.mean_peak_kw - ours.mean_peak_kw) / possible_kw) if possible_kw > 1e-9 else "none to gain"
    second = Figure("Share of perfect foresight", share, f"which would reach {amount(perfect.mean_peak_kw)} kW")
    if result._is_monthly:
        second = Figure("Peak so far", f"{amount(result._terms.opening_peaks_kw[0])} kW", "in this month")
    spread = f"standard deviation {amount(ours.std_peak_kw, ours.mean_peak_kw)} kW, on {ours.days:,} simulated days"
    return [Figure("Expected peak", f"{amount(ours.mean_peak_kw)} kW", spread), second, solved_in(result)]


def _policy_table(result: PeakShaving, shown: Collection[str]) -> Table:
    like_kw = 10**-1 * result.policies["none"].mean_peak_kw
    rows = [
        [
            plain_name(name),
            amount(record.mean_peak_kw, like_kw),
            amount(record.std_peak_kw, like_kw),
            f"{record.days:,}",
        ]
        for name, record in sorted(result.policies.items(), key=lambda item: item[1].mean_peak_kw)
        if name in shown
    ]
    return Table(["Policy", "Mean peak kW", "Standard deviation", "Days"], rows)


def _curve(result: PeakShaving) -> Section | None:
    thresholds_kw, means_kw, spreads_kw = result._curve.T
    if len(thresholds_kw) == 1 or result._is_monthly:
        return None
    trace = charts.curve("fixed thresholds", means_kw, spreads_kw, charts.BLUE)
    trace |= {"customdata": charts.rounded(thresholds_kw), "hovertemplate": "threshold %{customdata:,.4~r} kW"}
    text = (
        f"Each point is a fixed threshold, from {amount(thresholds_kw[0])} to {amount(thresholds_kw[-1])} kW. "
        f"{amount(thresholds_kw[means_kw.argmin()])} kW gives the day its lowest mean peak; a higher one makes it "
        "more certain."
    )
    return Section(
        "Mean against spread",
        text,
        charts.over_values([trace], "mean peak, kW", "standard deviation, kW"),
        is_folded=True,
    )
