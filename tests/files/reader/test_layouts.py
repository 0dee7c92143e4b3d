"""One known series, written in many layouts across both clock changes, must come back value for value."""

import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from firmwatt import InputError, read_series
from firmwatt.files.reader import delimited

ZONE = "Europe/Berlin"
PERIODS = {"spring": ("2024-03-29", "2024-04-03"), "autumn": ("2024-10-25", "2024-10-29")}


@pytest.fixture(params=[(period, minutes) for period in PERIODS for minutes in (60, 15)], ids=str)
def truth(request):
    period, minutes = request.param
    index = pd.date_range(*PERIODS[period], freq=f"{minutes}min", tz=ZONE, inclusive="left")
    return pd.Series(np.random.default_rng(0).uniform(0, 3000, len(index)).round(2), index)


class Row:
    """The fields that a layout's template can use."""

    def __init__(self, number, start, step, kw):
        self.n, self.kw, self.w, self.kwh = number, kw, round(1000 * kw), round(kw * step.seconds / 3600, 6)
        self.start, self.end, self.utc, self.epoch = (
            start,
            start + step,
            start.tz_convert("UTC"),
            int(start.timestamp()),
        )
        self.end_epoch, self.minutes = self.epoch + step.seconds, step.seconds // 60
        self.utc_end = self.utc + step
        self.wall_end = start.tz_localize(None) + step
        self.last_minute = self.wall_end - pd.Timedelta(minutes=1)
        self.to_24 = "24:00" if f"{self.wall_end:%H%M}" == "0000" else f"{self.wall_end:%H:%M}"
        self.period = (start - start.normalize()) // step + 1
        self.serial = (start.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
        self.german = f"{kw:,.2f}".translate(str.maketrans(",.", ".,"))
        self.french = self.german.replace(".", "\u202f")


def rows(truth):
    step = truth.index[1] - truth.index[0]
    return [Row(number, start, step, kw) for number, (start, kw) in enumerate(truth.items())]


def table(truth, head, template, foot="", order=1):
    return head + "".join(template.format(**vars(row)) + "\n" for row in rows(truth)[::order]) + foot


def assert_reads(path, truth, **options):
    series = read_series(path, **{"timezone": ZONE, **options}).series
    assert series.index[0] == truth.index[0]
    np.testing.assert_allclose(series.to_numpy(), truth.to_numpy(), atol=1e-4)


# name: header, row template, options
LAYOUTS = {
    "offsets": ("timestamp,power_kw\n", "{start:%Y-%m-%dT%H:%M%z},{kw}", {"timezone": None}),
    "no header": ("", "{start:%Y-%m-%d %H:%M},{kw}", {"unit": "kW"}),
    "row numbers": (",time,load (kW)\n", "{n},{start:%Y-%m-%d %H:%M:%S},{kw}", {}),
    "watts, quoted thousands": ("Date/Time,Power Produced (W)\n", '{start:%Y-%m-%d %H:%M:%S %z},"{w:,}"', {}),
    "german": ("Datum;Uhrzeit;Leistung [kW]\n", "{start:%d.%m.%Y};{start:%H:%M};{german}", {}),
    "french": ("Horodate\tPuissance (kW)\n", "{start:%d/%m/%Y %Hh%M}\t{french}", {}),
    "american": ("Time|Demand kW\n", "{start:%m/%d/%y %I:%M %p}|{kw}", {}),
    "month names": ("Start date;End date;Load [kWh]\n", "{start:%b %d, %Y %I:%M %p};{wall_end:%b %d, %Y %I:%M %p};{kwh:,}", {}),
    "weekday": ("when,kW\n", '"{start:%a, %d %b %Y %H:%M:%S %Z}",{kw}', {"timezone": None}),
    "spaces": ("date time kW\n", "{start:%Y/%m/%d   %H:%M} {kw:10}", {}),
    "unit in cells": ("time,reading\n", "{start:%d-%b-%y %H:%M},{kw} kW", {}),
    "unit row": ("Plant;Roof\n\nDate and time;Energy | Inverter 1\n[dd.MM.yyyy HH:mm];[kWh]\n", "{start:%d.%m.%Y %H:%M};{kwh}", {}),
    "unit in the preamble": ("Name,A\nUOM,kWh\nReading Start,3/29/2024 00:00\n\nMeter Number,Date,Start Time,Duration,Consumption\n", "0571,{start:%m/%d/%Y},{start:%I:%M %p},{minutes},{kwh}", {}),
    "value first": ("Consumption (kWh), Estimated Cost (p), Start, End\n", "{kwh}, 3.5, {start:%Y-%m-%dT%H:%M:%S%z}, {end:%Y-%m-%dT%H:%M:%S%z}", {}),
    "range": ("MTU (CET/CEST),Area,Load (kW)\n", "{start:%d/%m/%Y %H:%M:%S} - {wall_end:%d/%m/%Y %H:%M:%S},BZN|DE,{kw}", {"timezone": None}),
    "range with no spaces": ("time,kW\n", "{start:%Y-%m-%d %H:%M}-{wall_end:%H:%M},{kw}", {}),
    "range of clock times": ("Date,Hours,kW\n", "{start:%d-%m-%Y},{start:%H:%M} \u2013 {to_24},{kw}", {}),
    "inclusive ends": ("DATE,START,END,USAGE,UNITS\n", "{start:%Y-%m-%d},{start:%H:%M},{last_minute:%H:%M},{kwh},kWh", {}),
    "four time columns": ("Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);Volume;Eenheid\n", "{start:%d-%m-%Y};{start:%H:%M:%S};{wall_end:%d-%m-%Y};{wall_end:%H:%M:%S};{german};kW", {}),
    "ending at 24:00": ("date,time,kW\n", "{start:%Y-%m-%d},{to_24},{kw}", {}),
    "ending by the clock": ("MPRN,Read Value,Read Type,Read Date and End Time\n", "10012345678,{kw},Active Import Interval (kW),{end:%d-%m-%Y %H:%M}", {}),
    "ending, as told": ("time,kW\n", "{wall_end:%Y-%m-%d %H:%M},{kw}", {"label": "end"}),
    "numbered periods": ("SettlementDate,SettlementPeriod,Demand (kW)\n", "{start:%Y-%m-%d},{period},{kw}", {}),
    "parts": ("Year,Month,Day,Hour,Minute,kW\n", "{start:%Y,%m,%d,%H,%M},{kw}", {}),
    "packed": ("MESS_DATUM;kW\n", "{start:%Y%m%d%H%M};{kw}", {}),
    "packed date and time": ("date,time,kW\n", "{start:%Y%m%d,%H%M},{kw}", {}),
    "epoch": ("ts,power_w\n", "{epoch},{w}", {"timezone": None}),
    "epoch milliseconds": ("", "{epoch}000,{kw}", {"unit": "kW"}),
    "serial days": ("Date,kW\n", "{serial:.8f},{kw}", {}),
    "UTC beside local": ("HourDK;HourUTC;Load kW\n", "{start:%Y-%m-%d %H:%M};{utc:%Y-%m-%d %H:%M};{german}", {}),
    "local beside unlabelled": ("time,local_time,kW\n", "{utc:%Y-%m-%d %H:%M},{start:%Y-%m-%d %H:%M},{kw}", {}),
    "zone column": ("Time,Time Zone,kW\n", "{start:%Y-%m-%d %H:%M},{start:%Z},{kw}", {"timezone": None}),
    "long": ("time,meter,kW\n", "{start:%Y-%m-%d %H:%M},north,1\n{start:%Y-%m-%d %H:%M},south,{kw}", {"where": {"Meter": "South"}}),
    "zone after a range": ("Area,MTU,Load [kW]\n", "DE,{utc:%d.%m.%Y %H:%M} - {utc_end:%d.%m.%Y %H:%M} (UTC),{kw}", {}),
    "zone in the header": ("timestamp,Charger\nEurope/Berlin (+02:00),PV power\n,W\n", "{start:%Y-%m-%d %H:%M:%S},{w}", {"timezone": None}),
    "ending at 00:00 of the same date": ("Date,Interval End Time,kW\n", "{start:%Y-%m-%d},{wall_end:%H:%M},{kw}", {}),
    "only the end is absolute": ("Interval,GMTIntervalEnd,kW\n", "{end:%m/%d/%Y %H:%M:%S},{utc_end:%m/%d/%Y %H:%M:%S},{kw}", {}),
    "a row of types": (";Total yield;Power\n;Counter;Analog\ndd.MM.yyyy HH:mm;kWh;kW\n", "{start:%d.%m.%Y %H:%M};{n};{german}", {"column": "Power"}),
    "two header rows": (",Roof,,Barn,\ntime,kW,V,kW,V\n", "{start:%Y-%m-%d %H:%M},1,230,{kw},230", {"column": "Barn kW"}),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(truth, write, name):
    head, template, options = LAYOUTS[name]
    assert_reads(write(table(truth, head, template)), truth, **options)


@pytest.mark.parametrize("name", ["offsets", "german", "ending by the clock", "ending at 24:00", "numbered periods"])
def test_newest_first(truth, write, name):
    head, template, options = LAYOUTS[name]
    assert_reads(write(table(truth, head, template, order=-1)), truth, **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings(truth, write, encoding, ending):
    text = table(truth, "Zeit;Zähler Süd (kW);Nord (kW)\n", "{start:%d.%m.%Y %H:%M};{german};1").replace("\n", ending)
    assert_reads(write(text.encode(encoding)), truth, column="Zähler Süd")


def test_preamble_totals_and_a_block_for_each_day(truth, write):
    blocks = [
        table(day, f"Readings for {date}\nTime,Power (kW)\n", "{start:%Y-%m-%d %H:%M},{kw}", f"Total,{day.sum()}\n\n")
        for date, day in truth.groupby(truth.index.date)
    ]
    text = "Created,2024-11-01 09:15\n2024-11-01,7\nAccount,12345\n\n" + "".join(blocks) + ",99999\n(c) 2024 Utility\n"
    assert_reads(write(text), truth)


def test_a_date_only_on_each_days_first_row(truth, write):
    lines = [f"{row.start:%d.%m.%Y};" if row.period == 1 else ";" for row in rows(truth)]
    text = "".join(f"{line}{row.start:%H:%M};{row.german}\n" for line, row in zip(lines, rows(truth), strict=True))
    assert_reads(write("Tag;Zeit;kW\n" + text), truth)


def test_one_day_a_row(truth, write):
    frame = pd.DataFrame([{"Date": row.start.date(), "step": f"H{row.period}", "kw": row.kw} for row in rows(truth)])
    wide = frame.pivot(index="Date", columns="step", values="kw")
    assert_reads(write(wide[sorted(wide, key=lambda name: int(name[1:]))].to_csv()), truth, unit="kW")


DOCUMENTS = {
    "records": lambda rows: {"data": [{"start_timestamp": 1000 * row.epoch, "end_timestamp": 1000 * row.end_epoch, "v": row.kw, "unit": "kW"} for row in rows]},
    "parallel arrays": lambda rows: {"unit": "W", "unix_seconds": [row.epoch for row in rows], "power": [row.w for row in rows]},
    "pairs": lambda rows: {"meta": {"unit": "kWh"}, "series": [[1000 * row.epoch, row.kwh] for row in rows]},
    "keyed by time": lambda rows: {"result": {"watts": {row.start.isoformat(): row.w for row in rows}}},
    "nested": lambda rows: {"unit": "kW", "meters": [{"type": "Load", "values": [{"date": str(row.start), "value": row.kw} for row in rows]}]},
    "split": lambda rows: {"columns": ["kW"], "index": [1000 * row.epoch for row in rows], "data": [[row.kw] for row in rows]},
}  # fmt: skip


@pytest.mark.parametrize("name", DOCUMENTS)
def test_json(truth, write, name):
    assert_reads(write(json.dumps(DOCUMENTS[name](rows(truth)))), truth)


def test_json_lines(truth, write):
    assert_reads(write(table(truth, "", '{{"t": {epoch}, "load_kw": {kw}}}')), truth)


def test_a_workbook_with_notes_and_a_sheet_for_each_day(truth, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Exported from the portal"]}).to_excel(book, sheet_name="Notes")
        for date, day in truth.groupby(truth.index.date):
            frame = pd.DataFrame({"Time": day.index.tz_localize(None), "Load (kW)": day.to_numpy()})
            frame.to_excel(book, sheet_name=str(date), index=False, startrow=3, startcol=1)
    assert_reads(tmp_path / "book.xlsx", truth)


def test_parquet_and_pandas(truth, tmp_path):
    truth.to_frame("load_kw").to_parquet(tmp_path / "series.parquet")
    frame = pd.DataFrame({"time": truth.index.tz_localize(None), "load_kw": truth.to_numpy()})
    for source in (tmp_path / "series.parquet", truth.rename("kW"), frame):
        assert_reads(source, truth)
    assert str(read_series(truth, unit="kW").series.index.tz) == ZONE


def test_archives(truth, write):
    text, packed = table(truth, *LAYOUTS["offsets"][:2]).encode(), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("export.csv", text)
    assert_reads(write(packed.getvalue()), truth)
    assert_reads(write(gzip.compress(text)), truth)


def test_green_button_with_two_flows_and_gas(truth, write):
    def meter(number, uom, flow, values):
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>{60 * row.minutes}</e:duration><e:start>{row.epoch}</e:start>"
            f"</e:timePeriod><e:value>{values(row)}</e:value></e:IntervalReading>"
            for row in rows(truth)
        )
        return (
            f'<entry><link rel="self" href="M/{number}"/><link rel="related" href="T/{number}"/><e:MeterReading/></entry>'
            f'<entry><link rel="self" href="T/{number}"/><e:ReadingType><e:flowDirection>{flow}</e:flowDirection>'
            f"<e:powerOfTenMultiplier>-3</e:powerOfTenMultiplier><e:uom>{uom}</e:uom></e:ReadingType></entry>"
            f'<entry><link rel="up" href="M/{number}/IntervalBlock"/><e:IntervalBlock>{readings}</e:IntervalBlock></entry>'
        )

    meters = (
        meter(1, 72, 1, lambda row: 5)
        + meter(10, 72, 19, lambda row: round(1e6 * row.kwh))
        + meter(2, 169, 19, lambda row: 7)
    )
    path = write(f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{meters}</feed>')
    assert_reads(path, truth, where={"flow": "received"})


@pytest.mark.parametrize("template", ["{start:%FT%T%z},{kw},", "{start:%FT%T%z} , {kw} ,x", '{start:%FT%T%z},"{kw}",'])
def test_blocks_of_any_size_give_the_same_rows_and_line_numbers(truth, write, monkeypatch, template):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 100)
    text = table(truth, 'Title\n"time","load\n(kW)",note\n', template)
    assert_reads(write(text), truth)
    with pytest.raises(InputError, match=f"Line {len(truth) + 4},"):
        read_series(write(text + "2030-01-01T00:00Z,oops,\n"))


AUTUMN_HOURS = [1, 2, None, *range(3, 25)]
ONE_DAY = {
    "hours with an X": "Date,Hour Ending,kW\n" + "".join(f"2024-11-03,{hour or '02X'},{n}\n" for n, hour in enumerate(AUTUMN_HOURS)),
    "hours with a star": "Date (HE),kW\n" + "".join(f"2024-11-03 {hour or '02*':02},{n}\n" for n, hour in enumerate(AUTUMN_HOURS)),
    "a row of end times": "Date," + ",".join(f"{hour % 12 or 12}:00 {'AP'[hour // 12 % 2]}M" for hour in range(1, 25)) + "\n2024-11-02," + ",".join(map(str, range(24))),
    "dates of start and end": "From date,From time,To date,To time,kW\n" + "".join(f"2024-11-02,{n}:00,2024-11-0{2 + n // 23},{(n + 1) % 24}:00,{n}\n" for n in range(24)),
}  # fmt: skip


@pytest.mark.parametrize("name", ONE_DAY)
def test_a_single_day(write, name):
    series = read_series(write(ONE_DAY[name]), unit="kW", timezone="America/New_York").series
    assert (series.index[0].hour, series.index[-1].hour, series.tolist()) == (0, 23, list(range(len(series))))


def test_times_from_a_step_past_midnight_mark_ends_and_get_a_warning(truth, write):
    text = table(truth, "time,kW\n", "{end:%Y-%m-%d %H:%M},{kw}")
    reading = read_series(write(text), timezone=ZONE)
    assert "--label start" in reading.warnings[0]
    assert reading.series.equals(read_series(write(text), timezone=ZONE, label="end").series)
