"""The login form, which trades a token for a session cookie."""

import re
import time
from urllib.parse import parse_qs

from fastapi import APIRouter, Request
from fastapi.responses import RedirectResponse, Response

from .access import SESSION_COOKIE, SESSION_S
from .pages import render
from .services import Wired

_OWN_PAGE = re.compile(r"[a-z]*(\?[!-~]*)?")

router = APIRouter(include_in_schema=False)


def sign_in_page(request: Request) -> Response:
    """Shown in place of the page that was asked for, to which it then returns."""
    query = request.scope["query_string"].decode("latin-1")
    wanted = request.scope["path"].removeprefix("/") + (f"?{query}" if query else "")
    return render(request, "login.html", 401, title="Sign in", next=wanted, refused=False)


@router.get("/login")
async def show_form(request: Request, services: Wired) -> Response:
    if not services.access.needs_token:
        return RedirectResponse("./", 303)
    return render(request, "login.html", title="Sign in", next="", refused=False)


@router.post("/login")
async def sign_in(request: Request, services: Wired) -> Response:
    form = parse_qs((await request.body()).decode("latin-1"))
    token, wanted = (form.get(name, [""])[0] for name in ("token", "next"))
    role = services.access.role_of_token(token.strip())
    await services.throttle.hold(request, wrong=role is None)
    if role is None:
        return render(request, "login.html", 401, title="Sign in", next=wanted, refused=True)
    response = RedirectResponse(f"./{wanted}" if _OWN_PAGE.fullmatch(wanted) else "./", 303)
    _set_session(request, response, services.access.new_session(role, time.time()), SESSION_S)
    return response


@router.post("/logout")
async def sign_out(request: Request) -> Response:
    response = RedirectResponse("./", 303)
    _set_session(request, response, "", 0)
    return response


def _set_session(request: Request, response: Response, value: str, lasts_s: int) -> None:
    # With no path, the browser keeps the cookie to the folder of `login`: the proxy's sub-path.
    # Lax, not Strict, so that the link in an alert message opens signed in.
    secure = request.headers.get("origin", request.scope["scheme"]).startswith("https")
    response.set_cookie(
        SESSION_COOKIE, value, max_age=lasts_s, path=None, secure=secure, httponly=True, samesite="lax"
    )
