import re
from pathlib import Path

import pytest

import firmwatt
from firmwatt.files import site_schema

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.DOTALL):
        exec(example, names)
    assert (names["record"].days, (tmp_path / "results/report.html").is_file()) == (10, True)


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in firmwatt.__all__ if f"`{name}" not in page or not getattr(firmwatt, name).__doc__] == []


def test_every_key_of_a_series_or_job_is_documented():
    page = (ROOT / "docs/site-file.md").read_text(encoding="utf-8")
    tables = (site_schema.FileKeys, site_schema.CommitTable, site_schema.ScenariosTable)
    assert [key for table in tables for key in table.model_fields if f"`{key}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).is_file()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
