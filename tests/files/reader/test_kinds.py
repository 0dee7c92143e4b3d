"""Formats and traps of real downloads, on made files."""

import json

import numpy as np
import pandas as pd
import pytest

from firmwatt import InputError, read_series

HOURS = pd.date_range("2024-05-01", periods=72, freq="h")


def rows(template, times=HOURS, values=None):
    values = range(len(times)) if values is None else values
    return "".join(template.format(t=time, v=value) + "\n" for time, value in zip(times, values, strict=True))


@pytest.mark.parametrize(("preamble", "mark"), [("", -999), ("", -9999), ("Missing data: -99\n", -99)])
def test_marks_of_no_data_beside_large_values(write, preamble, mark):
    reading = read_series(write(f"{preamble}time,kW\n" + rows("{t},{v}", values=[900] * 70 + [mark, 900])))
    assert (reading.values, reading.series.min()) == (71, 900)


def test_a_price_at_the_markets_floor_is_no_mark(write):
    assert read_series(write("time,price EUR/MWh\n" + rows("{t},{v}", values=[50] * 71 + [-999]))).values == 72


def test_a_preamble_may_say_that_times_mark_ends(write):
    text = "Timestamps mark the end of each interval\n\ntime,kW\n" + rows("{t},{v}")
    assert read_series(write(text)).start == pd.Timestamp("2024-04-30 23:00Z")


def test_where_takes_a_word_or_several_values(write, run):
    body = "".join(
        f"{time},{flow} {register},{size * ((register == 'Day') == (7 <= time.hour < 22))}\n"
        for time in HOURS
        for flow, size in (("Offtake", 2), ("Injection", 5))
        for register in ("Day", "Night")
    )
    path = write("time,Register,kWh\n" + body)
    assert read_series(path, where={"Register": "offtake"}).energy_kwh == 144
    both = run("read", path, "--where", "Register=Offtake Day", "--where", "Register=Offtake Night", "--json")
    assert both.json["energy_kwh"] == 144
    with pytest.raises(InputError, match="several series"):
        read_series(path, where={"Register": "Day"})


def test_repeated_blocks_can_be_picked(write):
    path = write("".join("Meter\n\ntime,kW\n" + rows("{t},{v}", values=[size] * 72) for size in (1, 2)))
    with pytest.raises(InputError, match="block=1"):
        read_series(path)
    assert read_series(path, where={"block": "2"}).energy_kwh == 144


@pytest.mark.parametrize(("day", "row", "stamp"), [("2024-03-10", 8, "02:00"), ("2024-11-03", 8, "02:00")])
def test_one_odd_stamp_at_a_clock_change(write, day, row, stamp):
    times = pd.date_range(day, periods=40, freq="15min", tz="America/Chicago").strftime("%Y-%m-%d %H:%M").tolist()
    times[row] = f"{day} {stamp}"
    reading = read_series(write("time,kW\n" + rows("{t},{v}", times)), timezone="America/Chicago")
    assert (reading.series.tolist(), "an hour off" in reading.warnings[0]) == (list(range(40)), True)


def test_nem12(write):
    def channel(name, value):
        return f"200,NMI1,E1B1,1,{name},,1,KWH,30,\n300,20240501,{f'{value},' * 48}V,,,,\n400,1,2,N,,\n400,3,48,A,,\n"

    path = write("100,NEM12,202405020000,A,B\n" + channel("E1", 1) + channel("B1", 2) + "900\n")
    reading = read_series(path, where={"channel": "E1"})
    assert (reading.energy_kwh, reading.start.isoformat()) == (46, "2024-05-01T00:00:00+10:00")
    with pytest.raises(InputError, match="channel=B1"):
        read_series(path)
    with pytest.raises(InputError, match="exports"):
        read_series(write(channel("B1", 2)), role="load")
    with pytest.raises(InputError, match="48 values"):
        read_series(write(channel("E1", 1).replace("1,V", "V")))


