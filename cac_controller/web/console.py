"""The console's routes: who may ask for what, and what becomes of errors."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urlencode

import grpc
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from cac_controller.client.credentials import bearer
from cac_controller.model import limits
from cac_controller.model.callers import ADMINS, BOOKERS, EVERYONE, OBSERVERS, Identity, Role
from cac_controller.model.errors import (
    CacError,
    Exhausted,
    InvalidInput,
    PermissionDenied,
    Unauthenticated,
)
from cac_controller.model.times import times_in
from cac_controller.v1.admission_service_pb2 import WatchEventsRequest
from cac_controller.web.guard import OPEN_CONTROLLER
from cac_controller.web.rendering import render
from cac_controller.web.sessions import SESSION_SECONDS, Sessions
from cac_controller.web.upstream import NO_TOKEN, Upstream
from cac_controller.web.views import admin, booking, calendar, calls, maps, overview
from cac_controller.web.visits import GoTo, Screen, Shown, Visit, label_of

PAGE_SECONDS, ACTION_SECONDS = 15, 120
"""How long the controller may take over each of a page's questions, and over a change."""

WAIT_SECONDS = 20
"""A page that has heard of no change for so long is drawn again, since time has moved on."""

_UNAVAILABLE = 503
_STATUSES = {
    "INVALID_ARGUMENT": 400,
    "UNAUTHENTICATED": 401,
    "PERMISSION_DENIED": 403,
    "NOT_FOUND": 404,
    "RESOURCE_EXHAUSTED": 429,
    "INTERNAL": 500,
    "UNAVAILABLE": _UNAVAILABLE,
    "DEADLINE_EXCEEDED": _UNAVAILABLE,
}


class View(NamedTuple):
    """The function behind a page or an action, and the roles that may use it.

    The controller has the last word on roles. These only spare it requests that must fail.
    """

    function: Callable[[Visit], Shown | GoTo]
    roles: frozenset[Role]


PAGES = {
    "/": View(overview.overview, EVERYONE),
    "/calendar": View(calendar.calendar, OBSERVERS),
    "/map": View(maps.map_view, EVERYONE),
    "/calls": View(calls.calls, EVERYONE),
    "/call": View(calls.call, EVERYONE),
    "/book": View(booking.book, BOOKERS),
    "/admin": View(admin.admin, ADMINS),
}
ACTIONS = {
    "/book/hold": View(booking.hold, BOOKERS),
    "/call/confirm": View(calls.confirm, BOOKERS),
    "/call/change": View(calls.change, BOOKERS),
    "/call/cancel": View(calls.cancel, BOOKERS),
    "/admin/network": View(admin.upload_network, ADMINS),
    "/admin/calls": View(admin.upload_calls, ADMINS),
    "/admin/commit": View(admin.commit, ADMINS),
    "/admin/window": View(admin.add_window, ADMINS),
    "/admin/window/remove": View(admin.remove_window, ADMINS),
    "/admin/fail": View(admin.fail, ADMINS),
    "/admin/restore": View(admin.restore, ADMINS),
}


