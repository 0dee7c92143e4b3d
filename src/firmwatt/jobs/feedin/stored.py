"""Its policies in the policy format."""

import numpy as np

from firmwatt.files.policy_records import AMOUNT, BATTERY, BY_STEP, LIMITS_BY_STEP, ROLES, TIME
from firmwatt.files.policy_schema import Array, Maybe, Number, Record, Whole, demand
from firmwatt.jobs.feedin.policy import FixedProfile, Thresholds
from firmwatt.jobs.feedin.ruled_dp import RuledPolicy
from firmwatt.jobs.feedin.terms import Rules, Shape, Terms

_RULES = Record(
    "feedin rules",
    Rules,
    {
        **dict.fromkeys(("plant_kw", "ramp_kw", "band_kw", "max_reference_kw"), AMOUNT),
        **dict.fromkeys(("plateau_steps", "switch_steps"), Whole(1)),
        "forfeit_steps": Whole(1, size="forfeits"),
        "penalty_per_kw": Maybe(AMOUNT),
    },
)
_TERMS = Record(
    "feedin terms",
    Terms,
    {
        "time": TIME,
        "battery": BATTERY,
        "price_per_kwh": BY_STEP,
        "export_limit_kw": LIMITS_BY_STEP,
        "salvage_per_kwh": AMOUNT,
        "rules": Maybe(_RULES),
        "roles": ROLES,
    },
)


def _check_dp(policy: RuledPolicy) -> None:
    rules, shape = policy.terms.rules, policy.shape
    demand(rules is not None and 0 < shape.first < shape.past_last < policy.terms.time.steps, "it has no plateau")
    demand(shape.reference_kw + (rules.band_kw if rules else 0) <= policy.largest_kw, "the plateau is off the grid")
    socs, profiles = policy.values.shape[3:]
    demand(socs in (2, 21) and profiles in (28, 56), "the value function has the wrong grid")


RECORDS = (
    Record(
        "feedin thresholds",
        Thresholds,
        {"terms": _TERMS, **dict.fromkeys(("store_up_to_kwh", "sell_down_to_kwh", "spill_above_kwh"), BY_STEP)},
    ),
    Record("feedin profile", FixedProfile, {"terms": _TERMS, "profile_kw": BY_STEP, "delivered_kw": BY_STEP}),
    Record(
        "feedin dp",
        RuledPolicy,
        {
            "terms": _TERMS,
            "shape": Record("feedin shape", Shape, {"reference_kw": AMOUNT, "first": Whole(), "past_last": Whole()}),
            "largest_kw": Number(1e-300),
            "edges_kw": Array("steps", "bins-1"),
            "worth": Array("steps", "bins", "forfeits", "socs", "profiles", dtype=np.float32),
        },
        attributes={"worth": "values"},
        check=_check_dp,
    ),
)
