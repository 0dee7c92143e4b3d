import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import firmwatt
from tests.sites import SCENARIOS, SITE, cloudy_history


def test_json_and_files_agree(run, site_file, tmp_path):
    summary = run(
        "commit", site_file, "--json", "--out", tmp_path / "out", "--seed", 7, "--set", "battery.power_kw=30"
    ).json
    assert summary == json.loads((tmp_path / "out/summary.json").read_text())
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "plan.csv",
        "policy.npz",
        "report.html",
        "summary.json",
    ]
    assert (summary["format_version"], summary["seed"], summary["settings"]["battery"][0]["power_kw"]) == (1, 7, 30)
    assert summary["gap"] == pytest.approx((summary["upper_bound"] - summary["profit"]) / summary["upper_bound"])
    assert summary["promise_kw"][2] == 0  # at the negative price
    assert summary["profit"] == pytest.approx(np.dot(summary["promise_kw"], [0.04, 0.05, 0, 0.12]))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/plan.csv")["promise_kw"], summary["promise_kw"])


def test_the_methods_agree(run, site_file):
    fast, big_m = (run("commit", site_file, "--json", "--gap", 0, "--method", name).json for name in ("fast", "big-m"))
    assert fast["profit"] == pytest.approx(big_m["profit"])


def test_the_summary_ends_with_its_conclusion(run, site_file):
    assert "of unseen scenarios, against a target of 95 %." in run("commit", site_file).out.splitlines()[-1]


def test_one_seed_gives_one_answer(run, site_file):
    drawn = ("--set", "solar.values=[50,60,70,40]", "--set", "solar.std=9", "--set", "scenarios.count=100")
    first, again, other = (
        run("commit", site_file, "--json", *drawn, "--seed", seed).json["promise_kw"] for seed in (1, 1, 2)
    )
    assert first == again != other


def test_an_lp_that_fails_during_the_proof_loses_no_plan(run, site_file, monkeypatch):
    def fail(_):
        raise firmwatt.SolverError("HiGHS gave up")

    full = run("commit", site_file, "--json", "--gap", 0).json
    monkeypatch.setattr("firmwatt.jobs.commit.fast.relaxation.Relaxation.solve", fail)
    cut_short = run("commit", site_file, "--json", "--gap", 0).json
    assert 0 < cut_short["profit"] <= full["profit"] + 1e-6 < cut_short["upper_bound"]
    assert "end of its precision" in cut_short["warnings"][0]


