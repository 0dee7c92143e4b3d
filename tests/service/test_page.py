"""The page in Chromium, as a new user would use it."""

import os

import pytest
from axe_playwright_python.sync_playwright import Axe

from firmwatt.jobs import PLANNING_JOBS
from firmwatt.service.page.form import Form
from tests.service.test_live_sites import made_home


@pytest.fixture
def page(browser, server):
    page, troubles = browser.new_page(base_url=server.url), []
    page.set_default_timeout(180_000)
    page.on("pageerror", lambda error: troubles.append(error))
    page.on(
        "request",
        lambda request: request.url.startswith((server.url, "data:", "blob:")) or troubles.append(request.url),
    )
    yield page
    page.close()
    assert troubles == []


def look(page, name):
    """At a phone's width in the dark, and a desktop's in the light. SCREENS names a folder for pictures."""
    for width, scheme in ((375, "dark"), (1100, "light")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        faults = Axe().run(page, options={"iframes": False}).response["violations"]
        assert [
            (each["id"], each["nodes"][0]["html"]) for each in faults if each["impact"] in ("serious", "critical")
        ] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        if folder := os.environ.get("SCREENS"):
            page.screenshot(path=f"{folder}/{name}-{scheme}.png", full_page=True)


def report(page):
    page.get_by_role("button", name="Run", exact=True).click()
    return page.frame_locator("iframe").locator(".answer").inner_text()


def drop_in(page, write):
    home = made_home().round(3)
    both = home.set_axis(home.index.shift(25, "D"))
    text = home.to_csv() + both.to_csv(header=False)
    with page.expect_navigation():
        page.get_by_label("Your consumption").set_input_files(write(text, "meter.csv"))
    assert "Several columns" in page.locator("#load .error").inner_text()
    with page.expect_navigation():
        page.get_by_label("Column").select_option("load_kw")
    assert page.locator("#load svg").count() == 1
    for label, value in (("Price of a kWh", "0.1"), ("Price of a kWh in peak hours", "0.5"), ("Peak hours", "16-21")):
        page.get_by_label(label, exact=True).fill(value)


def test_from_a_download_to_the_report_of_invest_and_a_second_answer_beside_it(page, write):
    page.goto("/")
    look(page, "home")
    page.get_by_role("link", name="Which battery pays").first.click()
    drop_in(page, write)
    page.get_by_label("Battery cost per kWh").fill("150")
    page.get_by_label("Discount rate").fill("7")
    with page.expect_navigation():
        page.get_by_role("button", name="Run", exact=True).click()
    assert "write 0.07" in page.locator("[id='invest.discount_rate-error']").inner_text()
    assert page.get_by_label("Battery cost per kWh").input_value() == "150"
    look(page, "form")
    page.get_by_label("Discount rate").fill("7%")
    assert report(page).startswith("Buy a battery")
    page.get_by_role("link", name="Change something").click()
    page.get_by_label("Battery cost per kWh").fill("4000")
    assert report(page).startswith("No battery pays")
    assert page.locator(".sides mark").all_inner_texts() == ["150", "4000"]
    look(page, "both")


def test_from_a_download_to_the_report_of_dispatch_and_a_live_site(page, write):
    page.goto("/ask/dispatch")
    drop_in(page, write)
    for label, value in (
        ("Name", "Our house"),
        ("Capacity, kWh", "10"),
        ("Power, kW", "5"),
        ("Plan from", "2024-05-10T17:00"),
    ):
        page.get_by_label(label, exact=True).fill(value)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert 'column = "load_kw"' in download.value.path().read_text()
    assert "ischarge" in report(page)
    page.get_by_role("link", name="Change something").click()
    page.get_by_role("button", name="live site").click()
    page.get_by_text("Saved so far").wait_for()
    while not page.get_by_text("What it will do").count():
        assert not page.locator(".error").count()
        page.reload()
    look(page, "live")


@pytest.mark.parametrize("job", PLANNING_JOBS)
def test_each_sample_is_one_click_from_its_report(page, job):
    assert Form.sample(job).request() is not None
    page.goto("/")
    page.get_by_role("button", name=f"Try a sample of {job}").click()
    page.locator("iframe, .error").wait_for()
    assert page.locator(".error").all_inner_texts() == []
    assert page.frame_locator("iframe").locator(".answer").inner_text()
