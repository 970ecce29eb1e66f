"""Checks the Host and Origin of every request, so that another site cannot act through this one."""

import ipaddress
from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cac_controller.model.errors import shown

OPEN_CONTROLLER = (
    "the controller has no access file, so anyone who reaches this address would be an admin; "
    "give it one, or start `cac web` with --insecure"
)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; "
        "form-action 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Middleware that refuses requests from other sites, and adds security headers to answers.

    A Host must be an IP address, localhost or one of the `names`. Any other name may be a
    stranger's, made to resolve to this machine.
    """

    def __init__(self, app: ASGIApp, names: Iterable[str]) -> None:
        self._app, self._names = app, {"localhost", *(name.lower() for name in names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = list(message.get("headers", ()))
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        app = self._app
        if cause := self._fault(scope["method"], Headers(scope=scope)):
            app = JSONResponse({"code": "permission_denied", "message": cause}, 403)
        await app(scope, receive, send_with_headers)

    def _fault(self, method: str, headers: Headers) -> str:
        """Return why a request must be refused, or "" if it may pass."""
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_ours(host):
            return f"the host {shown(host)} is not known; `cac web --allow-host NAME` adds one"
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return f"a page from {shown(origin)} may not send requests here"
        is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if is_foreign and (method, headers.get("sec-fetch-mode")) != ("GET", "navigate"):
            return "another site's page may not send requests here"
        return ""

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False
