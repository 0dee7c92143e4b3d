"""Green Button XML (NAESB ESPI): an Atom feed whose entries point at each other by links."""

import re
from collections import defaultdict
from xml.etree.ElementTree import Element

from firmwatt.files.reader.sheets import Sheet, sheet_of
from firmwatt.files.reader.xml_file import text_in
from firmwatt.model.errors import InputError

_UNITS = {"72": "Wh", "38": "W", "kwh": "kWh"}
_MEANING = ("uom", "powerOfTenMultiplier", "flowDirection", "commodity")
_FLOWS = {"1": "delivered", "19": "received", "4": "net"}
_ELECTRICITY = ("", "0", "1", "2", "26")
_COMMODITIES = {"7": "gas", "8": "gas", "9": "water", "unit 169": "gas", "unit 128": "water"}
# By the standard offset in hours, a zone that changes its clocks as that part of the world does.
_DAYLIGHT_ZONES = {
    -9: "America/Anchorage", -8: "America/Los_Angeles", -7: "America/Denver", -6: "America/Chicago",
    -5: "America/New_York", -4: "America/Halifax", -3.5: "America/St_Johns", 0: "Europe/London", 1: "Europe/Brussels",
    2: "Europe/Helsinki",
}  # fmt: skip
_HEADER = ["start", "duration", "value", "unit", "flow", "meter"]


def green_button_sheet(feed: Element) -> Sheet:
    """One row for each electricity reading, with its flow and meter to filter by."""
    entries = feed.findall(".//{*}entry") or [feed]
    types = {
        _links(entry, "self")[0]: found for entry in entries if (found := entry.find(".//{*}ReadingType")) is not None
    }
    readings = [entry for entry in entries if entry.find(".//{*}MeterReading") is not None]
    rows: list[list[object]] = []
    meters: dict[str, int] = defaultdict(lambda: len(meters) + 1)
    others = ""
    for entry in entries:
        if intervals := entry.findall(".//{*}IntervalReading"):
            owner = _owner(entry, readings)
            kind = _reading_type(owner, types) if types else entry  # some feeds put the unit beside the readings
            code, commodity = text_in(kind, "uom") or text_in(kind, "unitOfMeasure").lower(), text_in(kind, "commodity")
            if commodity not in _ELECTRICITY or (code and code not in _UNITS):
                others = _COMMODITIES.get(commodity) or _COMMODITIES.get(f"unit {code}", "something else")
                continue
            flow = _FLOWS.get(text_in(kind, "flowDirection"), "delivered")
            meter = meters["" if owner is None else _links(owner, "self")[0]]
            rows += [
                [*_interval(interval, kind), _UNITS.get(code, ""), flow, f"meter {meter}"] for interval in intervals
            ]
    if others and not rows:
        raise InputError(f"The XML holds no electricity readings, but those of {others}. Download the electric usage.")
    if not rows:
        raise InputError("The XML holds no electricity readings. Of XML formats, Green Button and ENTSO-E's are read.")
    return sheet_of([_HEADER, *rows], facts=_zone_facts(feed), are_records=True)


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
    meanings = {tuple(text_in(kind, name) for name in _MEANING) for kind in candidates}
    if len(meanings) != 1:
        raise InputError(
            "The Green Button file does not link its readings to one ReadingType, so their unit is unknown."
        )
    return candidates[0]


def _interval(interval: Element, kind: Element) -> list[str]:
    value, power = text_in(interval, "value"), text_in(kind, "powerOfTenMultiplier") or "0"
    duration = text_in(interval, "duration") or text_in(kind, "intervalLength") or text_in(kind, "secondsPerInterval")
    return [text_in(interval, "start"), duration, f"{value}e{power}" if value else ""]


def _zone_facts(feed: Element) -> dict[str, str]:
    offset = text_in(feed, "tzOffset")
    if not re.fullmatch(r"[-+]?\d{1,5}", offset):
        return {}
    has_daylight_saving = text_in(feed, "dstOffset") == "3600" and text_in(feed, "dstStartRule").upper() != "FFFFFFFF"
    if has_daylight_saving and (zone := _DAYLIGHT_ZONES.get(int(offset) / 3600)):
        return {"display zone": zone}
    hours, seconds = divmod(abs(int(offset)), 3600)
    return {"display zone": f"UTC{'-' if int(offset) < 0 else '+'}{hours:02}:{seconds // 60:02}"}
