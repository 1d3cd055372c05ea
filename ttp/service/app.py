"""The TTP as an ASGI application."""

import logging
from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from credid.pipeline.errors import CredIDError, SettingsError, UnavailableError
from credid.ttp.authority import Authority
from credid.ttp.errors import ConflictError, NotFoundError
from credid.ttp.registry.seed_tables import SeedTables
from credid.ttp.service import routes
from credid.ttp.service.gate import Gate

logger = logging.getLogger(__name__)

_STATUSES = {NotFoundError: 404, ConflictError: 409, UnavailableError: 503, SettingsError: 503}


def create_app(authority: Authority) -> FastAPI:
    app = FastAPI(title="CredID TTP", version=version("credid"), redoc_url=None)
    app.add_middleware(Gate, authority=authority)
    seed_tables = SeedTables(authority)
    app.include_router(routes.public_routes(authority))
    app.include_router(routes.invitee_routes(authority))
    app.include_router(routes.vendor_routes(authority, seed_tables))
    app.include_router(routes.agent_routes(authority, seed_tables))
    app.include_router(routes.checker_routes(authority, seed_tables))
    app.include_router(routes.submitter_routes())
    app.include_router(routes.operator_routes(authority))

    @app.exception_handler(CredIDError)
    async def explain(_: Request, error: CredIDError) -> JSONResponse:
        status = _STATUSES.get(type(error), 400)
        if status == 503:
            # The cause names hosts and users, which are for the operator alone.
            logger.warning("%s", error)
            return JSONResponse({"detail": "the database did not answer"}, status)
        return JSONResponse({"detail": str(error)}, status)

    @app.exception_handler(RequestValidationError)
    async def explain_without_echo(_: Request, error: RequestValidationError) -> JSONResponse:
        faults = (f"{'.'.join(map(ascii, fault['loc']))[:100]}: {fault['msg']}" for fault in error.errors()[:5])
        return JSONResponse({"detail": "; ".join(faults).replace("'", "")}, 422)

    return app
