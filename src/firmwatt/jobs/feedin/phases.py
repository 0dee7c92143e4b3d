"""The three phases and the forfeit, as rows of a mixed-integer program.

Each either-or is written as the convex hull of its cases, with no big M wider than the case needs.
"""

import numpy as np

from firmwatt.jobs.feedin.terms import Rules, Shape, Terms
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.builder import ModelBuilder


class Phases:
    """One binary for each switch interval and ramp.

    With `most_kw`, the profile may break the rules at their penalty.
    """

    def __init__(self, model: ModelBuilder, rules: Rules, profile: IntArray, most_kw: float | None = None) -> None:
        self.profile, self._rules = profile, rules
        steps, least = len(profile), rules.plateau_steps // rules.switch_steps
        blocks = np.arange(steps) // rules.switch_steps
        places = np.arange(blocks[-1] + 1)
        self._rising = rising = model.columns(len(places), places == 0, places < places[-1] - least, is_integer=True)
        self._falling = falling = model.columns(len(places), places == places[-1], places > least, is_integer=True)
        model.rows((1, rising[:-1]), (-1, rising[1:]), lower=0)
        model.rows((1, falling[1:]), (-1, falling[:-1]), lower=0)
        model.rows((1, rising[:-least]), (1, falling[least:]), upper=1)
        self._reference = reference = model.columns(1, 0, rules.max_reference_kw)
        before = np.append(model.columns(1, 0, 0), profile[:-1])
        climbs, falls = rising[np.append(0, blocks[:-1])], falling[blocks]
        excess = model.columns(steps, 0, 0 if most_kw is None else np.inf, rules.penalty_per_kw or 0.0)
        ramp_kw, band_kw, jump_kw = rules.ramp_kw, rules.band_kw, 2 * rules.band_kw if most_kw is None else most_kw
        change = [(1, profile), (-1, before)]
        model.rows(*change, (-1, excess), (jump_kw - ramp_kw, climbs), (jump_kw, falls), upper=jump_kw)
        model.rows(*change, (1, excess), (-jump_kw, climbs), (ramp_kw - jump_kw, falls), lower=-jump_kw)
        model.rows((1, profile), (-1, reference), (-1, excess), upper=band_kw)
        floors = model.rows((1, profile), (-1, reference), (1, excess), lower=-band_kw)
        # Each step of a ramp between this step and the plateau lets the profile lie that much lower.
        deepest_kw = rules.max_reference_kw - band_kw
        reliefs_kw = (
            [deepest_kw] if most_kw is not None else np.diff(np.minimum(ramp_kw * np.arange(steps + 1), deepest_kw))
        )
        for away, relief_kw in enumerate(reliefs_kw):
            if relief_kw > 0:
                model.add(floors[: steps - away], (relief_kw, rising[blocks[away:]]))
                model.add(floors[away:], (relief_kw, falling[blocks[: steps - away]]))

    def shape(self, values: FloatArray) -> Shape:
        intervals = np.round([values[self._rising].sum(), len(self._falling) - values[self._falling].sum()])
        first, past_last = (self._rules.switch_steps * int(count) for count in intervals)
        return Shape(float(np.clip(values[self._reference[0]], 0.0, self._rules.max_reference_kw)), first, past_last)

    def any_values(self, columns: int) -> FloatArray:
        """Binaries that are always feasible: the longest plateau."""
        values = np.zeros(columns)
        values[[self._rising[0], self._falling[-1]]] = 1
        return values


def add_forfeits(
    model: ModelBuilder, terms: Terms, solar_kw: FloatArray, profile: IntArray, paid: IntArray, discharge: IntArray
) -> tuple[IntArray, IntArray]:
    """The columns of power delivered unpaid, and of the breaches.

    A step is paid, in breach, or serving out the forfeit of a breach that has ended, when it must deliver again.
    Nothing is lost by taking a breach to deliver nothing, and to fill any gap to the next within a forfeit.
    """
    assert terms.rules is not None
    steps, top_kw = len(profile), terms.rules.max_reference_kw + terms.rules.band_kw
    breaches, (ends, serving) = model.columns(steps, 0, 1, is_integer=True), model.columns((2, steps), 0, 1)
    unpaid, short = model.columns(steps, 0, terms.export_limit_kw), model.columns(steps)
    model.rows((1, ends[:-1]), (-1, breaches[:-1]), (1, breaches[1:]), lower=0)
    model.rows((1, ends), (-1, breaches), upper=0)
    sums = model.equations((-1, serving))
    for back in range(1, min(terms.rules.forfeit_steps, steps)):
        model.add(sums[back:], (1, ends[:-back]))
    model.rows((1, breaches), (1, serving), upper=1)
    model.equations((1, profile), (-1, paid), (-1, unpaid), (-1, short))
    model.rows((1, short), (-top_kw, breaches), upper=0)
    most_kw = np.minimum(top_kw, solar_kw + terms.battery.discharge_kw)
    model.rows((1, unpaid), (-most_kw, serving), upper=0)
    model.rows((1, paid), (most_kw, breaches), (most_kw, serving), upper=most_kw)
    # In the relaxation, the part of a step that is unpaid cannot hand its solar to the part that is paid.
    model.rows((1, paid), (-1, discharge), (solar_kw, breaches), (solar_kw, serving), upper=solar_kw)
    return unpaid, breaches
