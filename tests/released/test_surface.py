"""What a release offered is still there. More may have been added."""

import json

import pytest

from tests.released import surface

PINNED = {path.stem: json.loads(path.read_text()) for path in surface.FOLDER.glob("*.json")}


@pytest.mark.parametrize(("release", "part"), [(release, part) for release in PINNED for part in PINNED[release]])
def test_nothing_released_is_gone_or_changed(release, part, tmp_path):
    found = surface.FACTS[part]() if part in surface.FACTS else surface.result_facts(part, tmp_path)
    assert sorted(set(PINNED[release][part]) - set(found)) == []


def test_nothing_released_has_a_new_required_parameter():
    now = {*surface.python_facts(), *surface.command_facts(), *surface.route_facts()}
    for pinned in PINNED.values():
        before = {*pinned["python"], *pinned["commands"], *pinned.get("routes", ())}
        owners = {fact: fact.split("(")[0].split(" --")[0].split(" argument")[0] for fact in now - before}
        assert [fact for fact, owner in owners.items() if " required" in fact and owner in before] == []
