"""`firmwatt act`."""

import datetime as dt
import json
import math
from pathlib import Path
from typing import Annotated

import typer

from firmwatt.model.errors import InputError

_Numbers = list[str] | None


def act(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where a job's --out wrote its policy.")],
    time: Annotated[str | None, typer.Option(help="Such as 2024-05-12T13:45+02:00. Default: now.")] = None,
    step: Annotated[int | None, typer.Option(help="In place of the time, counted from 0.")] = None,
    soc_kwh: Annotated[_Numbers, typer.Option(metavar="KWH", help="The state of charge. Repeat for several.")] = None,
    load_kw: Annotated[_Numbers, typer.Option(metavar="KW", help="The measured load. Repeat for several.")] = None,
    supply_kw: Annotated[_Numbers, typer.Option(metavar="KW", help="Solar, then wind. Repeat for several.")] = None,
    price_per_kwh: Annotated[float | None, typer.Option(help="microgrid: the price now.")] = None,
    peak_kw: Annotated[float | None, typer.Option(help="peaks: the month's highest demand so far.")] = None,
    period_peak_kw: Annotated[
        list[str] | None, typer.Option(metavar="NAME=KW", help="peaks: the same in a tariff period. Repeatable.")
    ] = None,
    recent_load_kw: Annotated[
        _Numbers, typer.Option(metavar="KW,KW,...", help="peaks: the net load of today's earlier steps, latest last.")
    ] = None,
    interval_kw: Annotated[
        float | None, typer.Option(help="peaks: the mean draw so far in this billing interval.")
    ] = None,
    previous_kw: Annotated[float | None, typer.Option(help="feedin: the last set-point's profile_kw.")] = None,
    forfeit_steps: Annotated[int, typer.Option(help="feedin: as the last set-point gave it.")] = 0,
    owed_kwh: Annotated[float, typer.Option(help="size: as the last set-point gave it.")] = 0.0,
    waiting: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=STEPS]", help="appliances: one that has waited so long. Repeatable."),
    ] = None,
    running: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="appliances: one that runs. Repeatable.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", hidden=True)] = True,
) -> None:
    """What is the set-point now, by a stored policy?"""
    from firmwatt.api.saving import stored_policy
    from firmwatt.model.policy import State

    state = State(
        time=dt.datetime.now().astimezone() if time == "now" or (time is None and step is None) else time,
        step=step,
        soc_kwh=_numbers(soc_kwh, "--soc-kwh"),
        load_kw=_numbers(load_kw, "--load-kw"),
        supply_kw=_numbers(supply_kw, "--supply-kw"),
        price_per_kwh=price_per_kwh,
        peak_kw=peak_kw,
        period_peaks_kw=dict(_named(text, "--period-peak-kw") for text in period_peak_kw or []),
        recent_load_kw=_numbers(recent_load_kw, "--recent-load-kw") or (),
        interval_kw=interval_kw,
        previous_kw=previous_kw,
        forfeit_steps=forfeit_steps,
        owed_kwh=owed_kwh,
        waiting=dict(_named(text if "=" in text else f"{text}=0", "--waiting") for text in waiting or []),
        running=running or (),
    )
    set_point = stored_policy(folder).act(state)
    if "warnings" in set_point:
        from firmwatt.cli.terminal import warn

        warn(set_point["warnings"])
    print(json.dumps(set_point, indent=2))


def _number(text: str, flag: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{flag} holds {text!r}; it should be a number.")
    return number


def _numbers(texts: _Numbers, flag: str) -> list[float] | None:
    return [_number(item, flag) for text in texts for item in text.split(",")] if texts else None


def _named(text: str, flag: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    return name.strip(), _number(number, flag)
