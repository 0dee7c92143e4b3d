"""All that a program can rely on, as flat facts: names, parameters, flags, site keys, routes, fields and columns.

At a release, run `python -m tests.released.surface COMMIT` to pin it. Never change an older file.
"""

import dataclasses
import inspect
import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
import typer

import firmwatt
from benchmarks.server import Server
from firmwatt import Site
from firmwatt.cli import app
from firmwatt.files.site_schema import fields_of
from firmwatt.jobs.site import job_tables
from tests import live_cases
from tests.sites import HOME_BATTERY, SCENARIOS, SITE, cloudy_history, history_site, home_history

FOLDER = Path(__file__).parent


def _parameters(owner, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if not each.name.startswith("_"):
            kind = f"at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.description
            default = "required" if each.default is each.empty else f"= {each.default!r}"
            yield f"{owner}({each.name}) {kind} {default}"


def _members(owner, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in {*fields, *dir(kind)} - set(dir(Exception)):
        if not name.startswith("_"):
            yield f"{owner}.{name}"
            if callable(member := getattr(kind, name, None)):
                yield from _parameters(f"{owner}.{name}", member)


def python_facts():
    for name in firmwatt.__all__:
        yield name
        if inspect.isclass(found := getattr(firmwatt, name)):
            yield from _members(name, found)
            yield from (f"{name} is a {base.__name__}" for base in found.__mro__[1:] if _is_public(base))
        if inspect.isfunction(found) or name in ("Site", "Battery", "Grid", "State"):
            yield from _parameters(name, found)


def _is_public(kind):
    return kind.__name__ in firmwatt.__all__ or kind.__module__ == "builtins"


def command_facts(command=None, words="firmwatt"):
    command = command or typer.main.get_command(app)
    yield words
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        default = "required" if each.required else f"= {each.default!s}"
        names = [f"argument {arguments.index(each)}"] if each in arguments else each.opts + each.secondary_opts
        yield from (f"{words} {name} {default}{' repeatable' * (each.multiple or each.nargs < 0)}" for name in names)
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_facts(inner, f"{words} {name}")


def _json_facts(value, path):
    yield path
    if isinstance(value, dict) and not path.endswith(".settings"):
        for key, item in value.items():
            yield from _json_facts(item, f"{path}.{key}")
    elif isinstance(value, dict):
        yield from (f"{path}.{key}" for key in value)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _json_facts(value[0], f"{path}[]")


def _attribute_facts(value, path):
    """The public attributes of the objects that a result hands over."""
    if isinstance(value, dict):
        value, path = next(iter(value.values()), None), f"{path}[]"
    if dataclasses.is_dataclass(value) and not isinstance(value, firmwatt.Policy):
        for name in (name for name in dir(value) if not name.startswith("_")):
            yield f"{path}.{name}"
            yield from _attribute_facts(getattr(value, name), f"{path}.{name}")


def _site_file(folder):
    (folder / "solar.csv").write_text(SCENARIOS)
    (folder / "site.toml").write_text(SITE)
    return folder / "site.toml"


def _building():
    load = 50 + cloudy_history(35)["pv_kw"].rename("load_kw")
    return Site(load=load, battery=live_cases.BATTERY, tariff={"demand_charge_per_kw": 9}, timezone="Europe/Berlin")


def _plant(**tables):
    return history_site(cloudy_history(40), **tables)


def _home(**tables):
    home = home_history(35, "2024-10-06")
    given = {"load": home["load_kw"], "solar": home["pv_kw"], "prices": home["price"], "battery": HOME_BATTERY}
    return Site(**given | tables, timezone="Europe/Berlin")


def _bidder():
    return _home(market={"long_prices": 0.02, "short_prices": 0.6}, scenarios={"count": 10})


RUNS = {
    **{name: lambda _, plan=plan: plan() for name, (plan, _) in live_cases.CASES.items()},
    "backtest-commit": lambda _: firmwatt.backtest_commit(_plant(), "2024-11-08", "2024-11-09"),
    "backtest-peaks": lambda _: firmwatt.backtest_peaks(_building(), "2024-11-08", "2024-11-09"),
    "backtest-bid": lambda _: firmwatt.backtest_bid(_bidder(), "2024-11-08", "2024-11-09"),
    "backtest-dispatch": lambda _: firmwatt.backtest_dispatch(
        _home(flexible=[live_cases.PUMP, live_cases.PUMP | {"name": "fan"}]), "2024-11-08", "2024-11-09"
    ),
    "invest": lambda _: firmwatt.invest(_home(invest={"battery_cost_per_kwh": 100})),
    "microgrid-days": lambda _: firmwatt.microgrid(
        _plant(steps=12, microgrid={"outcomes": 2}), day="2024-11-08", last_day="2024-11-09", gap=0.1
    ),
    "feedin-days": lambda _: firmwatt.feedin(_plant(), day="2024-11-08", last_day="2024-11-09"),
    "scenarios": lambda _: firmwatt.scenarios(_plant(), score_days=1),
    "sweep": lambda folder: firmwatt.sweep("commit", _site_file(folder), "battery.capacity_kwh", [10, 20]),
    "batch": lambda folder: firmwatt.batch("commit", [_site_file(folder)], folder / "out"),
    "read": lambda _: firmwatt.read_series(cloudy_history(5)["pv_kw"]),
    "settle": lambda _: firmwatt.settle_feedin(Site(solar=[1, 2], prices=1), [1, 2]),
}


def result_facts(name, folder):
    result = RUNS[name](folder)
    yield from _attribute_facts(result, f"{name}: result")
    if hasattr(result, "summary"):
        yield from _json_facts(result.summary(), f"{name}: json")
    if hasattr(result, "to_frame"):
        table: pd.DataFrame = result.to_frame()
        yield from (f"{name}: column {column}" for column in (table.index.name, *table.columns))
    if name in live_cases.CASES:
        state = firmwatt.State(**live_cases.CASES[name][1])
        yield from (f"{name}: set-point {key}" for key in result.policy.act(state))


def site_facts():
    def keys(table, path):
        for key, annotation in fields_of(table).items():
            yield f"{path}{key}"
            yield from keys(annotation, f"{path}{key}.")

    yield from keys(job_tables().schema, "")


def route_facts():
    """Each route with what it takes, each job's options, and the fields of the answers."""
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        yield from _request_facts(server.http.get("/openapi.json").json())
        for job, found in server.http.get("/v1/jobs").json().items():
            yield from _schema_facts(found["options"], f"options of {job}")
        for name, answer in _answers(server):
            yield from _json_facts(answer.raise_for_status().json(), f"{name} answers {answer.status_code}")
        metrics = server.http.get("/metrics").text.splitlines()
        yield from (line for line in metrics if line.startswith("# TYPE firmwatt"))


def _schema_facts(schema, owner):
    for name in schema.get("properties", ()):
        yield f"{owner}({name}){' required' * (name in schema.get('required', ()))}"


def _request_facts(openapi):
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            yield (owner := f"{method.upper()} {path}")
            for each in route.get("parameters", ()):
                yield f"{owner}({each['name']}) in {each['in']}{' required' * each['required']}"
            for content in route.get("requestBody", {}).get("content", {}).values():
                name = content["schema"].get("$ref", "").rpartition("/")[2]
                yield from _schema_facts(openapi["components"]["schemas"].get(name, {}), owner)


def _answers(server):
    state = {"time": "2025-06-10T21:00", "soc_kwh": 5, "load_kw": 1, "supply_kw": 0}
    prices = "time,EUR/kWh\n2025-06-11T00:00+02:00,0.1\n2025-06-11T01:00+02:00,0.2\n"
    yield "PUT site", server.put("home")
    yield "POST state", server.http.post("/v1/sites/home/state", json=state)
    yield "POST series", server.http.post("/v1/sites/home/series/prices", content=prices)
    for path in ("", "/schedule", "/history"):
        yield f"GET site{path}", server.http.get(f"/v1/sites/home{path}")
    yield "POST run", (started := server.send("POST", "/v1/runs", "dispatch"))
    server.ended(started.json()["id"])
    yield "GET run", server.http.get(f"/v1/runs/{started.json()['id']}")
    yield "GET runs", server.http.get("/v1/runs")
    yield "GET health", server.http.get("/healthz")


FACTS = {"python": python_facts, "commands": command_facts, "site": site_facts, "routes": route_facts}

if __name__ == "__main__":
    facts = {part: list(found()) for part, found in FACTS.items()}
    for run in RUNS:
        with tempfile.TemporaryDirectory() as scratch:
            facts[run] = list(result_facts(run, Path(scratch)))
    text = json.dumps({part: sorted(set(found)) for part, found in facts.items()}, indent=0)
    (FOLDER / f"{sys.argv[1]}.json").write_text(text + "\n")
