"""Green Button XML (NAESB ESPI): an Atom feed whose entries point at each other by links."""

import re
from collections import defaultdict
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from firmwatt.files.reader.sheets import Sheet, sheet_of
from firmwatt.model.errors import InputError

_UNITS = {"72": "Wh", "38": "W", "kwh": "kWh"}
_FLOWS = {"1": "delivered", "19": "received", "4": "net"}
_HEADER = ["start", "duration", "value", "unit", "flow", "meter"]


def green_button_sheet(text: str) -> Sheet:
    """One row for each electricity reading, with its flow and meter to filter by."""
    feed = _parse(text)
    entries = feed.findall(".//{*}entry") or [feed]
    types = {
        _links(entry, "self")[0]: found for entry in entries if (found := entry.find(".//{*}ReadingType")) is not None
    }
    readings = [entry for entry in entries if entry.find(".//{*}MeterReading") is not None]
    rows: list[list[object]] = []
    meters: dict[int, int] = defaultdict(lambda: len(meters) + 1)
    for entry in entries:
        if intervals := entry.findall(".//{*}IntervalReading"):
            owner = _owner(entry, readings)
            kind = _reading_type(owner, types) if types else entry  # some feeds put the unit beside the readings
            if unit := _UNITS.get(_text(kind, "uom") or _text(kind, "unitOfMeasure").lower()):
                labels = [
                    unit,
                    _FLOWS.get(_text(kind, "flowDirection"), "delivered"),
                    f"meter {meters[id(owner)]}",
                ]
                rows += [[*_interval(interval, kind), *labels] for interval in intervals]
    if not rows:
        raise InputError("The XML holds no electricity readings. Of XML formats, only Green Button is read.")
    return sheet_of([_HEADER, *rows], facts=_zone_facts(feed), are_records=True)


def _parse(text: str) -> Element:
    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException:
        raise InputError("The XML declares entities, which are never expanded. Green Button files have none.") from None
    except ParseError as error:
        raise InputError(f"The XML is broken ({error}). Download it again.") from None


def _text(element: Element, name: str) -> str:
    return element.findtext(f".//{{*}}{name}", "").strip()


def _links(entry: Element, relation: str) -> list[str]:
    links = [link.get("href", "") for link in entry.findall("{*}link") if link.get("rel") == relation]
    return links or [f"no link {id(entry)}"]


def _owner(block: Element, readings: list[Element]) -> Element | None:
    """The meter reading that an entry of intervals belongs to."""
    own = _links(block, "up")[0], _links(block, "self")[0]
    for reading in readings:
        parents = [*_links(reading, "related"), _links(reading, "self")[0]]
        if any(f"{link}/".startswith(f"{parent.rstrip('/')}/") for link in own for parent in parents):
            return reading
    return None


def _reading_type(owner: Element | None, types: dict[str, Element]) -> Element:
    linked = [types[link] for link in _links(owner, "related") if link in types] if owner is not None else []
    candidates = linked or list(types.values())
    if len(candidates) != 1:
        raise InputError(
            "The Green Button file does not link its readings to one ReadingType, so their unit is unknown."
        )
    return candidates[0]


def _interval(interval: Element, kind: Element) -> list[str]:
    value, power = _text(interval, "value"), _text(kind, "powerOfTenMultiplier") or "0"
    duration = _text(interval, "duration") or _text(kind, "intervalLength") or _text(kind, "secondsPerInterval")
    return [_text(interval, "start"), duration, f"{value}e{power}" if value else ""]


def _zone_facts(feed: Element) -> dict[str, str]:
    offset = _text(feed, "tzOffset")
    if not re.fullmatch(r"[-+]?\d{1,5}", offset):
        return {}
    hours, seconds = divmod(abs(int(offset)), 3600)
    return {"display zone": f"UTC{'-' if int(offset) < 0 else '+'}{hours:02}:{seconds // 60:02}"}
