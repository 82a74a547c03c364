"""Puts the web application together. A new group of routes is one more entry in API_ROUTERS."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import asynccontextmanager

from fastapi import Depends, FastAPI
from fastapi.security import HTTPBearer
from starlette.middleware.gzip import GZipMiddleware

from ..storage.queries import Queries
from ..storage.sla.terms import Terms
from . import assets, metrics, pages, sign_in
from .access import Access
from .api import alerts as alert_routes
from .api import channels, comparisons, feed, monitor
from .api import history as history_routes
from .backend import AlertDesk, Backend
from .errors import documented, error_response, handle_errors
from .guard import Guard
from .live import LiveBoard
from .recall import recall_trends
from .reports import routes as reports
from .services import Services

API_ROUTERS = (
    channels.router,
    history_routes.router,
    comparisons.router,
    alert_routes.router,
    feed.router,
    monitor.router,
    reports.router,
)
# Only for the OpenAPI document: the Guard does the checking.
_TOKEN = Depends(HTTPBearer(auto_error=False, description="The read or the admin token, if any is set."))


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncGenerator[None]:
    recalling = asyncio.create_task(recall_trends(app.state.services))
    try:
        yield
    finally:
        recalling.cancel()


def create_app(
    backend: Backend,
    *,
    board: LiveBoard,
    alerts: AlertDesk,
    history: Queries,
    access: Access,
    sla_terms: Callable[[], Terms] = Terms,
) -> FastAPI:
    app = FastAPI(
        title="gopwatch",
        version=monitor.VERSION,
        summary="Quality of experience of live video, GOP by GOP.",
        docs_url=None,  # both viewers load their scripts from a CDN
        redoc_url=None,
        redirect_slashes=False,  # the redirect would lose a proxy's sub-path
        generate_unique_id_function=lambda route: route.name,
        lifespan=_lifespan,
    )
    services = app.state.services = Services(
        backend=backend, board=board, alerts=alerts, history=history, access=access, sla_terms=sla_terms
    )
    for router in API_ROUTERS:
        app.include_router(
            router, prefix="/api/v1", dependencies=[_TOKEN], responses=documented(401, 403, 422)
        )
    app.include_router(metrics.router, dependencies=[_TOKEN], responses=documented(401, 403))
    for router in (monitor.checks, pages.router, sign_in.router, assets.router):
        app.include_router(router)
    app.mount("/static", assets.OwnFiles())
    handle_errors(app)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(Guard, access=access, throttle=services.throttle, refuse=error_response)
    return app