def test_a_time_limit_gives_a_plan_with_its_gap(run, site_file):
    rushed, full = (run("commit", site_file, "--json", "--time-limit", seconds).json for seconds in (1e-9, 60))
    assert rushed["profit"] < full["profit"] < rushed["upper_bound"]
    assert "time limit" in rushed["warnings"][0]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("battery.capacity_kw=5", "Unknown key 'battery.capacity_kw'. Did you mean 'capacity_kwh'?"),
        ("comit.reliability=0.9", "Did you mean 'commit'?"),
        ("solar.timezone=UTC", "timezone does not go with scenarios"),
        ("battery.steps=3", "belongs at the top of the file"),
        ("solar.scenarios=gone.csv", "There is no file"),
        (
            "battery.charge_efficiency=90",
            "charge_efficiency is 90; it must lie between 0.01 and 1. For 90 %, write 0.9.",
        ),
        ("battery.initial_soc=50", "For 50 %, write 0.5."),
        ("battery.power_kw=nan", "battery.power_kw is nan"),
        ("battery.power_kw=true", "should be a number"),
        ("commit.reliability=95", "For 95 %, write 0.95."),
        ("commit.gate_closure=noon", "clock time"),
        ("solar.scenarios=nan.csv", "nan.csv: Line 3, column 'b': 'NaN' is not a number"),
        ("prices.values=[1,2,3]", "different lengths: solar has 4 steps, prices has 3 steps"),
        ("prices.values=[1,2,nan,4]", "values[2] is nan"),
        ("prices.values=[1,2,'3,5',4]", "values must be numbers"),
        ("wind.scenarios=short.csv", "solar has 40 rows, wind has 2 rows"),
        ("grid.export_limit_kw=[1,2]", "export_limit_kw has 2 values"),
        ("grid.import_limit_kw=-5", "must be 0 or more"),
        ("steps=9", "solar has 4 values"),
        ("steps=99999", "the limit is 1,500"),
        ("scenarios.count=99999999", "less than or equal to 1000000"),
        ("prices.unit=kW", "does not suit prices"),
        ("timezone=Berlin", "Unknown timezone"),
        ("name.first=x", "not a table"),
        ("reliability", "KEY=VALUE"),
    ],
)
def test_bad_input_is_status_2_with_its_cause(run, site_file, write, tmp_path, setting, cause):
    write("a,b,c,d\n1,2,3,4\n1,NaN,3,4\n", "nan.csv")
    write("5,2,3,4\n1,7,3,4\n", "short.csv")
    outcome = run("commit", site_file, "--json", "--set", setting, "--out", tmp_path / "out")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--gap", "5"), "write 0.005"),
        (("--method", "slow"), "Choose fast, big-m"),
        (("--day", "21/06/2019"), "not a date"),
        (("--time-limit", "nan"), "time limit"),
        (("--seed", "-1"), "seed"),
    ],
)
def test_bad_options(run, site_file, arguments, cause):
    outcome = run("commit", site_file, *arguments)
    assert (outcome.status, cause in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("0.9", "0,9"), "decimal point"),
        (('"solar.csv"', '"C:\\Users\\x.csv"'), "single quotes"),
        (("0.5", "50%"), "number alone"),
    ],
)
def test_broken_toml_gets_its_line_and_a_remedy(run, write, change, cause):
    outcome = run("commit", write(SITE.replace(*change), "site.toml"))
    assert (outcome.status, "line" in outcome.err, cause in outcome.err) == (2, True, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_site_file_as_windows_saves_it(write, encoding):
    write(SCENARIOS, "solar.csv")
    path = write(SITE.replace("Test", "Süd").replace("\n", "\r\n").encode(encoding), "site.toml")
    assert firmwatt.commit(path).summary()["name"] == "Süd plant"


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        (["load.values=[0,0,500,0]"], "discharge_kw (50 kW)"),
        (
            ["load.values=[70,0,0,0]", "battery.power_kw=500", "solar.values=0"],
            "25 kW short, with purchases at import_limit_kw (0 kW) and the battery down to min_soc",
        ),
        (["solar.values=1", "battery.final_soc=1"], "46.4 kWh short of final_soc"),
    ],
)
def test_no_feasible_plan_is_status_3_with_the_limit(run, site_file, settings, limit):
    outcome = run("commit", site_file, *(part for setting in settings for part in ("--set", setting)))
    assert (outcome.status, limit in outcome.err) == (3, True), outcome.err


def test_watts_taken_for_kilowatts_get_a_warning(run, site_file):
    assert "mixed up" in run("commit", site_file, "--set", "solar.scale=1000").err


def test_too_little_history(run, site_file, write):
    write(cloudy_history(12)[["pv_kw"]].to_csv(), "history.csv")
    outcome = run("commit", site_file, "--set", "solar.file=history.csv", "--set", "prices.values=50")
    assert (outcome.status, "Too little history" in outcome.err) == (2, True)


