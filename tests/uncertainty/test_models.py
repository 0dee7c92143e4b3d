import numpy as np
import pandas as pd
import pytest

import firmwatt
from firmwatt.uncertainty import arma
from firmwatt.uncertainty.rolling import recent_quantile
from firmwatt.uncertainty.scores import energy_score
from tests.sites import SITE, cloudy_history, history_site

HISTORY = cloudy_history(260)
MODELS = ("copula", "analogues", "arma")


def test_scores_rank_the_models_and_expose_independent_hours():
    scores = firmwatt.scenarios(history_site(HISTORY), score_days=120).scores
    assert min(scores, key=lambda name: scores[name].energy_score_kw) == "copula"
    assert (scores["copula"].step_coverage, scores["copula"].day_coverage) == pytest.approx((0.9, 0.9), abs=0.07)
    assert scores["arma"].day_coverage < 0.6 < 0.8 < scores["arma"].step_coverage


def test_a_forecast_sharpens_every_model():
    alone, told = (
        firmwatt.scenarios(history_site(HISTORY, forecast), day="2024-11-09", score_days=50).scores
        for forecast in (False, True)
    )
    assert [name for name in MODELS if told[name].energy_score_kw > 0.85 * alone[name].energy_score_kw] == []


@pytest.fixture(scope="module")
def quantiles():
    """A load whose forecaster knows which days are uncertain. The last is."""
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-04-01", periods=24 * 150, freq="h", tz="UTC")
    spread = np.repeat([*rng.choice([2, 10], 149), 10], 24)
    errors = spread * (0.8 * np.repeat(rng.normal(size=150), 24) + 0.6 * rng.normal(size=len(index)))
    return pd.DataFrame(
        {"kw": 100 + errors, "p10": 100 - 1.2816 * spread, "p50": 100.0, "p90": 100 + 1.2816 * spread}, index
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("has_record", [True, False])
def test_quantile_forecasts_set_the_spread(quantiles, model, has_record):
    frame = quantiles.copy()
    if not has_record:
        frame.iloc[:-24, 1:] = np.nan
    load = {"file": frame, "column": "kw", "forecast_column": "p50", "p10_column": "p10", "p90_column": "p90"}
    drawn = firmwatt.scenarios(firmwatt.Site(load=load, timezone="UTC", scenarios={"model": model})).series_kw["load"]
    assert np.percentile(drawn, [10, 90]) == pytest.approx([87.2, 112.8], abs=3.5)
    assert (np.corrcoef(drawn.T)[3, 15] > 0.4) == (model != "arma")


def test_the_copula_draws_new_days_that_tie_series_together():
    site = history_site(HISTORY, wind=(250 - HISTORY["pv_kw"]).rename("wind_kw"), scenarios={"count": 3000})
    drawn = firmwatt.scenarios(site).series_kw
    assert len(np.unique(drawn["solar"], axis=0)) == 3000
    assert (drawn["solar"].min(), drawn["solar"][:, 0].max()) == pytest.approx((0, 0), abs=1e-6)
    assert np.corrcoef(drawn["solar"].sum(axis=1), drawn["wind"].sum(axis=1))[0, 1] < -0.8


@pytest.mark.parametrize(("day", "level_kw"), [("2024-11-03", 40), ("2024-11-04", 100)])
def test_a_load_knows_its_weekday_and_follows_the_clock(day, level_kw):
    index = HISTORY.index
    working = (index.day_of_week < 5) & (index.hour >= 8) & (index.hour < 17)
    load = pd.Series(np.where(working, 100, 40) + np.random.default_rng(0).normal(0, 2, len(index)), index)
    median_kw = np.median(firmwatt.scenarios(firmwatt.Site(load=load), day=day).series_kw["load"], axis=0)
    assert median_kw[[7, 8, 16, 17]] == pytest.approx([40, level_kw, level_kw, 40], abs=7)


@pytest.mark.parametrize("memory", [0.7, 1.0])
def test_arma_agrees_with_the_likelihood_fit_of_statsmodels(memory):
    from statsmodels.tsa.arima.model import ARIMA

    values = [0.0]
    for shock in np.random.default_rng(0).normal(0, 3, 600):
        values.append(memory * values[-1] + shock)
    values = 50 + np.array(values)
    expected = ARIMA(values, order=(1, 0, 0) if memory < 1 else (0, 1, 0)).fit().get_forecast(2)
    assert arma._fit(values.tobytes()).predict(values, 2) == pytest.approx(
        (expected.predicted_mean[1], expected.se_mean[1]), rel=0.02
    )


def test_the_rolling_quantile_is_that_of_pandas():
    table = np.random.default_rng(0).random((60, 3))
    table[table < 0.2] = np.nan
    np.testing.assert_allclose(
        recent_quantile(table, 21, 0.9), pd.DataFrame(table).rolling(21, min_periods=5).quantile(0.9).shift(2)
    )


def test_the_energy_score_of_one_step_is_the_known_crps():
    draws = np.random.default_rng(0).normal(size=(4000, 1))
    assert energy_score(draws, np.zeros(1)) == pytest.approx((np.sqrt(2) - 1) / np.sqrt(np.pi), rel=0.03)


@pytest.mark.parametrize(("day", "steps"), [("2024-10-26", 24), ("2024-10-27", 25), ("2024-03-31", 23)])
def test_written_scenarios_serve_as_a_sites_table(run, write, tmp_path, day, steps):
    write(cloudy_history(45, end=day)[["pv_kw"]].to_csv(), "history.csv")
    text = 'timezone = "Europe/Berlin"' + SITE.replace("[40, 50, -10, 120]", "50")
    site, history = write(text, "site.toml"), ("--set", "solar.file=history.csv")
    summary = run("scenarios", site, *history, "--day", day, "--count", 50, "--json", "--out", tmp_path / "out").json
    table = pd.read_csv(tmp_path / "out/scenarios.csv", index_col=0)
    assert table.shape == (50, steps)
    np.testing.assert_allclose(table.median(), summary["supply_p50_kw"])
    plan = run("commit", site, "--set", "solar.scenarios=out/scenarios.csv", "--day", day, "--json").json
    assert (plan["scenarios"], len(plan["promise_kw"])) == (50, steps)
