"""How many real URDB records are read, and how many of their bills agree with PySAM's to 0.1 %."""

import collections
import contextlib
import gzip
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import firmwatt
from benchmarks.instances import SHARED
from benchmarks.measure import header, row
from firmwatt.files.urdb import read_urdb
from firmwatt.model.billing import bills_of, months_of

HOURS = pd.date_range("2018-01-01", periods=8760, freq="h", tz="UTC")  # starts on a Monday, as PySAM assumes


def sample():
    with gzip.open(SHARED / "data/tariffs/urdb_sample.jsonl.gz", "rt", encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def _mended(record, has_solar):
    """For what PySAM's converter drops or assumes."""
    record = {"dgrules": "Net Billing Instantaneous" if has_solar else "Net Metering", **json.loads(json.dumps(record))}
    if "fixedmonthlycharge" in record:
        record |= {"fixedchargefirstmeter": record["fixedmonthlycharge"], "fixedchargeunits": "$/month"}
    for tiers in record.get("energyratestructure", []):
        if len(tiers) > 1 and all(tier.get("unit") == "kWh/kW" for tier in tiers[:-1]):
            tiers[-1]["unit"] = "kWh/kW"
    return record


def by_pysam(record, load_kw, solar_kw=None):
    """Twelve bills."""
    from PySAM import Utilityrate5
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    with contextlib.redirect_stdout(io.StringIO()):
        rates = URDBv8_to_ElectricityRates(_mended(record, np.any(solar_kw)))
    if rates["ur_enable_billing_demand"]:  # as converted, a month's own peak is not billed
        shares = [[100 * record["lookbackpercent"] * each, 1] for each in record.get("lookbackmonths", [True] * 12)]
        rates["ur_billing_demand_lookback_percentages"] = shares
        rates["ur_billing_demand_lookback_period"] = record.get("lookbackrange") or 11
    defaults = {"ur_monthly_min_charge": 0, "ur_annual_min_charge": 0, "ur_yearzero_usage_peaks": [0] * 12}
    model = Utilityrate5.new()
    model.assign({
        "Lifetime": {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0},
        "SystemOutput": {"gen": (0 * load_kw if solar_kw is None else solar_kw).tolist(), "degradation": [0]},
        "Load": {"load": load_kw.tolist()},
        "ElectricityRates": {**defaults, **rates, "rate_escalation": [0]},
    })  # fmt: skip
    model.execute()
    return np.array(model.Outputs.year1_monthly_utility_bill_w_sys)


def by_firmwatt(tariff, load_kw, solar_kw):
    sold_kw, grid_kw = (solar_kw, load_kw) if tariff.sells_all_supply else (None, load_kw - solar_kw)
    return np.array([bill.total for bill in bills_of(months_of(tariff, HOURS, 60, None, sold_kw), grid_kw, {})])


def known_difference(record, tariff):
    """The reason that docs/tariffs.md gives for a different bill."""
    periods = record["energyratestructure"]
    units = [[tier.get("unit", "kWh") for tier in tiers[:-1]] for tiers in periods]
    reasons = {
        "daily demand": any(charge.is_daily for charge in tariff.demand),
        "horsepower": "hp" in (record.get("flatdemandunit"), record.get("demandrateunit")),
        "a negative energy price": any(min(rate.tiers.prices) < 0 for rate in tariff.energy),
        "tiers in both kWh and kWh per kW": any({"kWh", "kWh/kW"} <= set(each) for each in units),
        "a ratchet with periods": tariff.ratchet and "demandratestructure" in record,
        "roll-over between periods": tariff.rolls_over_kwh and any(np.ptp(month) for month in tariff.energy_schedule),
    }
    return next((reason for reason, applies in reasons.items() if applies), "unexplained")


def verdict(record, path, load_kw, solars_kw):
    path.write_text(json.dumps(record), encoding="utf-8")
    try:
        tariff = read_urdb(path, [])[0]
    except firmwatt.InputError:
        return "refused"
    for solar_kw in solars_kw:
        try:
            theirs = by_pysam(record, load_kw, solar_kw).sum()
        except Exception:  # PySAM raises nothing narrower
            return "PySAM cannot bill it"
        if abs(by_firmwatt(tariff, load_kw, solar_kw).sum() - theirs) > 1e-3 * abs(theirs):
            return f"differs: {known_difference(record, tariff)}"
    return "agrees"


def building():
    """The load; and no solar, some, and more than the load."""
    small, large = (pd.read_csv(SHARED / f"faults/urdb/{name}.csv") for name in ("data", "data_large_solar"))
    columns = (small.iloc[:, 1], small.iloc[:, 2], large.iloc[:, 2])
    load_kw, *solars_kw = (column.to_numpy().reshape(len(HOURS), -1).mean(axis=1) for column in columns)
    return load_kw, [0 * load_kw, *solars_kw]


def main():
    records, site = sample()[:: int(sys.argv[1]) if sys.argv[1:] else 1], building()
    with tempfile.TemporaryDirectory() as folder:
        counts = collections.Counter(verdict(record, Path(folder, "rate.json"), *site) for record in records)
    header("records", "count")
    for name, count in counts.most_common():
        row(name, count)


if __name__ == "__main__":
    main()
