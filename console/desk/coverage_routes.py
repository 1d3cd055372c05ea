"""`GET /v1/coverage`: the TTP's list of the models that an audit would find, for callers who cannot reach the TTP."""

from fastapi import APIRouter, HTTPException

from credid.pipeline.runtime.settings import TTPSettings
from credid.ttp.api import Coverage
from credid.ttp.client import PublicClient


def coverage_routes(ttp: TTPSettings) -> APIRouter:
    router = APIRouter()

    @router.get("/v1/coverage")
    def coverage() -> Coverage:
        if not ttp.url:
            raise HTTPException(404, "this console cannot list the models: its operator has not set ttp.url")
        with PublicClient(ttp, timeout_s=10) as client:
            return client.coverage()

    return router