@pytest.mark.parametrize(("curve", "second"), [("A03", 0.01), ("A01", 0.02)])
def test_entsoe_omits_points_that_repeat(write, curve, second):
    points = "".join(
        f"<Point><position>{at}</position><price.amount>{10 * at}</price.amount></Point>" for at in (1, 3, 4)
    )
    text = (
        '<Publication_MarketDocument xmlns="urn:x"><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>'
        f"<curveType>{curve}</curveType><Period><timeInterval><start>2025-01-01T00:00Z</start>"
        f"<end>2025-01-01T01:00Z</end></timeInterval><resolution>PT15M</resolution>{points}</Period></TimeSeries>"
        "</Publication_MarketDocument>"
    )
    assert read_series(write(text)).series.tolist() == pytest.approx([0.01, second, 0.03, 0.04])


DAY = list(map(str, range(1, 25)))


@pytest.mark.parametrize(
    "table",
    [
        f"Node,{','.join(f'HE {hour}' for hour in DAY)}\nA,{','.join(DAY)}\n",
        "Hour,Load\n" + rows("{t},{v}", DAY, DAY),
        "Time,Load\n" + rows("{t:%H:%M},{v}", HOURS[:24], DAY),
    ],
)
def test_tables_dated_in_their_title(write, table):
    series = read_series(write("".join(f"Report for 2024-05-0{day}\n{table}" for day in (1, 2))), unit="kW").series
    assert (series.index[0], series.tolist()) == (pd.Timestamp("2024-05-01", tz="UTC"), [*range(1, 25)] * 2)


@pytest.mark.parametrize(("header", "count", "minutes"), [("", 8760, 60), ("kW\n", 17520, 30), ("kW\n", 8784, 60)])
def test_a_year_with_no_dates(write, header, count, minutes):
    reading = read_series(write(header + "2.5\n" * count), unit="kW")
    assert (reading.step_minutes, reading.energy_kwh, "no dates" in " ".join(reading.notes)) == (minutes, 21900, True)


def test_half_hours_numbered_under_any_name(write):
    body = "".join(f"2024-05-0{day},{slot},{slot}\n" for day in (1, 2) for slot in range(1, 49))
    reading = read_series(write("Date,TP,kW\n" + body))
    assert (reading.step_minutes, reading.series.tolist()) == (30, [*range(1, 49)] * 2)


def green_button(kind, zone=""):
    readings = rows(
        "<IntervalReading><timePeriod><start>{t}</start></timePeriod><value>1000</value></IntervalReading>",
        range(1720000800, 1720018800, 3600),
    )
    return f"<feed>{zone}<entry><ReadingType>{kind}</ReadingType></entry><entry>{readings}</entry></feed>"


def test_green_button_says_what_it_measures(write):
    zone = "<tzOffset>-18000</tzOffset><dstOffset>3600</dstOffset>"
    assert read_series(write(green_button("<uom>72</uom>", zone))).start.isoformat().endswith("-04:00")
    assert read_series(write(green_button("")), unit="Wh").energy_kwh == 5
    for kind, named in (("<commodity>7</commodity>", "gas"), ("<flowDirection>19</flowDirection>", "exports")):
        with pytest.raises(InputError, match=named):
            read_series(write(green_button(f"<uom>72</uom>{kind}")), role="load")


def sunshine(late_hours):
    return (800 * np.maximum(np.cos((HOURS.hour + 0.5 - late_hours - 12) * np.pi / 12), 0)).to_numpy().round()


@pytest.mark.parametrize("late_hours", [0, 1, -2])
def test_timing_is_checked_against_the_sun(write, late_hours):
    text = "latitude: 40\nlongitude: 0\ntime,GHI (W/m2)\n" + rows("{t}Z,{v}", values=sunshine(late_hours))
    assert any("Daylight" in each for each in read_series(write(text)).warnings) == bool(late_hours)


def test_open_meteo_gives_the_hour_before_and_works_as_an_array(write):
    hourly = {"time": HOURS.strftime("%Y-%m-%dT%H:%M").tolist(), "shortwave_radiation": sunshine(1).tolist()}
    text = json.dumps({"latitude": 40, "longitude": 0, "elevation": 1, "utc_offset_seconds": 0, "hourly": hourly})
    reading = read_series(write(text), array_kw=10, tilt_deg=0, azimuth_deg=180)
    power_kw = reading.series["2024-05-02"].to_numpy()
    assert (reading.warnings, power_kw[8]) == ((), pytest.approx(power_kw[15], rel=0.02))
    assert 5 < power_kw.max() < 8
