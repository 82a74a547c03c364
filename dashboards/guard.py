"""The one gate in front of every route, so that a new route is closed until it is listed here."""

import asyncio
import time
from collections.abc import Callable

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .access import SESSION_COOKIE, Access, Role
from .throttle import Throttle

MAX_BODY_BYTES = 64 * 1024
BODY_DEADLINE_S = 10

HEALTH_CHECKS = frozenset({"/healthz", "/readyz"})
SIGN_IN = frozenset({"/login", "/logout", "/static/base.css", "/static/theme.js", "/static/icon.svg"})
HOOKS = "/api/v1/hooks/"
READING = frozenset({"GET", "HEAD", "OPTIONS"})

# The hash is that of the empty string: plotly adds empty style elements, then fills them by script.
CONTENT_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self'; "
    "style-src 'self' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
# A route may set its own value for any of these.
DEFAULT_HEADERS = {
    "content-security-policy": CONTENT_POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


class Guard:
    def __init__(
        self,
        app: ASGIApp,
        access: Access,
        throttle: Throttle,
        refuse: Callable[[Request, HTTPException], Response],
    ) -> None:
        self._app = app
        self._access = access
        self._throttle = throttle
        self._refuse = refuse

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in DEFAULT_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope, receive)
        try:
            await self._admit(request)
            if request.method not in READING:
                receive = _replaying(await _read_body(request), receive)
        except HTTPException as refusal:
            return await self._refuse(request, refusal)(scope, receive, send_with_headers)
        except ClientDisconnect:
            return None
        return await self._app(scope, receive, send_with_headers)

    async def _admit(self, request: Request) -> None:
        path: str = request.scope["path"]
        request.state.role = None
        if path in HEALTH_CHECKS:
            return
        self._check_site(request)
        role = request.state.role = await self._role(request)
        if path in SIGN_IN:
            return
        if role is None:
            raise HTTPException(
                401, "this needs a token: send `Authorization: Bearer TOKEN`", {"www-authenticate": "Bearer"}
            )
        # A hook only asks for an early poll, so a streaming server need not hold the admin token.
        if role != "admin" and request.method not in READING and not path.startswith(HOOKS):
            raise HTTPException(403, "this token may only read; a change needs the admin token")

    def _check_site(self, request: Request) -> None:
        host = request.headers.get("host", "")
        if not self._access.accepts_host(host):
            raise HTTPException(
                403, "this host name is not accepted: set public_url or allowed_hosts in the config"
            )
        origin = request.headers.get("origin")
        if origin is not None and not self._access.accepts_origin(origin, host):
            raise HTTPException(
                403, "requests from other sites are refused; behind a proxy, set public_url in the config"
            )

    async def _role(self, request: Request) -> Role | None:
        if not self._access.needs_token:
            return "admin"
        if token := _offered_token(request):
            role = self._access.role_of_token(token)
        elif cookie := request.cookies.get(SESSION_COOKIE):
            role = self._access.role_of_session(cookie, time.time())
        else:
            return None
        await self._throttle.hold(request, wrong=role is None)
        return role


def _offered_token(request: Request) -> str | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    # Most streaming servers can be given a URL to call, but no header.
    return request.query_params.get("token") if request.scope["path"].startswith(HOOKS) else None


async def _read_body(request: Request) -> bytes:
    too_large = HTTPException(413, f"the body is over {MAX_BODY_BYTES // 1024} KiB", {"connection": "close"})
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and float(declared) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_DEADLINE_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, f"the body took over {BODY_DEADLINE_S} s", {"connection": "close"}) from None
    return bytes(body)


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
