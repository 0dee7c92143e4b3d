"""Read a tariff from a record of OpenEI's Utility Rate Database."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from firmwatt.files.decode import decode_text, read_bytes
from firmwatt.files.reader.cells import quoted
from firmwatt.files.urdb_record import Record, api_name, parse_record
from firmwatt.files.urdb_tiers import ENERGY, demand_tiers, energy_rate, energy_unit, is_set, number, periods_of
from firmwatt.model import limits
from firmwatt.model.arrays import BoolArray, IntArray
from firmwatt.model.errors import InputError
from firmwatt.model.tariff import WEEK_SHAPE, DemandCharge, EnergyRate, Ratchet, Tariff, Tiers

# Numbers and lists that say who may take the rate, or what it was filed as. They do not change a bill.
_DESCRIPTIVE = {
    "_id", "approved", "demandattrs", "demandkeyvals", "demandmax", "demandmin", "effectivedate", "eiaid", "enddate",
    "energyattrs", "energykeyvals", "energymax", "energymin", "fixedattrs", "fixedchargeeaaddl", "fixedkeyvals",
    "is_default", "isdefault", "latest_update", "peakkwcapacityhistory", "peakkwcapacitymax", "peakkwcapacitymin",
    "peakkwhusagehistory", "peakkwhusagemax", "peakkwhusagemin", "revisions", "servicemax", "servicemin", "startdate",
    "voltagemax", "voltagemaximum", "voltagemin", "voltageminimum",
}  # fmt: skip
_TEXT = re.compile(
    r"label|name|super[sc]edes|utility|description|uri|source\w*|\w+comments|phasewiring|voltagecategory"
)
_READ = {
    "coincidentratestructure", "coincidentschedule", "demandratestructure", "demandreactivepowercharge",
    "demandweekdayschedule", "demandweekendschedule", "demandwindow", "energyratestructure", "energyweekdayschedule",
    "energyweekendschedule", "fixedchargefirstmeter", "fixedmonthlycharge", "flatdemandmonths", "flatdemandstructure",
    "fueladjustmentsmonthly", "lookbackmonths", "lookbackpercent", "lookbackrange", "mincharge", "minmonthlycharge",
    "usenetmetering",
}  # fmt: skip
_FLAT, _TIMED, _COINCIDENT = "flatdemandstructure", "demandratestructure", "coincidentratestructure"
_UNIT_KEYS = {
    _FLAT: ("flatdemandunit",),
    _TIMED: ("demandrateunit", "demandunits"),
    _COINCIDENT: ("coincidentrateunit",),
}
_MINOR_SHARE = 0.2
_KW_PER_HP = 0.7457
_OTHER_RULES = "For another rule, set net_metering, roll_over_kwh or export_price_per_kwh under [tariff]."
_EXPORT_NOTES = {
    "": "The record does not say what exports earn. They are taken to earn its sell price, or nothing if it has none.",
    "Net Metering": "Net metering is taken to roll a month's surplus over as kWh, which lapse when the year ends.",
    "Net Billing Instantaneous": "Exports earn the record's sell price, or nothing if it has none.",
    "Net Billing Hourly": "Exports earn the record's sell price, or nothing if it has none, netted over each step.",
    "Buy All Sell All": "The whole load is bought, and all supply earns the record's sell price, or nothing.",
}


def read_urdb(
    path: Path, ignored: Sequence[str], power_factor: float | None = None, system_peak: BoolArray | None = None
) -> tuple[Tariff, str, list[str]]:
    """The tariff, its name and warnings. Fields in `ignored` are left out, and any other unknown charge is an error."""
    try:
        record = parse_record(decode_text(read_bytes(path, limits.SITE_FILE_BYTES))[0])
        warnings = _leave_out(record, ignored)
        _require_supported(record)
        kw_per_unit = {"kw": 1.0, "kva": power_factor or 1.0, "hp": _KW_PER_HP}
        rates = [energy_rate(tiers, kw_per_unit) for tiers in periods_of(record, ENERGY)]
        demand = _demand_charges(record, kw_per_unit, system_peak)
        tariff = _tariff(record, tuple(rate for rate, _ in rates), demand)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    if any(is_cut for _, is_cut in rates):
        warnings.append(f"The tariff's {ENERGY} lists tiers after one that has no end. The bills leave those out.")
    warnings += _on_power_factor(record, power_factor) + _on_system_peak(record, system_peak)
    return tariff, ", ".join(str(record[key]) for key in ("utility", "name") if key in record), warnings


def _leave_out(record: Record, ignored: Sequence[str]) -> list[str]:
    warnings = []
    for key in ignored:
        value = record.pop(api_name(key), None)
        if is_set(value) or isinstance(value, str):
            warnings.append(f"The tariff's {key.lower()} is ignored as asked, so the bills leave it out.")
    return warnings


def _require_supported(record: Record) -> None:
    known = _READ | _DESCRIPTIVE
    if unknown := [
        key for key, value in record.items() if key not in known and not _TEXT.fullmatch(key) and is_set(value)
    ]:
        raise InputError(
            f"The record has {' and '.join(map(quoted, unknown))}, which can change the bill and is not supported. "
            f"To go on without it, set ignore = {json.dumps(unknown)} under [tariff]."
        )


def _on_power_factor(record: Record, power_factor: float | None) -> list[str]:
    units = [_unit(record, key) for key in _UNIT_KEYS if is_set(record.get(key))]
    units += [energy_unit(tier) for tiers in periods_of(record, ENERGY) for tier in tiers[:-1]]
    parts = ["charges by the kVA"] * any("kva" in unit for unit in units)
    parts += ["has a demandreactivepowercharge"] * is_set(record.get("demandreactivepowercharge"))
    if power_factor is not None:
        return ["tariff.power_factor is not used by any job, since the record has no charge by kVA or kvar."] * (
            not parts
        )
    return [
        f"The tariff {' and '.join(parts)}. The power factor is taken as 1, so the bills leave reactive power out. "
        "Set power_factor under [tariff], as your bill gives it."
    ] * bool(parts)


def _on_system_peak(record: Record, system_peak: BoolArray | None) -> list[str]:
    has_charge = is_set(record.get(_COINCIDENT))
    if system_peak is not None:
        return ["tariff.system_peak is not used by any job, since the record has no coincident charge."] * (
            not has_charge
        )
    return [
        f"The bills leave the tariff's {_COINCIDENT} out: it is charged when the whole system peaks, and the record "
        "does not say when that is. Give those hours as tariff.system_peak."
    ] * has_charge


def _tariff(record: Record, energy: tuple[EnergyRate, ...], demand: list[DemandCharge]) -> Tariff:
    rule = str(record.get("dgrules", "Net Metering" if record.get("usenetmetering") is True else ""))
    fixed = _periodic(record, "fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge")
    least = _periodic(record, "mincharge", "minchargeunits", "minmonthlycharge")
    return Tariff(
        demand=tuple(demand),
        energy=energy or (EnergyRate(Tiers((0.0,))),),
        energy_schedule=_schedule(record, "energy", len(energy)) if energy else np.zeros(WEEK_SHAPE, np.int64),
        adjustments_per_kwh=tuple(_by_month(record, "fueladjustmentsmonthly")),
        net_metering=rule == "Net Metering",
        rolls_over_kwh=rule == "Net Metering",
        sells_all_supply=rule == "Buy All Sell All",
        fixed_per_month=fixed[0],
        fixed_per_day=fixed[1],
        minimum_per_month=least[0],
        minimum_per_day=least[1],
        interval_minutes=_interval_minutes(record),
        ratchet=_ratchet(record),
        unsupported_export_rule="" if rule in _EXPORT_NOTES else f"dgrules ({quoted(rule)})",
        export_note=f"{_EXPORT_NOTES[rule]} {_OTHER_RULES}" if rule in _EXPORT_NOTES else "",
    )


def _indexes(record: Record, key: str, shape: tuple[int, ...], count: int) -> IntArray:
    try:
        table = np.array(record[key], np.float64)
    except (KeyError, TypeError, ValueError, OverflowError):
        table = np.empty(0)
    if table.shape != shape or not np.isin(table, np.arange(count)).all():
        size = " x ".join(map(str, shape))
        raise InputError(f"{key} should be {size} period numbers, from 0 to {count - 1}.")
    return table.astype(np.int64)


def _schedule(record: Record, kind: str, count: int) -> IntArray:
    weekday, weekend = (_indexes(record, f"{kind}{days}schedule", (12, 24), count) for days in ("weekday", "weekend"))
    return np.repeat(np.stack([weekday] * 5 + [weekend] * 2, axis=1), WEEK_SHAPE[2] // 24, axis=2)


def _demand_charges(record: Record, kw_per_unit: dict[str, float], system_peak: BoolArray | None) -> list[DemandCharge]:
    charges = []
    for key, kind in ((_FLAT, "flat"), (_TIMED, "period"), (_COINCIDENT, "system peak")):
        if not is_set(periods := periods_of(record, key)):
            continue
        unit = _unit(record, key)
        if (size_kw := kw_per_unit.get(unit.removesuffix(" daily"))) is None:
            raise InputError(f"{key} is in {quoted(unit)}. Only kW, kVA and hp, by the month or daily, are supported.")
        schedule = _demand_schedule(record, key, len(periods), system_peak)
        charges += [
            DemandCharge(f"{kind} {index + 1}", tiers, schedule == index, unit.endswith("daily"))
            for index, tiers in enumerate(demand_tiers(each, key, size_kw) for each in periods)
            if any(tiers.prices) and (schedule == index).any()
        ]
    kvar_per_kw = math.tan(math.acos(kw_per_unit["kva"]))
    if reactive := kvar_per_kw * number(record.get("demandreactivepowercharge", 0), "demandreactivepowercharge"):
        charges.append(DemandCharge("reactive", Tiers((reactive,)), np.ones(WEEK_SHAPE, np.bool_)))
    return charges


def _unit(record: Record, structure: str) -> str:
    """A later key is older, and often left at kW."""
    units = [str(record[key]).lower() for key in _UNIT_KEYS[structure] if key in record]
    return next((unit for unit in units if unit != "kw"), "kw")


def _demand_schedule(record: Record, key: str, count: int, system_peak: BoolArray | None) -> IntArray:
    """The period of each slot, and -1 for none."""
    if key == _TIMED:
        return _schedule(record, "demand", count)
    if key == _FLAT:
        is_plain = count == 1 and "flatdemandmonths" not in record
        by_month = np.zeros(12, np.int64) if is_plain else _indexes(record, "flatdemandmonths", (12,), count)
        return np.broadcast_to(by_month[:, None, None], WEEK_SHAPE)
    if system_peak is None and ("coincidentschedule" not in record or _is_minor_coincident(record)):
        return np.full(WEEK_SHAPE, -1)
    if system_peak is None:
        raise InputError(
            f"The record has a {_COINCIDENT}: a charge on your demand when the whole system peaks, and it does not "
            'say when that is. Give those hours under [tariff], as in system_peak = { days = "weekdays", hours = '
            f'"16-19" }}. To go on without the charge, set ignore = ["{_COINCIDENT}"].'
        )
    if "coincidentschedule" not in record:
        return np.where(system_peak, 0, -1)
    hours = _indexes(record, "coincidentschedule", (12, 24), count)
    return np.where(system_peak, np.repeat(hours[:, None], WEEK_SHAPE[2] // 24, axis=2), -1)


def _is_minor_coincident(record: Record) -> bool:
    """Beside the other demand charges. A warning then does, where a large one would make every bill wrong."""
    flat, timed, coincident = (
        max((max(demand_tiers(tiers, key, 1.0).prices) for tiers in periods_of(record, key)), default=0.0)
        for key in (_FLAT, _TIMED, _COINCIDENT)
    )
    return coincident <= _MINOR_SHARE * (flat + timed)


def _by_month(record: Record, key: str) -> list[float]:
    values = record.get(key, [0] * 12)
    if not isinstance(values, list) or len(values) != 12:
        raise InputError(f"{key} should hold one value for each of the 12 months.")
    return [float(value) if isinstance(value, bool) else number(value or 0, key) for value in values]


def _periodic(record: Record, key: str, unit_key: str, older_key: str) -> tuple[float, float]:
    """An amount by the month and one by the day."""
    if key not in record:
        return number(record.get(older_key, 0), older_key), 0.0
    amount, unit = number(record[key], key), record.get(unit_key, "$/month")
    if unit == "$/year" and key != "mincharge":
        return amount / 12, 0.0
    if amount and unit not in ("$/month", "$/day"):
        raise InputError(
            f'{key} is in {quoted(unit)}, which is not supported. To go on without it, set ignore = ["{key}"] '
            "under [tariff]."
        )
    return (0.0, amount) if unit == "$/day" else (amount, 0.0)


def _interval_minutes(record: Record) -> float | None:
    minutes = number(record.get("demandwindow", 0), "demandwindow")
    if minutes and (minutes < 0 or 60 % minutes):
        raise InputError(f"demandwindow is {minutes:g} minutes; it should divide an hour.")
    return minutes or None


def _ratchet(record: Record) -> Ratchet | None:
    share, span = (number(record.get(key, 0), key) for key in ("lookbackpercent", "lookbackrange"))
    months = tuple(month for month, counts in enumerate(_by_month(record, "lookbackmonths"), start=1) if counts)
    if not share:
        return None
    if not 0 < share <= 1 or not 0 <= span <= 120 or not (span or months):
        raise InputError(
            "lookbackpercent should be a share up to 1, with lookbackmonths or a lookbackrange of up to 120 months."
        )
    return Ratchet(share, int(span) or 11, months or tuple(range(1, 13)))
