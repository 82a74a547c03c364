"""Every failure becomes one plain sentence: as JSON for programs, as a page for browsers."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from ..quality.errors import GopwatchError, UsageError
from ..storage.errors import DataRejected
from .backend import Conflict, NotFound
from .guard import DEFAULT_HEADERS
from .pages import render
from .sign_in import sign_in_page
from .text import legible

MAX_MESSAGE = 500
_PLAINER = {
    "extra_forbidden": "unknown key",
    "missing": "it is missing",
    "string_pattern_mismatch": "it must be one line, without control characters",
}


class Error(BaseModel):
    error: str


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`, so that the OpenAPI document names its errors."""
    return {status: {"model": Error} for status in statuses}


def error_response(request: Request, error: HTTPException) -> Response:
    message = legible(error.detail[:MAX_MESSAGE])
    if not _wants_page(request):
        response = JSONResponse({"error": message}, error.status_code)
    elif error.status_code == 401:
        response = sign_in_page(request)
    else:
        response = render(request, "error.html", error.status_code, title="Error", message=message)
    response.headers.update(error.headers or {})
    return response


def _wants_page(request: Request) -> bool:
    # Links are relative, so a page works only at the top level.
    return "text/html" in request.headers.get("accept", "") and request.scope["path"].count("/") == 1


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        if error.detail == "Not Found":
            error = HTTPException(404, "there is nothing at this address")
        return error_response(request, error)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        return error_response(request, HTTPException(422, "; ".join(map(_describe, error.errors()[:3]))))

    @app.exception_handler(GopwatchError)
    async def failed(request: Request, error: GopwatchError) -> Response:
        statuses = ((NotFound, 404), (Conflict, 409), (UsageError, 422), (DataRejected, 422))
        status = next((status for kind, status in statuses if isinstance(error, kind)), 503)
        return error_response(request, HTTPException(status, str(error)))

    @app.exception_handler(Exception)
    async def crashed(request: Request, _: Exception) -> Response:
        message = "gopwatch failed on this request; its log has the cause"
        return JSONResponse({"error": message}, 500, DEFAULT_HEADERS)  # this reply passes the Guard by


def _describe(problem: Mapping[str, Any]) -> str:
    """Names the place and the fault, never the value, which may be a password."""
    if problem["type"] == "json_invalid":
        return "the body is not valid JSON"
    if problem["loc"] == ("body",) and problem["type"] != "value_error":
        return "the body must be a JSON object, sent as application/json"
    place = ".".join(map(str, problem["loc"][1:]))
    fault = _PLAINER.get(problem["type"]) or problem["msg"].removeprefix("Value error, ")
    return f"{place}: {fault}" if place else fault
