"""The scenario models on the last 270 days of each measured series, each day drawn from what its gate knew."""

import firmwatt
from benchmarks.measure import header, row
from benchmarks.real_sites import TARGET_SITES, real_site

WIND = {"file": "series/wind_germany_forecast_actual_hourly.csv", "forecast_column": "wind_forecast_mw", "scale": 2e-5}
SITES = TARGET_SITES | {
    "German wind": ("wind", "Europe/Berlin", WIND),
    "Office load": ("load", "America/Los_Angeles", {"file": "series/load_ucsd_east_campus_office_15min.csv"}),
}


def main():
    header("site", "`copula`", "`analogues`", "`arma`")
    for name, description in SITES.items():
        site, _, last = real_site(*description)
        scores = firmwatt.scenarios(site, day=last, score_days=270).scores.values()
        row(
            name,
            *(f"{score.energy_score_kw:.1f}; {score.step_coverage:.0%}, {score.day_coverage:.0%}" for score in scores),
        )


if __name__ == "__main__":
    main()