class Console:
    """Serves the console's pages and actions, and signs people in and out.

    A page is a GET. An action is a POST from the page's script, which shows the answer beside the
    form, or follows its `Location`.
    """

    def __init__(self, upstream: Upstream, *, exposed: bool) -> None:
        self._upstream, self._exposed, self._sessions = upstream, exposed, Sessions()

    def routes(self) -> list[Route]:
        return [
            *(Route(path, partial(self._page, view)) for path, view in PAGES.items()),
            *(
                Route(path, partial(self._action, view), methods=["POST"])
                for path, view in ACTIONS.items()
            ),
            Route("/changes", self._changes),
            Route("/sign-in", self._sign_in, methods=["POST"]),
            Route("/sign-out", self._sign_out, methods=["POST"]),
        ]

    def _token(self, request: Request) -> str:
        return self._sessions.token_of(request.cookies.get(_cookie_name(request), ""))

    async def _identify(self, token: str) -> Identity:
        """Ask the controller whose token this is. If exposed, refuse one that needs none."""
        client = self._upstream.client.acting_with(token, PAGE_SECONDS)
        identity = await run_in_threadpool(client.get_caller)
        if self._exposed and not identity.authenticated:
            raise PermissionDenied(OPEN_CONTROLLER)
        return identity

    def _visit(self, request: Request, identity: Identity, fields: Mapping[str, Any]) -> Visit:
        timeout = ACTION_SECONDS if request.method == "POST" else PAGE_SECONDS
        client = self._upstream.client.acting_with(self._token(request), timeout)
        return Visit(client, identity, Screen.of(request.cookies.get("cac_screen", "")), fields)

    async def _page(self, view: View, request: Request) -> Response:
        try:
            identity = await self._identify(self._token(request))
            visit = self._visit(request, identity, request.query_params)
            return await run_in_threadpool(_draw, view, visit, request.url.path)
        except Unauthenticated:
            return HTMLResponse(render(Shown("sign_in.html", {}), None, ""), 401)
        except CacError as error:
            return _refusal("error.html", error, None)

    async def _action(self, view: View, request: Request) -> Response:
        try:
            identity = await self._identify(self._token(request))
            _check_role(view, identity)
            _check_size(request, limits.MESSAGE_BYTES)
            async with request.form(max_files=1) as form:
                visit = self._visit(request, identity, {**request.query_params, **form})
                return await run_in_threadpool(_act, view, visit)
        except CacError as error:
            return _refusal("results/error.html", error, None)

    async def _changes(self, request: Request) -> Response:
        """Answer once something that the caller may see has changed, or after a while."""
        if self._exposed and not self._token(request):
            return Response(status_code=401)
        name, after = (request.query_params.get(key, "") for key in ("network", "after"))
        if not (after.isascii() and after.isdigit() and len(after) < 19):
            return Response(status_code=400)
        asked = WatchEventsRequest(network=name, after_revision=int(after))
        metadata = bearer(self._token(request) or NO_TOKEN)
        with suppress(grpc.aio.AioRpcError):  # the page will say what is wrong, if anything is
            async with self._upstream.calling(
                "WatchEvents", asked, metadata, WAIT_SECONDS
            ) as watch:
                async for revision in watch:
                    if revision.events:
                        break
        return Response(status_code=204)

    async def _sign_in(self, request: Request) -> Response:
        try:
            _check_size(request, limits.TOKEN_LENGTH)
            async with request.form(max_files=0) as form:
                await self._identify(token := str(form.get("token", "")).strip())
        except CacError as error:
            return _refusal("results/error.html", error, None)
        response = Response(status_code=204, headers={"Location": ""})
        response.set_cookie(
            _cookie_name(request),
            self._sessions.begin(token),
            max_age=SESSION_SECONDS,
            secure=request.headers.get("origin", str(request.url)).startswith("https:"),
            httponly=True,
            samesite="lax",
        )
        return response

    async def _sign_out(self, request: Request) -> Response:
        self._sessions.end(request.cookies.get(_cookie_name(request), ""))
        response = Response(status_code=204, headers={"Location": "/"})
        response.delete_cookie(_cookie_name(request))
        return response


def _cookie_name(request: Request) -> str:
    """Return the session cookie's name. It has our port in it, since ports share cookies."""
    return f"cac_session_{request.scope['server'][1]}"


def _check_role(view: View, identity: Identity) -> None:
    """Refuse a view that is not for the caller's role.

    Only the controller knows what a newer role may do, so that gets all but the admin's views.
    """
    role = identity.caller.role
    if role not in view.roles and (role in EVERYONE or view.roles == ADMINS):
        needed = " or ".join(sorted(view.roles))
        raise PermissionDenied(f"this needs the role {needed}, and you are signed in as a {role}")


def _check_size(request: Request, most: int) -> None:
    if "transfer-encoding" in request.headers:
        raise InvalidInput("a form needs a Content-Length")
    if int(request.headers.get("content-length", 0)) > most:
        raise Exhausted(f"a form may have {most:,} bytes")


def _refusal(template: str, error: CacError, visit: Visit | None) -> Response:
    """Return an error as HTML, with the HTTP status that fits it."""
    status = _STATUSES.get(error.code, 409)
    values = {"error": error, "is_away": status == _UNAVAILABLE}
    return HTMLResponse(render(Shown(template, values), visit, ""), status)


def _exact_times(visit: Visit) -> dict[str, int | None]:
    """Return the times that were typed, as Unix seconds.

    A typed time is local, so it must not stay in an address that may be shared.
    """
    typed = (field for field in ("from", "time") if not visit.text(field).isdecimal())
    return {field: visit.time(field) for field in typed if visit.text(field)}


def _draw(view: View, visit: Visit, path: str) -> Response:
    """Run a page's view and return its HTML, or a redirect, or the error page."""
    if not visit.name and path != "/admin":
        if visit.is_admin:
            return RedirectResponse("/admin", 303)
        return HTMLResponse(render(Shown("empty.html", {}), visit, path))
    with times_in(visit.screen.zone):
        try:
            _check_role(view, visit.identity)
            if exact := _exact_times(visit):
                return RedirectResponse(f"{path}?{urlencode({**visit.fields, **exact})}", 303)
            revision = visit.revision  # before all that the page shows, so that it misses no change
            shown = view.function(visit)
        except Unauthenticated:
            raise
        except CacError as error:
            is_away = _STATUSES.get(error.code) == _UNAVAILABLE
            return _refusal("error.html", error, None if is_away else visit)
        assert isinstance(shown, Shown)
        return HTMLResponse(
            render(Shown(shown.template, shown.values | {"revision": revision}), visit, path)
        )


def _act(view: View, visit: Visit) -> Response:
    """Run an action's view, and return its HTML or the address to go to."""
    with times_in(visit.screen.zone):
        try:
            result = view.function(visit)
        except InvalidInput as error:
            field = label_of(error.field) if error.field.startswith("call.") else error.field
            raise InvalidInput(error.cause, field) from None
        if isinstance(result, GoTo):
            return Response(status_code=204, headers={"Location": result.url})
        return HTMLResponse(render(result, visit, ""))
