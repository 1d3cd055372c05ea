"""What every role's routes share. The gate has checked the caller before any of them runs."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from fastapi.security import HTTPBearer

from credid.ttp import api
from credid.ttp.registry import credentials


async def _caller(request: Request) -> credentials.Caller:
    caller: credentials.Caller = request.scope["caller"]
    return caller


Caller = Annotated[credentials.Caller, Depends(_caller)]
Position = Annotated[int, Query(ge=0, lt=2**62)]


def router_for(role: api.Role) -> APIRouter:
    return APIRouter(prefix=f"/v1/{role}", tags=[role], dependencies=[Depends(HTTPBearer())])
