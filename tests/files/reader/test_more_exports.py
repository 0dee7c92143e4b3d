"""Further real downloads, against the readings that come with them; and advice that works."""

import json
import re
import shlex

import pandas as pd
import pytest

from firmwatt import InputError, read_series

# What the files leave open beyond the options listed with them.
CHOICES = {"united_power_three_blocks.csv": ["--where", "block=2"]}
REFUSED = {"green_button_gas.xml": "gas", "green_button_exports_only.xml": "exports"}
COUNT = 28


def options_of(arguments):
    options = {}
    for flag, value in zip(arguments[::2], arguments[1::2], strict=True):
        key = flag[2:].replace("-", "_")
        if key == "where":
            options.setdefault(key, {}).update([value.split("=", 1)])
        else:
            options[key] = float(value) if key.endswith(("_kw", "_deg")) else value
    return options


@pytest.fixture
def case(shared, request):
    folder = shared / "data/exports-2"
    cases = json.loads((folder / "cases.json").read_text(encoding="utf-8"))
    assert len(cases) == COUNT
    found = cases[request.param]
    return folder / found["file"], found["options"] + CHOICES.get(found["file"], []), found["right"]


@pytest.mark.parametrize("case", range(COUNT), indirect=True)
def test_each_reads_right(case):
    path, arguments, right = case
    if path.name in REFUSED:
        with pytest.raises(InputError, match=REFUSED[path.name]):
            read_series(path, **options_of(arguments))
        return
    reading = read_series(path, **options_of(arguments))
    summary = reading.summary()
    assert not any("Daylight in the file" in warning for warning in reading.warnings)
    for key in ("values", "step_minutes"):
        assert right.get(key) in (None, summary[key])
    if "start" in right:
        assert reading.start == pd.to_datetime(right["start"], utc=True)
    tolerance = 0.05 if "note" in right else 1e-3
    for key in {"energy_kwh", "irradiation_kwh_per_m2", "mean_price_per_kwh"} & set(right):
        assert summary[key] == pytest.approx(right[key], rel=tolerance, abs=1e-5)
    for moment, power_kw in right.get("power_kw_at", {}).items():
        assert reading.series[pd.Timestamp(moment)] == pytest.approx(power_kw)


def follow_advice(path, arguments):
    """Each refusal's advice must lead to a reading, or to another question."""
    asked = []
    while True:
        try:
            return read_series(path, **options_of(arguments))
        except InputError as error:
            message = str(error)
        assert message not in asked
        asked.append(message)
        advice = re.findall(r'(--[a-z-]+ (?:"[^"]*"|\S+)) \(in a site file', message)
        if not advice:
            return None
        arguments = [*arguments, *shlex.split(" ".join(advice))]


@pytest.mark.parametrize("case", range(COUNT), indirect=True)
def test_advice_leads_to_a_reading(case):
    assert follow_advice(case[0], []) is not None or case[0].name == "green_button_gas.xml"
