"""The market documents of ENTSO-E's transparency platform: prices, load and generation."""

import datetime as dt
import re
from xml.etree.ElementTree import Element

from firmwatt.files.reader.cells import quoted
from firmwatt.files.reader.sheets import Sheet, require_fits, sheet_of
from firmwatt.files.reader.xml_file import text_in
from firmwatt.model.errors import InputError

_VALUES = ("price.amount", "imbalance_Price.amount", "quantity")
# What can tell the series of one document apart.
_LABELS = {
    "type": "psrType",
    "area": "in_Domain.mRID",
    "direction": "flowDirection.direction",
    "market": "contract_MarketAgreement.type",
    "sequence": "classificationSequence_AttributeInstanceComponent.position",
}
_REPEATS_LAST_POINT = "A03"


def is_market_document(root: Element) -> bool:
    return root.tag.endswith("_MarketDocument")


def entsoe_sheet(root: Element) -> Sheet:
    rows: list[list[str]] = []
    for series in root.findall("{*}TimeSeries"):
        labels = [text_in(series, tag) or "none" for tag in _LABELS.values()]
        is_consumed = series.find("{*}outBiddingZone_Domain.mRID") is not None
        labels.append("consumption" if is_consumed else "generation")
        for period in series.findall("{*}Period"):
            rows += [[*step, *labels] for step in _steps(period, series)]
            require_fits(len(rows), 1)
    if not rows:
        raise InputError(f"ENTSO-E sent no data. Its reason: {quoted(text_in(root, 'text') or 'none')}.")
    names = ["start", "duration", "value", "unit", "resolution", "category", *_LABELS, "flow"]
    kept = [at for at in range(len(names)) if at < 4 or len({row[at] for row in rows}) > 1]
    table = ([row[at] for at in kept] for row in (names, *rows))
    return sheet_of(table, facts={"decimal": "."}, are_records=True)


def _steps(period: Element, series: Element) -> list[list[str]]:
    """A point of a curve in blocks holds until the next one, or the period's end."""
    resolution = text_in(period, "resolution")
    start, step, count = _grid(period, resolution)
    tag = next((tag for tag in _VALUES if text_in(period, tag)), _VALUES[0])
    points = {text_in(point, "position"): point for point in period.findall("{*}Point")}
    if stray := set(points) - set(map(str, range(1, count + 1))):
        raise InputError(f"A point has the position {quoted(min(stray))}, in a period of {count} steps.")
    values = [(text_in(point, tag), text_in(point, "imbalance_Price.category")) for point in points.values()]
    by_position, is_held = dict(zip(points, values, strict=True)), text_in(series, "curveType") == _REPEATS_LAST_POINT
    unit, rows, last = _unit(series, tag), [], ("", "")
    for index in range(count):
        last = by_position.get(str(index + 1), last if is_held else ("", last[1]))
        rows.append([(start + index * step).isoformat(), str(step.seconds), last[0], unit, resolution, last[1]])
    return rows


def _grid(period: Element, resolution: str) -> tuple[dt.datetime, dt.timedelta, int]:
    match = re.fullmatch(r"PT([1-9]\d{0,2})([MH])", resolution)
    if not match:
        raise InputError(f"The resolution is {quoted(resolution)}. Download hourly or finer values.")
    step = dt.timedelta(minutes=int(match[1]) * (60 if match[2] == "H" else 1))
    try:
        start, end = (dt.datetime.fromisoformat(text_in(period, name)) for name in ("start", "end"))
        count = (end - start) // step
    except (ValueError, TypeError):
        raise InputError("A period's timeInterval has no sound start and end. Download the file again.") from None
    require_fits(count, 1)
    return start, step, count


def _unit(series: Element, tag: str) -> str:
    if tag == "quantity":
        return {"MAW": "MW", "MWH": "MWh", "KWT": "kW", "KWH": "kWh"}.get(
            text_in(series, "quantity_Measure_Unit.name"), ""
        )
    return f"{text_in(series, 'currency_Unit.name')}/{text_in(series, 'price_Measure_Unit.name') or 'MWh'}"
