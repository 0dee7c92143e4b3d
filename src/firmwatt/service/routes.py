"""The routes under /v1."""

import json
from typing import Annotated, Any, Literal

from fastapi import APIRouter, File, Form, Query, Request, UploadFile
from pydantic import BaseModel, ConfigDict
from starlette.concurrency import run_in_threadpool
from starlette.responses import FileResponse, Response

from firmwatt.files.decode import decode_text
from firmwatt.files.reader.options import conditions_of
from firmwatt.model.errors import InputError
from firmwatt.service import problems
from firmwatt.service.requests import COMMANDS, JobRequest, Measurement, options_model
from firmwatt.service.state import Service, TheService

router = APIRouter(
    prefix="/v1", responses={"4XX": {"description": "A problem", "content": {"application/problem+json": {}}}}
)

_Job = Annotated[str, Form(description="As its command is named.", json_schema_extra={"enum": list(COMMANDS)})]
_SiteText = Annotated[UploadFile | str, File(description="The site file, as TOML text.")]
_Options = Annotated[str, Form(description="A JSON object. GET /v1/jobs has each job's schema.")]
_Files = Annotated[list[UploadFile] | None, File(description="Those that the site names.")]
# A report brings its own scripts, so it runs apart from the service's origin.
_REPORT_POLICY = "sandbox allow-scripts allow-modals; frame-ancestors 'self'"


class Run(BaseModel):
    id: str
    job: str
    status: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: float
    summary: dict[str, Any] | None
    error: str | None


class ReadingOptions(BaseModel):
    """As for `firmwatt read`."""

    model_config = ConfigDict(extra="forbid")

    column: str | None = None
    where: list[str] = []
    unit: str | None = None
    timezone: str | None = None
    label: str | None = None
    date_order: str | None = None
    array_kw: float | None = None
    tilt_deg: float | None = None
    azimuth_deg: float | None = None


def _request(
    service: Service, job: str, site: UploadFile | str, options: str, files: list[UploadFile] | None
) -> JobRequest:
    try:
        parsed = json.loads(options or "{}")
    except (ValueError, RecursionError) as error:
        raise InputError(f"options is not valid JSON ({error}).") from None
    if not isinstance(parsed, dict):
        raise InputError('options should be a JSON object, such as {"day": "2025-06-21"}.')
    text = site if isinstance(site, str) else decode_text(site.file.read())[0]
    return JobRequest(" ".join(job.split()), text, parsed, service.keep(files or []))


@router.get("/jobs")
def list_jobs() -> dict[str, Any]:
    """Each job's question, and the schema of its options."""
    return {
        name: {"question": command.question, "options": options_model(name).model_json_schema()}
        for name, (_, command) in COMMANDS.items()
    }


@router.post("/runs", status_code=202, response_model=Run)
def start_run(
    service: TheService, response: Response, job: _Job, site: _SiteText, options: _Options = "{}", files: _Files = None
) -> Any:
    """Queue a job or a backtest."""
    service.runs.require_room()
    name = service.runs.submit(_request(service, job, site, options, files))
    response.headers["Location"] = f"/v1/runs/{name}"
    return service.runs.describe(service.runs.row(name))


@router.get("/runs", response_model=list[Run])
def list_runs(service: TheService) -> Any:
    """The newest first, without their summaries."""
    return service.runs.latest()


@router.get("/runs/{id}", response_model=Run)
def get_run(service: TheService, id: str) -> Any:
    return service.runs.describe(service.runs.row(id))


@router.delete("/runs/{id}", response_model=Run)
def end_run(service: TheService, id: str) -> Any:
    """Cancel a run that is queued or running. Delete one that has ended."""
    return service.runs.end(id)


@router.get("/runs/{id}/{file}", response_class=FileResponse)
def get_file(service: TheService, id: str, file: str) -> Response:
    """One of the files that `--out` writes."""
    if (path := service.runs.files(id).get(file)) is None:
        raise problems.not_found("such file in this run")
    return FileResponse(path, headers={"Content-Security-Policy": _REPORT_POLICY})


@router.get("/sites")
def list_sites(service: TheService) -> list[str]:
    return service.live.names()


@router.put("/sites/{name}")
def put_site(
    service: TheService, name: str, job: _Job, site: _SiteText, options: _Options = "{}", files: _Files = None
) -> dict[str, Any]:
    """Make a live site, or replace its settings and keep its measurements."""
    return service.live.describe(service.live.put(name, _request(service, job, site, options, files)))


@router.get("/sites/{name}")
def get_site(service: TheService, name: str) -> dict[str, Any]:
    return service.live.describe(service.live.named(name))


@router.delete("/sites/{name}", status_code=204)
def delete_site(service: TheService, name: str) -> None:
    """With its measurements."""
    service.live.delete(name)


@router.post("/sites/{name}/state")
async def post_state(service: TheService, name: str, measurement: Measurement) -> dict[str, Any]:
    """Store a measurement, and answer with the set-point."""
    # As a plain function, it would go to a thread a second time to have its answer checked.
    return await run_in_threadpool(service.live.measure, name, measurement.model_dump(exclude_defaults=True))


@router.post(
    "/sites/{name}/series/{key}",
    openapi_extra={"requestBody": {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def post_series(
    service: TheService, request: Request, name: str, key: str, options: Annotated[ReadingOptions, Query()]
) -> dict[str, Any]:
    """New prices, or a forecast of the solar, wind or load: as the body, or as one uploaded file."""
    given = options.model_dump(exclude_defaults=True)
    if options.where:
        given["where"] = conditions_of(options.where)
    return await run_in_threadpool(service.live.add_series, name, key, await _content(request), given)


async def _content(request: Request) -> bytes:
    if not request.headers.get("content-type", "").startswith("multipart/"):
        return await request.body()
    async with request.form() as form:
        if len(sent := [value for _, value in form.multi_items()]) != 1:
            raise InputError(f"Send one file, not {len(sent)} parts. Options go in the query.")
        return sent[0].encode() if isinstance(sent[0], str) else await sent[0].read()


@router.get("/sites/{name}/schedule")
def get_schedule(service: TheService, name: str) -> Response:
    """The summary of the present plan."""
    site = service.live.named(name)
    if site.summary is None:
        raise problems.not_found(f"plan yet{f': {site.error}'.rstrip('.') if site.error else ''}")
    return Response(site.summary, media_type="application/json")


@router.get("/sites/{name}/history")
def get_history(
    service: TheService,
    name: str,
    since: str | None = None,
    limit: Annotated[int, Query(ge=1, le=problems.HISTORY_ROWS)] = problems.HISTORY_ROWS,
) -> dict[str, Any]:
    """The latest measurements in order of time, each with its set-point."""
    return {"rows": service.live.history(name, since, limit)}
