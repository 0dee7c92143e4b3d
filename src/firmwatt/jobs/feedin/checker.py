"""The rule checker. It settles any feed-in series, and shares no code with the solvers."""

from dataclasses import dataclass

import numpy as np

from firmwatt.control.audit import audit_failure, battery_excesses, replayed_wear, require, require_within
from firmwatt.jobs.feedin.terms import Rules, Run, Shape, Terms
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.errors import InputError

_TOLERANCE = 1e-7  # of the plant's size


@dataclass(frozen=True, eq=False, kw_only=True)
class Settlement:
    """What a feed-in series is paid. `revenue` is after any penalty."""

    revenue: float
    penalty: float
    paid_kw: FloatArray
    profile_kw: FloatArray
    breached: BoolArray


def _allowed_kw(rules: Rules, shape: Shape, step: int, before_kw: float) -> tuple[float, float]:
    low_kw, high_kw = 0.0, shape.reference_kw + rules.band_kw
    if step <= shape.first:
        low_kw, high_kw = before_kw, min(high_kw, before_kw + rules.ramp_kw)
    if shape.first <= step < shape.past_last:
        low_kw = max(low_kw, shape.reference_kw - rules.band_kw)
    if step >= shape.past_last:
        low_kw, high_kw = max(before_kw - rules.ramp_kw, 0.0), min(high_kw, before_kw)
    return low_kw, high_kw


def _excesses_kw(rules: Rules, shape: Shape, series_kw: FloatArray) -> FloatArray:
    """How far each step lies outside what the one before it allows."""
    befores_kw = [0.0, *series_kw[:-1].tolist()]
    low_kw, high_kw = np.array([_allowed_kw(rules, shape, step, kw) for step, kw in enumerate(befores_kw)]).T
    return np.asarray(np.maximum(np.maximum(low_kw - series_kw, series_kw - high_kw), 0.0))


def _require_lawful(rules: Rules, shape: Shape, steps: int) -> None:
    faults = {
        "leaves no ramp-up or no ramp-down": not 0 < shape.first < shape.past_last < steps,
        "does not switch on multiples of switch_minutes": shape.first % rules.switch_steps
        or shape.past_last % rules.switch_steps,
        "is shorter than min_plateau_hours": shape.past_last - shape.first < rules.plateau_steps,
        "has a reference outside 0 to max_reference": not 0
        <= shape.reference_kw
        <= rules.max_reference_kw * (1 + _TOLERANCE),
    }
    for fault, applies in faults.items():
        if applies:
            raise InputError(
                f"The plateau of {shape.reference_kw:g} kW over steps {shape.first} to {shape.past_last} {fault}."
            )


def _nearest_profile_kw(rules: Rules, shape: Shape, delivered_kw: FloatArray) -> FloatArray:
    """Follows the series as far as the rules allow, and climbs in time to reach the plateau."""
    profile_kw = [0.0]
    for step, kw in enumerate(delivered_kw.tolist()):
        low_kw, high_kw = _allowed_kw(rules, shape, step, profile_kw[-1])
        if step < shape.first:
            low_kw = max(low_kw, shape.reference_kw - rules.band_kw - (shape.first - step) * rules.ramp_kw)
        profile_kw.append(min(max(kw, low_kw), high_kw))
    return np.array(profile_kw[1:])


def settle(
    terms: Terms, delivered_kw: FloatArray, shape: Shape | None, profile_kw: FloatArray | None = None
) -> Settlement:
    """Under a forfeit, a step that delivers less than the profile is a breach, and power above it is not paid.

    Under a penalty per kW, the series itself is held against the rules. A profile that breaks them is an error.
    """
    rules, paid_kw, penalty, breached = terms.rules, delivered_kw, 0.0, np.zeros(len(delivered_kw), np.bool_)
    if rules is not None:
        if shape is None:
            raise InputError("Under rules, a settlement needs reference_kw and plateau_steps.")
        _require_lawful(rules, shape, len(delivered_kw))
        slack_kw = rules.slack_kw
        if rules.penalty_per_kw is not None:
            excesses_kw, profile_kw = _excesses_kw(rules, shape, delivered_kw), None
            breached = excesses_kw > slack_kw
            penalty = rules.penalty_per_kw * float(excesses_kw @ breached)
        else:
            profile_kw = _nearest_profile_kw(rules, shape, delivered_kw) if profile_kw is None else profile_kw
            if (excesses_kw := _excesses_kw(rules, shape, profile_kw)).max() > slack_kw:
                step = int((excesses_kw > slack_kw).argmax())
                raise InputError(
                    f"The profile breaks the rules at {terms.time.labels()[step]}, by {excesses_kw[step]:.4g} kW."
                )
            breached = delivered_kw < profile_kw - slack_kw
            is_forfeited = np.convolve(breached, np.ones(min(rules.forfeit_steps, len(breached))))[: len(breached)] > 0
            paid_kw = np.where(is_forfeited, 0.0, np.minimum(delivered_kw, profile_kw))
    revenue = float(terms.time.step_hours * terms.price_per_kwh @ paid_kw) - penalty
    profile_kw = delivered_kw if profile_kw is None else profile_kw
    return Settlement(revenue=revenue, penalty=penalty, paid_kw=paid_kw, profile_kw=profile_kw, breached=breached)


def audited_revenues(terms: Terms, solar_kw: FloatArray, run: Run, shape: Shape | None) -> FloatArray:
    """Check each day's physics and settle it. A day's revenue is after wear, and with the salvage."""
    battery, hours, power_kw = terms.battery, terms.time.step_hours, run.battery_kw
    used_kw = run.delivered_kw - power_kw
    excesses = {
        "it uses more solar than there is, or buys": np.maximum(
            used_kw - solar_kw, -np.minimum(used_kw, run.delivered_kw)
        ),
        "the export limit is exceeded": run.delivered_kw - terms.export_limit_kw,
        **battery_excesses(battery, power_kw, run.soc_kwh, hours),
    }
    require_within(excesses, 1e-6 * (1 + battery.capacity_kwh + solar_kw.max()))
    try:
        paid = [
            settle(terms, kw, shape, profile_kw).revenue
            for kw, profile_kw in zip(run.delivered_kw, run.profile_kw, strict=True)
        ]
    except InputError as error:
        raise audit_failure(str(error).rstrip(".")) from None
    return np.asarray(paid - replayed_wear(battery, power_kw, hours) + terms.salvage_per_kwh * run.soc_kwh[:, -1])


def audited_bound(terms: Terms, revenue: float, upper_bound: float, solar_kw: FloatArray) -> float:
    """A bound may lie below a revenue by rounding alone."""
    most_kwh = terms.time.step_hours * solar_kw.max() + terms.battery.capacity_kwh
    slack = 1e-6 * (1 + abs(revenue) + (np.abs(terms.price_per_kwh).sum() + terms.salvage_per_kwh) * most_kwh)
    require(revenue <= upper_bound + slack, f"it earns {revenue:.9g}, above its bound of {upper_bound:.9g}")
    return max(upper_bound, revenue)
