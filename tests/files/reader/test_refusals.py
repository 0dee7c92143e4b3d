"""What cannot be read safely is refused, with its cause."""

import contextlib
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from firmwatt import InputError, read_series
from firmwatt.model import limits

GOOD = "time,kW\n" + "".join(f"2024-05-01 {hour:02}:00,{hour}.5\n" for hour in range(24))
LAUGHS = '<?xml version="1.0"?><!DOCTYPE feed [<!ENTITY a "lol"><!ENTITY b "&a;&a;&a;">]><feed>&b;</feed>'
OUTSIDE = '<!DOCTYPE feed [<!ENTITY a SYSTEM "other.txt">]><feed>&a;</feed>'


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "is empty"),
        ("time,kW\n", {}, "No rows with both a time and a number"),
        (GOOD.replace("3.5", "3.5.1", 1), {}, "Line 5, column 'kW': '3.5.1' is not a number"),
        (GOOD.replace("3.5", "1e99", 1), {}, "Line 5.*too large"),
        (GOOD.replace("3.5", '"3,5"', 1), {}, "Line 5.*decimal mark"),
        (GOOD.replace(".5", ",5"), {}, "Line 2 has more fields than the header"),
        (GOOD.replace("3.5", '"3.5', 1), {}, "Line 5: a quote is never closed"),
        (GOOD.replace("05-01 03", "05-32 03"), {}, "Line 5.*not a date"),
        (GOOD.replace("2024-05-01 03:00", "yesterday"), {}, "Line 5: 'yesterday' is not a date"),
        (GOOD.replace("03:00", "03:75"), {}, "Line 5.*not a time of day"),
        (GOOD.replace("03:00,", "03:00;"), {}, "Line 5.*not separated like"),
        (GOOD.replace("03:00", "02:00"), {}, "Line 4 and line 5 give different values"),
        (GOOD.replace("03:00", "03:00Z"), {}, "no UTC offset"),
        (GOOD.replace("2024-05-01", "01/02/2024"), {}, "ambiguous.*--date-order"),
        (
            GOOD.replace(",", ";").replace(";", ";1").replace(".5", ".500").replace("1kW", "kW"),
            {},
            "ambiguous.*--decimal",
        ),
        (GOOD.replace("05-01", "03-31"), {"timezone": "Europe/Berlin"}, r"Line 4.*does not exist.*UTC\+01:00"),
        (GOOD.replace("kW", "value"), {}, "unit of column 'value'.*--unit"),
        (GOOD, {"column": "kwx"}, "no column of values 'kwx'.*'kW'"),
        (GOOD, {"where": {"zone": "A"}}, "no one column 'zone'"),
        (GOOD, {"unit": "hp"}, "Unknown unit"),
        (GOOD, {"timezone": "Mars/Olympus"}, "Unknown timezone"),
        (GOOD, {"label": "middle"}, "label is 'middle'"),
        (GOOD, {"role": "prices"}, "does not suit prices"),
        (GOOD, {"array_kw": 5}, "for weather files"),
        (GOOD.replace("kW", "GHI (W/m2)"), {"role": "solar"}, "irradiance, not power.*array_kw"),
        ("day,kWh\n2024-05-01,1\n2024-05-02,2\n2024-05-03,1\n", {}, "24 hours apart"),
        ("time,kW\n2024-05-01 00:00,1\n", {}, "only one row"),
        (
            "time,kW\n2024-05-01 00:00:00,1\n2024-05-01 00:00:01,1\n2024-05-01 00:00:02,1\n2099-05-01 00:00:00,1",
            {},
            "stray date",
        ),
        ('{"values": [', {}, "JSON is broken"),
        ("[" * 100_000, {}, "nested too deeply"),
        (LAUGHS, {}, "never expanded"),
        (OUTSIDE, {}, "never expanded"),
        ("<!doctype html><p>Please log in", {}, "web page"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", {}, "not a text file"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_the_cause_is_named(write, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read_series(write(content), **options)


@pytest.mark.parametrize(("order", "month"), [("dmy", 2), ("mdy", 1)])
def test_an_ambiguous_date_takes_an_option(write, order, month):
    assert read_series(write(GOOD.replace("2024-05-01", "01/02/2024")), date_order=order).start.month == month


@pytest.mark.parametrize(("form", "days"), [("0{}/03/2024", 2), ("03/0{}/2024", 2), ("24-03-0{}", 2)])
def test_consecutive_days_settle_the_order(write, form, days):
    text = GOOD.replace("2024-05-01", form.format(4)) + GOOD[8:].replace("2024-05-01", form.format(5))
    reading = read_series(write(text))
    assert (reading.start.date().isoformat(), len(reading.series)) == ("2024-03-04", 24 * days)


def test_rows_that_repeat_exactly_count_once(write):
    reading = read_series(write(GOOD + GOOD))
    assert (reading.energy_kwh, "24 rows repeat" in reading.warnings[-1]) == (288, True)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 500,000,000"):
        read_series(tmp_path / "huge.csv")


@pytest.mark.parametrize(("limit", "amount"), [("ROWS", 20), ("COLUMNS", 1), ("CELLS", 30)])
def test_limits_on_a_table(write, monkeypatch, limit, amount):
    monkeypatch.setattr(limits, limit, amount)
    with pytest.raises(InputError, match=f"{limit.lower()}: the limit is {amount}"):
        read_series(write(GOOD))


def test_archives_that_unpack_too_large(write, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 20_000)
    for content in (
        packed.getvalue(),
        gzip.compress(b" " * 20_000),
        gzip.compress(b" " * 20_000) + gzip.compress(b"1"),
    ):
        with pytest.raises(InputError, match="bytes unpacked: the limit"):
            read_series(write(content))


def test_a_workbook_with_one_far_cell(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "time", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="far-off cells"):
        read_series(tmp_path / "far.xlsx")


@pytest.mark.parametrize("seed", range(150))
def test_damage_never_crashes(write, seed):
    rng = np.random.default_rng(seed)
    lines = [f"2024-10-27,{hour + 1},{hour:02}:00,A,{hour}.5" for hour in range(24)]
    text = list(rng.choice([GOOD, "date,hour,start,zone,kWh\n" + "\n".join(lines)])[: rng.integers(20, 700)])
    for _ in range(rng.integers(1, 6)):
        text[rng.integers(len(text))] = rng.choice([*',;:.-/"\n 09eT+', "", "99", "\n\n"])
    with contextlib.suppress(InputError):
        assert read_series(write("".join(text)), timezone="Europe/Berlin").values > 0
