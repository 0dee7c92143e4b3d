"""What `read` shows."""

import pandas as pd

from firmwatt.files.reader.reading import Reading
from firmwatt.report.page import Figure
from firmwatt.report.wording import amount


def _unit(reading: Reading) -> str:
    return {"power": "kW", "price": f"{reading.currency} per kWh".strip(), "irradiance": "W/m2"}[reading.kind]


def figures(reading: Reading) -> list[Figure]:
    series = reading.series
    end = series.index[-1] + pd.Timedelta(minutes=reading.step_minutes)
    return [
        Figure("Column", reading.column, f"{reading.kind}, given in {reading.unit}"),
        Figure("From", reading.start.isoformat()),
        Figure("To", end.isoformat()),
        Figure("Step", f"{reading.step_minutes:g} minutes"),
        Figure("Values", f"{reading.values:,}"),
        Figure(
            "Missing",
            f"{reading.missing:,}",
            reading.describe_gaps().removeprefix("Missing steps: ").rstrip("."),
        ),
        Figure("Range", f"{amount(series.min())} to {amount(series.max())} {_unit(reading)}"),
    ]


def answer(reading: Reading) -> str:
    if reading.energy_kwh is not None:
        return f"The file holds {amount(reading.energy_kwh)} kWh."
    if reading.mean_price_per_kwh is not None:
        return f"The mean price is {amount(reading.mean_price_per_kwh)} {_unit(reading)}."
    return "This is irradiance, not power. For an array's output, add --array-kw, --tilt-deg and --azimuth-deg."
