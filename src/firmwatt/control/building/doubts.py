"""Where a building's bill may not be the one that the user meant."""

import datetime as dt

import numpy as np

from firmwatt.control.building.site import Building
from firmwatt.model.tariff import SLOT_MINUTES, Tariff


def doubts_on_the_bill(building: Building, day: dt.date | None) -> list[str]:
    """With no day, earlier bills play no part."""
    return [*_on_exports(building), *(_on_earlier_bills(building.tariff, day) if day else ()), *_on_intervals(building)]


def _on_exports(building: Building) -> list[str]:
    site, tariff = building.site, building.tariff
    sells = any(rate.export_price_per_kwh for rate in tariff.energy) and not tariff.net_metering
    if site.export_prices:
        return [
            "Exports earn [export_prices] and the tariff's export price on top. For one alone, remove the other."
        ] * sells
    if sells and site.prices:
        return [
            "Exports earn [prices] and the tariff's export price on top. For that price alone, move it to "
            "[export_prices], as values."
        ]
    adds = "prices.add_per_kwh" in site.written_keys
    return ["Exports earn prices.add_per_kwh too. If they should not, give [export_prices]."] * adds


def _on_earlier_bills(tariff: Tariff, day: dt.date) -> list[str]:
    back = tariff.ratchet.months if tariff.ratchet else (tariff.bill_of(day).month - 1) * tariff.is_yearly
    if not (earlier := [tariff.bill_of(day) - months for months in range(back, 0, -1)]):
        return []
    is_counted = any(charge.is_flat for charge in tariff.demand) or any(
        rate.limits_kwh_per_kw for rate in tariff.energy
    )
    if tariff.ratchet and not is_counted:
        return ["The bills leave the tariff's ratchet out: it raises flat demand, and there is no flat demand charge."]
    if tariff.billed_peaks_kw is None:
        taken = "had no battery" if tariff.ratchet else "set no peak"
        return [f"Earlier months are taken to have {taken}. Give their bills as tariff.billed_peaks_kw."]
    missing = [str(month) for month in earlier if month not in tariff.billed_peaks_kw]
    return [f"tariff.billed_peaks_kw has no peak for {', '.join(missing)}, which count as zero."] * bool(missing)


def _on_intervals(building: Building) -> list[str]:
    tariff, slots, doubts = building.tariff, max(round(building.slot_minutes / SLOT_MINUTES), 1), []
    if (tariff.interval_minutes or np.inf) < building.step_minutes:
        doubts.append(
            f"The tariff measures demand over {tariff.interval_minutes:g} minutes, and the steps last "
            f"{building.step_minutes:g}, so the real peaks are higher."
        )
    schedules = [tariff.energy_schedule, *(charge.schedule for charge in tariff.demand)]
    if building.slot_minutes % SLOT_MINUTES == 0 and any(
        np.ptp(each.reshape(-1, slots) + 0, axis=1).any() for each in schedules
    ):
        doubts.append(
            f"Some of the tariff's periods change within the {building.slot_minutes:g} minutes over which the bill is "
            "measured. Each is billed by the period that it starts in."
        )
    return doubts
