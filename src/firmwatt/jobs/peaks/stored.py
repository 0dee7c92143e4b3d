"""Its policies in the policy format."""

import numpy as np

from firmwatt.files.controller_records import FORECAST, policy_record
from firmwatt.files.policy_records import BATTERY, BY_STEP, LIMITS_BY_STEP, ROLES, TIME, indexes
from firmwatt.files.policy_schema import Array, Items, Maybe, Record, Text, Whole, demand
from firmwatt.jobs.peaks.controller import Shaving, StoredController, StoredTrading
from firmwatt.jobs.peaks.dp import DynamicProgram
from firmwatt.jobs.peaks.saa import SampleAverage
from firmwatt.jobs.peaks.simple import ReplannedThreshold, Threshold
from firmwatt.jobs.peaks.terms import DayTerms


def _check_terms(terms: DayTerms) -> None:
    demand(len(terms.charge_names) > 0 and terms.applies[:, 0].all(), "the first charge does not run round the clock")


def _check_dp(policy: DynamicProgram) -> None:
    demand(policy.values_kw.shape[1:] in ((61, 101), (31, 51)), "the value function has the wrong grid")
    demand((policy.spans[:, 3] > policy.spans[:, 2]).all(), "the grid of peaks has no width")


def _check_controller(policy: StoredController) -> None:
    forecast, slots = policy.forecast, len(policy.forecast.yesterday_kw)
    demand(policy.slots.max() < slots, "a step lies in no slot")
    demand(len(forecast.weights) > 0 and forecast.weights.sum() > 0, "the forecast has no past day")
    demand(policy.masks.max() < 2 ** len(policy.prices_per_kw), "a slot has an unknown charge")


_TERMS = Record(
    "peaks terms",
    DayTerms,
    {
        "time": TIME,
        "battery": BATTERY,
        "import_limit_kw": LIMITS_BY_STEP,
        "export_limit_kw": LIMITS_BY_STEP,
        "floor_kwh": Array("steps", lowest=0),
        "charge_names": Items(Text(), "charges"),
        "applies": Array("steps", "charges", dtype=np.bool_, lowest=0, highest=1),
        "interval_steps": Whole(1),
        "opening_peaks_kw": Array("charges"),
        "roles": ROLES,
    },
    check=_check_terms,
)
_TRADING = Record(
    "peaks trading",
    StoredTrading,
    {"prices_per_kwh": Array("2*slots", 2), "worth": Array("2*slots", 25)},
    attributes={"worth": "values"},
)

RECORDS = (
    Record("peaks threshold", Threshold, {"terms": _TERMS, "thresholds_kw": Array("charges", highest=np.inf)}),
    Record("peaks replanned threshold", ReplannedThreshold, {"terms": _TERMS, "mean_kw": BY_STEP}),
    Record(
        "peaks dp",
        DynamicProgram,
        {"terms": _TERMS, "values_kw": Array("steps+1", "socs", "peaks"), "spans": Array("steps+1", 4)},
        check=_check_dp,
    ),
    Record(
        "peaks saa",
        SampleAverage,
        {"terms": _TERMS, "futures_kw": Array("futures", "steps")},
        check=lambda policy: demand(len(policy.futures_kw) > 0, "there is no future"),
    ),
    Record(
        "peaks controller",
        StoredController,
        {
            "terms": _TERMS,
            "forecast": FORECAST,
            "slots": indexes("steps"),
            "masks": indexes("2*slots"),
            "prices_per_kw": Array("charges", lowest=0),
            "floors_kw": Array("charges"),
            "later_kw": Array(64, "charges"),
            "trading": Maybe(_TRADING),
        },
        check=_check_controller,
    ),
    policy_record("peaks shaving", Shaving),
)
