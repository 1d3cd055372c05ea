"""The routes."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException

from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.api.answers import Answer
from credid.vendor_adapters.serving.api.requests import ChatRequest, CompletionRequest
from credid.vendor_adapters.serving.api.requests import Request as Body
from credid.vendor_adapters.serving.api.response_answers import ResponseAnswer
from credid.vendor_adapters.serving.api.response_requests import parse_as_chat
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.gate import Gate, read_json_body
from credid.vendor_adapters.serving.options import Limits
from credid.vendor_adapters.serving.prompts.plans import Plan, Planner
from credid.vendor_adapters.serving.repeats import Repeats
from credid.vendor_adapters.serving.replies import Replier
from credid.vendor_adapters.vendor import Vendor

_Body = TypeVar("_Body", bound=Body)

_UNBUFFERED = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
_CALLER_GONE = 499


def create_app(
    vendor: Vendor, loaded: LoadedModel, limits: Limits, api_keys: Sequence[str] = (), chat_template: str | None = None
) -> FastAPI:
    vendor.check_tokenizer(loaded.hf_tokenizer)
    planner, replier = Planner(loaded, limits, chat_template), Replier(vendor, loaded, limits.max_batch)
    repeats = Repeats()
    card = {"id": vendor.model.model, "object": "model", "created": int(time.time()), "owned_by": vendor.name}
    app = FastAPI(openapi_url=None)
    app.add_middleware(Gate, api_keys=api_keys, max_requests=limits.max_requests)

    def require_served(model: str) -> None:
        if model != card["id"]:
            raise ApiError(f"the only model here is {card['id']}", status=404, param="model", code="model_not_found")

    async def answer(
        http: Request,
        parse: Callable[[bytes], _Body],
        make_plan: Callable[[_Body], Plan],
        form: type[Answer | ResponseAnswer] = Answer,
    ) -> Response:
        async def hang_up() -> None:
            while (await http.receive())["type"] != "http.disconnect":
                pass

        request = parse(await read_json_body(http, limits.max_body_bytes))
        require_served(request.model)
        plan = await asyncio.to_thread(make_plan, request)
        key = repeats.key(request, caller=http.headers.get("authorization", ""))
        if earlier := repeats.find(key):
            choices, deltas = earlier
        else:
            choices = await replier.begin(plan)
            deltas = repeats.keeping(key, choices, replier.write(plan, choices, hang_up))
        body = form(plan, choices, repeats.fingerprint)
        if request.stream:
            return StreamingResponse(body.events(deltas), media_type="text/event-stream", headers=_UNBUFFERED)
        async for _ in deltas:
            pass
        if all(choice.finish_reason for choice in choices):
            return JSONResponse(body.whole())
        return Response(status_code=_CALLER_GONE)

    @app.post("/v1/completions")
    async def complete(http: Request) -> Response:
        return await answer(http, CompletionRequest.parse, planner.completion)

    @app.post("/v1/chat/completions")
    async def chat(http: Request) -> Response:
        return await answer(http, ChatRequest.parse, planner.chat)

    @app.post("/v1/responses")
    async def respond(http: Request) -> Response:
        return await answer(http, parse_as_chat, planner.chat, ResponseAnswer)

    @app.get("/v1/models")
    async def list_models() -> dict[str, Any]:
        return {"object": "list", "data": [card]}

    @app.get("/v1/models/{model:path}")
    async def describe_model(model: str) -> dict[str, Any]:
        require_served(model)
        return card

    @app.get("/metrics")
    async def metrics() -> Response:
        return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)

    @app.exception_handler(ApiError)
    async def refuse(_: Request, error: ApiError) -> Response:
        return error.response()

    @app.exception_handler(HTTPException)
    async def refuse_route(_: Request, error: HTTPException) -> Response:
        return ApiError(error.detail, status=error.status_code).response()

    @app.exception_handler(Exception)
    async def apologise(_: Request, __: Exception) -> Response:
        return ApiError("the server failed on this request", status=500).response()

    return app
