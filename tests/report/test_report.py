"""The reports, in a real browser."""

import pandas as pd
import pytest

import firmwatt
from firmwatt.files.results import csv_text
from tests.jobs.peaks.test_backtest import TIMED, backtest, office
from tests.sites import cloudy_history, history_site

HOSTILE = "=1+1</script><script>window.attacked=1</script><img src=x onerror='window.attacked=1'>[bold]\x1b[2J"


@pytest.fixture
def open_report(browser):
    """Open a report, and fail the test if it logs an error or asks for anything but itself."""
    troubles = []

    def open_report(folder, width=1000):
        page, address = browser.new_page(viewport={"width": width, "height": 800}), (folder / "report.html").as_uri()
        page.on("pageerror", troubles.append)
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("request", lambda request: request.url != address and troubles.append(request.url))
        page.goto(address)
        page.wait_for_function(
            "document.querySelectorAll('.chart').length == document.querySelectorAll('.chart .cartesianlayer').length"
        )
        return page

    yield open_report
    assert troubles == []


@pytest.mark.parametrize("width", [360, 1200])
def test_the_commit_report(run, site_file, tmp_path, open_report, width):
    summary = run("commit", site_file, "--json", "--out", tmp_path).json
    page = open_report(tmp_path, width)
    assert f"{summary['profit']:.2f} EUR" in page.inner_text(".answer")
    assert f"{summary['upper_bound']:.2f} EUR" in page.inner_text(".figures")
    drawn = page.evaluate(
        "[...document.querySelectorAll('.chart')].map(chart => Object.fromEntries(chart.data.map(t => [t.name, t.y])))"
    )
    promise, failures, level, prices = drawn
    assert promise["promise"][:-1] == pytest.approx(summary["promise_kw"], rel=1e-5)
    assert sum(map(sum, failures.values())) == summary["validation"]["trials"] - summary["validation"]["kept"]
    assert (level["median state of charge"][0], prices["price"][:-1]) == (50, [0.04, 0.05, -0.01, 0.12])
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_users_text_stays_text(run, site_file, tmp_path, write, open_report):
    name = HOSTILE.replace("\x1b", "\\u001b")
    table = write("9,9,9,9\n8,7,8,8", "=<b>x&amp;.csv")
    assert (
        run(
            "commit", site_file, "--set", f'name="{name}"', "--set", f"solar.scenarios={table}", "--out", tmp_path
        ).status
        == 0
    )
    page = open_report(tmp_path)
    assert page.text_content("h1").startswith(HOSTILE)
    assert table.name in page.inner_text("dl")
    assert page.evaluate("window.attacked") is None


def test_a_column_name_stays_text_in_the_terminal(run, write):
    shown = run("read", write(f'time,"{HOSTILE}"\n2024-05-01 00:00,1\n2024-05-01 01:00,2'), "--unit", "kW").out
    assert ("[bold]\\x1b[2J" in shown, "\x1b" in shown) == (True, False)


def test_csv_holds_no_formula():
    frame = pd.DataFrame({"=1+1": [-1.5], "note": [" @SUM(A1)"]}, pd.Index(["+x"], name="-name"))
    assert csv_text(frame) == "'-name,'=1+1,note\n'+x,-1.5,' @SUM(A1)\n"


def test_reports_from_history(tmp_path, open_report):
    site = history_site(cloudy_history(70), name=HOSTILE, commit={"reliability": 0.7})
    backtest, plan = firmwatt.backtest_commit(site, "2024-09-28", "2024-11-09"), firmwatt.commit(site)
    calendars = {
        backtest: {
            "kept": backtest.days_kept,
            "missed": backtest.days - backtest.days_kept,
            "skipped": backtest.days_skipped,
        },
        plan: {"kept": plan.validation.kept, "missed": plan.validation.trials - plan.validation.kept},
        firmwatt.scenarios(site, score_days=5): {},
    }
    for result, counts in calendars.items():
        firmwatt.save(result, tmp_path)
        page = open_report(tmp_path, width=360)
        marks = page.evaluate(
            "[...document.querySelectorAll('.chart')].flatMap(chart => chart.data.filter(t => t.text).map(t => "
            "[t.name, t.x.length]))"
        )
        assert dict(marks) == counts
        assert page.evaluate("[document.documentElement.scrollWidth, window.attacked]") == [360, None]


SMALLER = {
    "peaks": ["scenarios.count=200"],
    "microgrid": [
        "microgrid.outcomes=3",
        "steps=6",
        f"load.bus={HOSTILE}",
        f"line.1.to={HOSTILE}",
        f"line.2.from={HOSTILE}",
    ],
    "size": ["steps=720", f"generator.name={HOSTILE}"],
    "feedin": ["solar.values=[0,0,0,0,99,200,300,400,400,0,400,400,400,400,400,400,400,400,400,99]"],
    "appliances": ["steps=6", f"appliance.1.name={HOSTILE}"],
}


@pytest.mark.parametrize("job", SMALLER)
def test_each_jobs_demo_and_report(run, tmp_path, open_report, job):
    settings = [part for setting in (*SMALLER[job], f"name={HOSTILE}") for part in ("--set", setting)]
    outcome = run("demo", job, "--out", tmp_path, *settings)
    assert (outcome.status, "\x1b" in outcome.out + outcome.err) == (0, False), outcome.err
    assert {path.name for path in tmp_path.iterdir()} == {"summary.json", "plan.csv", "report.html", "policy.npz"}
    page = open_report(tmp_path, 360)
    assert page.inner_text(".answer") in outcome.out
    assert page.text_content("h1").startswith(HOSTILE)
    assert page.locator(".chart").count() >= 2
    assert page.evaluate("[window.attacked, document.documentElement.scrollWidth]") == [None, 360]


def test_the_peaks_backtest_report_draws_each_months_worst_day(tmp_path, open_report):
    result = backtest(office(), TIMED, ("2024-02-26", "2024-03-05"))
    firmwatt.save(result, tmp_path)
    page, trace = open_report(tmp_path), result.to_frame()
    drawn = page.evaluate(
        "[...document.querySelectorAll('.chart')].slice(-2).map(chart => Math.max(...chart.data[1].y))"
    )
    assert drawn == pytest.approx(trace["grid_kw"].groupby(trace.index.month).max().tolist(), rel=1e-5)
    assert "Demand by period" in page.text_content("main")


def test_the_sweep_and_batch_reports_keep_text_as_text(site_file, write, tmp_path, open_report):
    firmwatt.save(firmwatt.sweep("commit", site_file, "name", [HOSTILE, "b"]), tmp_path / "sweep")
    firmwatt.batch("commit", [site_file, write("x", "<img src=x onerror=alert(1)>.toml")], tmp_path / "batch")
    assert HOSTILE in open_report(tmp_path / "sweep").text_content("table")
    assert "<img src=x" in open_report(tmp_path / "batch").text_content("table")
    assert (tmp_path / "sweep/sweep.csv").read_text().splitlines()[1].startswith("'=1+1")
