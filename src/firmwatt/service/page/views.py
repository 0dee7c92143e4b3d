"""The page's routes."""

import functools
import json
from dataclasses import replace
from importlib import resources
from typing import Annotated, Any

import jinja2
import numpy as np
from fastapi import APIRouter, Request
from fastapi import Form as FormField
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData
from starlette.responses import HTMLResponse, RedirectResponse, Response

from firmwatt.model.errors import FirmwattError, InputError
from firmwatt.service import problems
from firmwatt.service.guard import COOKIE, cookie_of, is_same
from firmwatt.service.page import preview
from firmwatt.service.page.fields import groups_of, series_of
from firmwatt.service.page.form import CHOICES, Form
from firmwatt.service.requests import COMMANDS, JobRequest
from firmwatt.service.runs import OPEN
from firmwatt.service.state import Service, TheService

router = APIRouter(include_in_schema=False)

_AIMS = {
    "Sell tomorrow's output": ("bid", "commit", "feedin"),
    "Run a site": ("dispatch", "peaks", "microgrid", "appliances"),
    "Buy a battery": ("invest", "size"),
}
_FILE_KEYS = ("digest", "filename", *CHOICES)
_LATEST_RUNS = 8


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("firmwatt.service.page")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def shown(template: str, status: int = 200, **values: Any) -> Response:
    text = _templates().get_template(f"{template}.html").render(commands=COMMANDS, **values)
    return HTMLResponse(text.encode(errors="replace"), status)


def _command(name: str) -> str:
    if name not in COMMANDS:
        raise problems.not_found("such question")
    return name


@router.get("/")
def home(service: TheService) -> Response:
    return shown(
        "home",
        title="What do you want to know?",
        aims=_AIMS,
        runs=service.runs.latest(_LATEST_RUNS),
        sites=service.live.names(),
    )


@router.get("/login")
def login_form(is_wrong: bool = False) -> Response:
    """Its style is its own, since nothing else is served before the login."""
    style = resources.files(__package__).joinpath("static/page.css").read_text(encoding="utf-8")
    response = shown("login", 401 if is_wrong else 200, title="Log in", is_wrong=is_wrong, style=style)
    response.headers["Content-Security-Policy"] = (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; frame-ancestors 'none'"
    )
    return response


@router.post("/login")
def login(service: TheService, token: Annotated[str, FormField()] = "") -> Response:
    if service.token is not None and not is_same(token, service.token):
        return login_form(is_wrong=True)
    response = RedirectResponse("/", 303)
    response.set_cookie(COOKIE, cookie_of(service.token or ""), httponly=True, samesite="strict")
    return response


@router.get("/ask/{name}")
def ask(service: TheService, name: str, again: str | None = None) -> Response:
    form = Form.blank(_command(name))
    if again:
        row = service.runs.row(again)
        form.values = (json.loads(row["form"]) or form.values) | {"previous": again}
        if row["error"]:
            form.blame(row["error"])
    return _form_page(service, form)


@router.post("/ask/{name}/sample")
def run_sample(service: TheService, name: str) -> Response:
    return _act(service, Form.sample(_command(name)), "run")


@router.post("/ask/{name}")
async def answer_form(service: TheService, request: Request, name: str) -> Response:
    async with request.form(max_files=problems.FILES) as sent:
        return await run_in_threadpool(_answer_form, service, _command(name), sent)


def _answer_form(service: Service, name: str, sent: FormData) -> Response:
    form = Form(name, {key: value for key, value in sent.items() if isinstance(value, str)})
    action = form.values.pop("action", "read")
    for key in series_of(name):
        upload = sent.get(f"{key}.upload")
        is_new = upload is not None and not isinstance(upload, str) and bool(upload.filename)
        if is_new or action == f"remove {key}" or not service.store.has_file(form.text(f"{key}.digest")):
            form.values |= {f"{key}.{each}": "" for each in _FILE_KEYS}
        if is_new and upload is not None and not isinstance(upload, str):
            ((filename, digest),) = service.keep([upload]).items()
            form.values |= {f"{key}.filename": filename, f"{key}.digest": digest}
    return _act(service, form, action)


