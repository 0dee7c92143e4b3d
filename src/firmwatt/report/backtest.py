"""The report that every backtest shares. A job adds its answer, its figures and its own sections."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from firmwatt.control.backtest import IDLE, NO_BATTERY_RIVAL, PERFECT, Backtest
from firmwatt.control.operator import OURS
from firmwatt.model.timegrid import TimeGrid
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.wording import describe_site, percent, titled

SHARED_NAMES = {
    OURS: "firmwatt",
    PERFECT: "perfect foresight",
    NO_BATTERY_RIVAL: "firmwatt with no battery",
    IDLE: "no battery, no control",
}


def backtest_page(
    result: Backtest,
    *,
    subject: str,
    answer: str,
    figures: Sequence[Figure],
    names: Mapping[str, str],
    meanings: str,
    ranked_by: str,
    columns: Mapping[str, Callable[[Any], str]],
    sections: Sequence[Section],
    inputs: Sequence[tuple[str, str]],
) -> Page:
    """`names` are the plain ones of the job's own rivals. `columns` turn a policy's record into its cells."""
    stamps, ours, currency = result._table.index, result._accounts[OURS], result._context.currency
    records = {{**SHARED_NAMES, **names}[name]: record for name, record in result.policies.items()}
    rows = [[name, *(cell(record) for cell in columns.values())] for name, record in records.items()]
    table, gains = Table(["Policy", *columns], rows), {name: getattr(each, ranked_by) for name, each in records.items()}
    ranking = charts.ranking(gains, OURS, f"{ranked_by}, {currency}".strip(", "), is_gain=True)
    life = "" if result.life_used is None else f"which, with its age, used {percent(result.life_used)} of its life"
    time = TimeGrid(len(stamps), 60 * ours.step_hours, stamps[0])
    return Page(
        title=titled(result._context, f"{subject} from {stamps[0]:%Y-%m-%d} to {stamps[-1]:%Y-%m-%d}"),
        answer=answer,
        figures=[
            *figures,
            Figure("Battery cycles", f"{result.cycles:,.1f}", life),
            Figure("Replayed in", f"{result.solve_seconds:.1f} s", f"{len(stamps):,} steps"),
        ],
        sections=[Section("The policies side by side", meanings, ranking, table), *sections],
        inputs=[*describe_site(result, time, [ours.battery], ours.battery.final_soc > ours.battery.min_soc), *inputs],
        warnings=result.warnings,
        brief=table,
    )