def test_a_failed_write_leaves_the_old_results(run, site_file, tmp_path):
    (tmp_path / "out/report.html").mkdir(parents=True)
    (tmp_path / "out/plan.csv").write_text("old")
    assert run("commit", site_file, "--out", tmp_path / "out").status == 2
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["plan.csv", "report.html"]
    assert (tmp_path / "out/plan.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("case", "day", "steps"),
    [
        ("san-diego", "2019-06-21", 24), ("san-diego", "2019-03-10", 23), ("san-diego", "2019-11-03", 25),
        ("germany", "2024-05-12", 24), ("germany", "2024-03-31", 23), ("germany", "2024-10-27", 25),
    ],
)  # fmt: skip
def test_real_days_and_our_csv_reads_back(shared, run, tmp_path, case, day, steps):
    flags = ("--day", day, "--gap", 0.005, "--time-limit", 400, "--json", "--out", tmp_path)
    summary = run("commit", shared / f"cases/commit-{case}.toml", *flags).json
    assert (len(summary["promise_kw"]), summary["profit"] > 0, summary["gap"] <= 0.005) == (steps, True, True)
    back = run("read", tmp_path / "plan.csv", "--column", "promise_kw", "--json").json
    assert (back["start"][:16], back["values"], back["missing"]) == (f"{day}T00:00", steps, 0)
    assert back["energy_kwh"] == pytest.approx(sum(summary["promise_kw"]))


def test_init_writes_a_site_that_runs_and_overwrites_nothing(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("init", "commit").status == 0
    assert run("commit", "site.toml", "--json").json["profit"] > 0
    assert [run("init", job).status for job in ("commit", "comit")] == [2, 2]


def test_demo(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("demo", "--json").json["profit"] > 0
    assert "Greensboro" in (tmp_path / "firmwatt-demo/report.html").read_text(encoding="utf-8")


def test_help_loads_nothing_heavy():
    script = (
        "import sys, firmwatt.cli as cli; cli.run(['--help']); print({'numpy', 'pandas', 'pydantic'} & "
        "set(sys.modules))"
    )
    lines = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert (lines[0].startswith("Usage"), lines[-1]) == (True, "set()")


def test_a_gap_is_met_or_a_warning_says_that_it_was_not(run, write):
    write(cloudy_history(45)["pv_kw"].to_csv(), "solar.csv")
    site = write(SITE.replace("scenarios =", "file =").replace("[40, 50, -10, 120]", "50"), "site.toml")
    brief = run("commit", site, "--json").json
    asked = run("commit", site, "--json", "--gap", 0.8 * brief["gap"]).json
    assert 0.005 < asked["gap"] <= 0.8 * brief["gap"]
    assert f"brief: the plan is proved within {100 * brief['gap']:.3g} % of the best" in " ".join(brief["warnings"])
    assert "proved within" not in " ".join(asked["warnings"])
    assert firmwatt.commit(site).gap == brief["gap"]


def test_a_need_that_is_given_twice_is_named(run, write):
    home = write('[load]\nvalues = 1\n[prices]\nvalues = 0.3\n[[flexible]]\nname = "car"\nmax_kw = 7\n', "home.toml")
    flags = ("--need-kwh", "car=5", "--need-kwh", "car=6", "--deadline", "car=07:00")
    assert "--need-kwh car is given 2 times" in run("dispatch", home, "--at", "2025-06-10T00:00", *flags).err


def test_a_flag_that_is_given_twice_is_joined_or_named(run, write, site_file):
    outcome = run("commit", site_file, "--seed", 1, "--seed=2", "--set", "name=a", "--set", "name=b", "--json")
    assert (outcome.json["seed"], outcome.json["name"]) == (2, "b")
    assert all(f"{flag} is given 2 times" in outcome.err for flag in ("--seed", "--set name"))
    assert "times" not in run("commit", site_file, "--set", "name=a", "--set", "battery.power_kw=9").err
    home = write("[load]\nvalues = 1\n[prices]\nvalues = 0.3\n", "home.toml")
    flags = ("--from", "2025-01-01", "--to", "2025-01-01", "--compare", "on-arrival", "--compare", "point-forecast")
    assert {"on-arrival", "point-forecast"} < set(run("backtest", "dispatch", home, *flags, "--json").json["policies"])