def _act(service: Service, form: Form, action: str) -> Response:
    if action in ("run", "download", "live") and (request := _checked(service, form)):
        try:
            if action == "download":
                return Response(
                    request.site,
                    headers={"Content-Disposition": 'attachment; filename="site.toml"'},
                    media_type="application/toml",
                )
            if action == "run":
                return RedirectResponse(f"/runs/{service.runs.submit(request, form.values)}", 303)
            if (name := form.text("name")) in service.live.names():
                raise InputError("name is that of another live site. Choose a new one.")
            return RedirectResponse(f"/sites/{service.live.put(name, replace(request, options={})).name}", 303)
        except InputError as error:
            form.blame(str(error).replace("A site's name", "name"))
    return _form_page(service, form)


def _checked(service: Service, form: Form) -> JobRequest | None:
    if (request := form.request()) is None:
        return None
    if unread := [key for key, each in _previews(service, form).items() if each.error]:
        form.errors[unread[0]] = "Settle how this file is read."
        return None
    try:
        request.check()
        service.desk.call(preview.check_site, request, service.store.folder)
    except FirmwattError as error:
        form.blame(str(error))
    return None if form.errors else request


def _previews(service: Service, form: Form) -> dict[str, preview.Preview]:
    found = {}
    for key in filter(form.has_file, series_of(form.command).keys() - {"tariff.urdb"}):
        try:
            arguments = form.text(f"{key}.digest"), key, form.choices(key), form.text("timezone")
            found[key] = service.desk.call(preview.preview_of, service.store.folder, *arguments)
        except FirmwattError as error:
            found[key] = preview.Preview(error=str(error))
    return found


def _form_page(service: Service, form: Form) -> Response:
    job, command = COMMANDS[form.command]
    parts = {"series": series_of(form.command), "groups": groups_of(form.command), "previews": _previews(service, form)}
    may_go_live = bool(job.policies) and command is job.plan
    return shown(
        "form", 422 if form.errors else 200, title=command.question, form=form, may_go_live=may_go_live, **parts
    )


@router.get("/runs/{name}")
def show_run(service: TheService, name: str) -> Response:
    row = service.runs.row(name)
    typed, run = json.loads(row["form"]) or {}, service.runs.describe(row)
    before = service.store.row("SELECT * FROM runs WHERE id = ? AND status = 'done'", typed.get("previous", ""))
    comparison = {}
    if before and row["headline"]:
        old = json.loads(before["form"]) or {}
        labels = {each.key: each.label for each in Form(row["job"], {}).fields}
        changes = [
            (label, old.get(key, ""), typed.get(key, ""))
            for key, label in labels.items()
            if old.get(key, "") != typed.get(key, "")
        ]
        comparison = {"before": json.loads(before["headline"]), "now": json.loads(row["headline"]), "changes": changes}
    files = list(service.runs.files(name))
    return shown(
        "run",
        title=COMMANDS[row["job"]][1].question,
        run=run,
        is_open=run["status"] in OPEN,
        has_form=bool(typed),
        files=files,
        **comparison,
    )


@router.get("/runs/{name}/site.toml")
def site_file(service: TheService, name: str) -> Response:
    text = JobRequest.stored(service.runs.row(name)["request"]).site.encode(errors="replace")
    return Response(text, headers={"Content-Disposition": "attachment"}, media_type="application/toml")


@router.post("/runs/{name}/cancel")
def cancel(service: TheService, name: str) -> Response:
    if service.runs.row(name)["status"] in OPEN:
        service.runs.end(name)
    return RedirectResponse(f"/runs/{name}", 303)


@router.get("/sites/{name}")
def show_site(service: TheService, name: str) -> Response:
    site = service.live.named(name)
    plan = json.loads(site.summary or "{}")
    socs_kwh = np.array(plan.get("soc_kwh") or [], np.float64)
    path, history = preview.line_path(socs_kwh) if socs_kwh.ndim == 1 else "", service.live.history(name, None, 12)
    return shown("site", title=name, site=service.live.describe(site), plan=plan, path=path, history=history[::-1])
