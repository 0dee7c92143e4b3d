import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import firmwatt
from firmwatt.files import site_schema
from firmwatt.jobs.site import job_tables

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(blocks(page, kind) for kind in ("sh", "toml", "python"))],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, run, tmp_path, monkeypatch):
    """A `console` block needs the reader's own files, and is not run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("firmwatt.solvers.jit.cores", lambda: 1)  # a worker takes seconds to start
    shutil.copytree(ROOT / "examples", "examples")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        outcome = run(*arguments)
        assert (program, outcome.status) == ("firmwatt", 0), outcome.err
    for text in blocks(page, "toml"):
        firmwatt.Site(**tomllib.loads(text))
    exec("".join(blocks(page, "python")), {})


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in firmwatt.__all__ if f"`{name}" not in page or not getattr(firmwatt, name).__doc__] == []


def test_every_key_of_the_site_file_is_documented():
    manual, tables, keys = "".join(page.read_text(encoding="utf-8") for page in PAGES), [job_tables().schema], []
    for table in tables:
        for key, annotation in site_schema.fields_of(table).items():
            keys.append(key)
            tables += [annotation] * bool(site_schema.fields_of(annotation))
    assert [key for key in keys if not re.search(rf"[`[.]{key}[`\]]", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).is_file()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
