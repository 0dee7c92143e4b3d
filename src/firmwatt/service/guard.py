"""Who may ask, from where, and how much they may send. It stands before every route."""

import hashlib
import hmac
import ipaddress
import re

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from firmwatt.service import problems
from firmwatt.service.problems import problem

COOKIE = "firmwatt_login"
_OPEN_PATHS = ("/healthz", "/login")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; "
    "img-src data:; frame-src 'self'; form-action 'self'; frame-ancestors 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def cookie_of(token: str) -> str:
    return hmac.new(token.encode(errors="replace"), b"firmwatt login", hashlib.sha256).hexdigest()


def is_same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode(errors="replace"))


class Guard:
    def __init__(self, app: ASGIApp, token: str | None, is_local: bool) -> None:
        self._app, self._token, self._is_local = app, token, is_local

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request, received = HTTPConnection(scope), 0
        is_small = scope["path"] in _OPEN_PATHS or re.fullmatch("/v1/sites/[^/]+/state", scope["path"])
        limit = problems.JSON_BYTES if is_small else problems.UPLOAD_BYTES

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            problems.require_within(received, limit, "bytes in one request")
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._foreign(request) or self._unknown(request) or _too_large(request, limit)
        return await (refusal or self._app)(scope, counted, with_headers)

    def _foreign(self, request: HTTPConnection) -> Response | None:
        """Another web page can make a browser call us, also under a name of its own that leads to loopback."""
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if self._is_local and not is_loopback(re.sub(r":\d+$", "", host)):
            return problem(403, "The Host is not this machine. Ask for localhost or 127.0.0.1.")
        is_cross = request.headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if origin not in (None, f"http://{host}", f"https://{host}") or (is_cross and request.scope["method"] != "GET"):
            return problem(403, "The request comes from another Origin, and other web pages may not use this service.")
        return None

    def _unknown(self, request: HTTPConnection) -> Response | None:
        if self._token is None or request.scope["path"] in _OPEN_PATHS:
            return None
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        has_token = scheme.lower() == "bearer" and is_same(bearer.strip(), self._token)
        if has_token or is_same(request.cookies.get(COOKIE, ""), cookie_of(self._token)):
            return None
        if "text/html" in request.headers.get("accept", "") and not request.scope["path"].startswith("/v1/"):
            return RedirectResponse("/login", 303)
        return problem(401, "Send the server's FIRMWATT_TOKEN as a bearer token.", {"WWW-Authenticate": "Bearer"})


def _too_large(request: HTTPConnection, limit: int) -> Response | None:
    length = request.headers.get("content-length", "")
    if length.isdecimal() and int(length) > limit:
        return problem(413, f"The request has {int(length):,} bytes, and the limit is {limit:,}.")
    return None
