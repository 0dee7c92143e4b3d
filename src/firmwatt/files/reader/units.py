"""Units, as users give them and as headers mention them."""

import re
from dataclasses import dataclass
from typing import Literal

from firmwatt.files.reader.cells import quoted
from firmwatt.model.errors import InputError

Quantity = Literal["power", "energy", "price", "irradiance"]


@dataclass(frozen=True)
class Unit:
    name: str
    quantity: Quantity
    factor: float  # to kW, kWh, the price per kWh, or W/m2
    currency: str = ""


KW = Unit("kW", "power", 1.0)
PER_KWH = Unit("per kWh", "price", 1.0)

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_SPELLED = {"kilo": "k", "mega": "m", "giga": "g", None: ""}
_CODES = "eur usd gbp aud cad chf nzd dkk sek nok pln czk huf ron bgn jpy cny inr krw zar brl mxn try sgd php uah"
_CURRENCIES = {code: code.upper() for code in _CODES.split()} | {
    "€": "EUR", "euro": "EUR", "euros": "EUR", "$": "$", "dollar": "$", "dollars": "$", "£": "GBP", "¥": "¥",
    "円": "JPY", "yen": "JPY", "kr": "kr", "zł": "PLN", "rs": "INR",
}  # fmt: skip
_HUNDREDTHS = {
    "c": "", "ct": "", "cts": "", "cent": "", "cents": "", "snt": "EUR", "¢": "$", "p": "GBP", "pence": "GBP",
    "øre": "kr", "öre": "kr", "ore": "kr", "rp": "CHF", "eurocent": "EUR", "eurocents": "EUR",
}  # fmt: skip
_ALONE = r"(?<![^\W\d]){}(?![^\W\d])"
_PRICE = re.compile(r"(?:([^\W\d]+|[$€£¥¢])\s*)?(?:/|(?<![a-z])(?:per|pro|je) )\s*([kmg]?)whr?s?(?![a-z])")
_BARE_PRICE = re.compile(r"([^\W\d]+|[$€£¥¢]) ?([km])whr?(?![a-z])")
_IRRADIANCE = re.compile(_ALONE.format("(k?)wh?") + r"\s*(?:/\s*m\^?[2²]|m-2| per m2| m2)")
_ELECTRIC = re.compile(_ALONE.format(r"([kmg]?)w(h|hr|hrs)?(?:ac|dc|el)?") + r"(?P<per>\s*/\s*(?!k?wp|h\b))?")


def find_unit(text: str) -> Unit | None:
    """The unit that a header mentions, as in "LBMP ($/MWHr)" or "pv_kw"."""
    text = re.sub(r"(?<=[a-z]{2})(?=k?Wh?\b|Kwh?\b|MWh?\b)", " ", text).lower().replace("_", " ")
    text = re.sub(r"(kilo|mega|giga)?watts?[- ]?(hours?|stunden?)?", _abbreviate, text)
    text = re.sub(r"(?<![^\W\d])([kmg])[ -](?=wh?\b)", r"\1", text).replace("w h)", "wh)")  # "k W", or "kW h"
    if price := _price(text):
        return price
    if match := _IRRADIANCE.search(text):
        return Unit(f"{match[1]}W/m2", "irradiance", 1e3 * _PREFIXES[match[1]])
    matches = [match for match in _ELECTRIC.finditer(text) if not (match["per"] or text[: match.start()].endswith("/"))]
    if not matches:
        return None
    # In "5 kW inverter (Wh)", the size is no unit.
    unsized = [match for match in matches if not re.search(r"(?<![\w.,])[\d.,]+ ?$", text[: match.start()])]
    bracketed = [match for match in unsized if text[: match.start()].rstrip().endswith(("(", "["))]
    if not unsized:
        return None
    prefix, hours = (bracketed or unsized)[-1].group(1, 2)
    name = {"m": "M", "g": "G"}.get(prefix, prefix) + ("Wh" if hours else "W")
    return Unit(name, "energy" if hours else "power", _PREFIXES[prefix])


def _abbreviate(match: re.Match[str]) -> str:
    return f" {_SPELLED[match[1]]}w{'h' if match[2] else ''} "


def _price(text: str) -> Unit | None:
    match = _PRICE.search(text) or _BARE_PRICE.search(text)
    if match is None:
        return None
    money, prefix = match[1] or "", match[2]
    is_money = money in _CURRENCIES or (money in _HUNDREDTHS and len(money) > (match.re is _BARE_PRICE))
    is_price = re.search(r"price|preis|prix|precio|tariff|lmp", text) or (match.re is _PRICE and not money)
    if not (is_money or is_price):
        return None
    share = 0.01 if money in _HUNDREDTHS else 1.0
    currency = _CURRENCIES.get(money) or _HUNDREDTHS.get(money, "")
    per = {"m": "M", "g": "G"}.get(prefix, prefix) + "Wh"
    name = f"{money if share < 1 else currency}/{per}" if is_money else f"per {per}"
    return Unit(name, "price", share / _PREFIXES[prefix], currency)


def parse_unit(text: str) -> Unit:
    """A unit that the user gave."""
    unit = find_unit(text.strip())
    if unit is None and (match := re.fullmatch(r"([A-Z]{3})(/\w+)", text.strip())):  # any currency code
        unit = find_unit(match[2])
    if unit is None or text.strip().startswith("mW"):
        raise InputError(
            f"Unknown unit {quoted(text)}. Use W, kW or MW for power; Wh, kWh or MWh for energy in each "
            "interval or on a meter; or a price such as EUR/MWh, USD/kWh or ct/kWh."
        )
    return unit
