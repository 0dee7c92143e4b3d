"""An appliance that is requested, and finishes, at random."""

from dataclasses import dataclass

from firmwatt.model.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Appliance:
    """The arrays hold one value, or one for each step. Costs are for each step of waiting."""

    name: str
    power_kw: float
    max_delay_steps: int
    delay_cost: FloatArray
    late_cost: FloatArray
    request_probability: FloatArray
    finish_probability: FloatArray
