"""The service's limits, and its errors as RFC 9457 has them."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from firmwatt.files.results import json_text

UPLOAD_BYTES = 100_000_000  # of one request
JSON_BYTES = 1_000_000
FILES = 20
QUEUED_RUNS = 50
LIVE_SITES = 1_000
KEPT_RUNS, KEPT_RUN_DAYS = 200, 30
KEPT_MEASUREMENT_DAYS = 400
HISTORY_ROWS = 100_000


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, **more: Any) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail, **more}
    return Response(json_text(body), status, headers, media_type="application/problem+json")


def not_found(what: str) -> HTTPException:
    return HTTPException(404, f"There is no {what}.")


def require_within(amount: int, limit: int, what: str, status: int = 413) -> None:
    if amount > limit:
        retry = {"Retry-After": "10"} if status == 429 else None
        raise HTTPException(status, f"That makes {amount:,} {what}, and the limit is {limit:,}.", retry)
