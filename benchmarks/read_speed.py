"""Ten years of 5-minute rows, beside `pandas.read_csv` told how the dates are written."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import header, in_fresh_process, peak_megabytes, row

ZONE = "Europe/Berlin"
# name: date format, separator, decimal mark, further columns
LAYOUTS = {
    "ISO 8601 with offsets": ("%Y-%m-%dT%H:%M:%S%z", ",", ".", 0),
    "naive, day first, decimal comma": ("%d.%m.%Y %H:%M", ";", ",", 0),
    "naive, five columns": ("%Y-%m-%d %H:%M:%S", ",", ".", 3),
}


def write_series(path, date_format, separator, decimal, further):
    times = pd.date_range("2015-01-01", "2025-01-01", freq="5min", tz=ZONE, inclusive="left")
    values = np.random.default_rng(0).gamma(4, 30, (len(times), further + 1)).round(3)
    frame = pd.DataFrame(values, times.strftime(date_format), ["load_kw", *(f"other_{n}" for n in range(further))])
    frame.to_csv(path, sep=separator, decimal=decimal, index_label="time")


def with_firmwatt(path, *_):
    from firmwatt import read_series

    started = time.perf_counter()
    energy_kwh = read_series(path, column="load_kw", timezone=ZONE).energy_kwh
    return time.perf_counter() - started, peak_megabytes(), energy_kwh


def with_pandas(path, date_format, separator, decimal, _):
    started = time.perf_counter()
    frame = pd.read_csv(path, sep=separator, decimal=decimal)
    times = pd.to_datetime(frame["time"], format=date_format, utc="%z" in date_format)
    frame.index = times if times.dt.tz else times.dt.tz_localize(ZONE, ambiguous="infer")
    return time.perf_counter() - started, peak_megabytes(), frame["load_kw"].sum() / 12


def main():
    header("layout", "seconds", "peak MB", "pandas seconds", "pandas peak MB", "times pandas")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "series.csv"
        for name, layout in LAYOUTS.items():
            write_series(path, *layout)
            ours, theirs = (in_fresh_process(reader, path, *layout) for reader in (with_firmwatt, with_pandas))
            np.testing.assert_allclose(ours[2], theirs[2])
            row(
                name,
                f"{ours[0]:.2f}",
                f"{ours[1]:.0f}",
                f"{theirs[0]:.2f}",
                f"{theirs[1]:.0f}",
                f"{ours[0] / theirs[0]:.2f}",
            )


if __name__ == "__main__":
    main()
