"""For `vllm serve --middleware`: a ticket for each request for text, and an event for its reply.

The vendor is `CREDID_VLLM_VENDOR`, and the model `CREDID_VLLM_MODEL`, where the home has more than one. Requests to
vLLM's other routes get no ticket, so the processor refuses them.
"""

import json
import os
from typing import Any

from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home
from credid.vendor_adapters.engines.vllm.checks import check_engine, check_tokenizer, require_processor
from credid.vendor_adapters.engines.vllm.replies import ReplyTap
from credid.vendor_adapters.engines.vllm.tickets import ticket_for
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.gate import read_json_body
from credid.vendor_adapters.serving.seeds import take_seeds
from credid.vendor_adapters.vendor import Generation, Vendor

_MESSAGES = "/v1/messages"
_ROUTES = ("/v1/completions", "/v1/chat/completions", "/v1/responses", _MESSAGES)
_BODY_BYTES_MAX = 64 * 1024 * 1024  # images come inline


def _chosen_vendor() -> Vendor:
    names = [name] if (name := os.environ.get("CREDID_VLLM_VENDOR")) else Home().vendor_names()
    if len(names) != 1:
        raise SettingsError(f"set CREDID_VLLM_VENDOR (CREDID_HOME has: {', '.join(names) or 'no vendor'})")
    return Vendor(names[0], model=os.environ.get("CREDID_VLLM_MODEL"))


def _parsed(body: bytes) -> dict[str, Any]:
    try:
        request = json.loads(body)
    except (ValueError, RecursionError):
        request = None
    if not (isinstance(request, dict) and isinstance(request.get("vllm_xargs") or {}, dict)):
        raise ApiError("the body and its vllm_xargs must be JSON objects")
    for name in ("prompt", "prompt_embeds"):
        prompts = request.get(name)
        if isinstance(prompts, list) and len(prompts) > 1 and not isinstance(prompts[0], int):
            raise ApiError("each reply needs a watermark seed of its own, so send one prompt a request", param=name)
    if request.get("echo"):
        raise ApiError("echo is not supported: the prompt would pass for part of the reply", param="echo")
    if request.get("background"):
        raise ApiError("background is not supported: the reply would get no generation event", param="background")
    return request


def _refused(error: ApiError, path: str) -> JSONResponse:
    """In the shape that the route's clients read."""
    response = error.response()
    if not path.endswith(_MESSAGES):
        return response
    kind = "api_error" if error.status >= 500 else "invalid_request_error"
    headers = {name: value for name, value in response.headers.items() if name == "retry-after"}
    return JSONResponse({"type": "error", "error": {"type": kind, "message": str(error)}}, error.status, headers)


class MarkingMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._live(scope, receive, send)
        if scope.get("method") != "POST" or not scope["path"].endswith(_ROUTES):
            return await self._app(scope, receive, send)
        tap: ReplyTap | None = None
        refusal: ApiError | None = None

        # Only when vLLM asks for the body, so that a caller whom it turns away costs no seed.
        async def receive_with_ticket() -> Message:
            nonlocal tap, refusal
            if tap or refusal:
                return await receive()
            try:
                body, generation = await self._ticketed(Request(scope, receive))
            except ApiError as error:
                refusal = error
                return {"type": "http.disconnect"}
            tap = ReplyTap(self._vendor, generation)
            return {"type": "http.request", "body": body}

        async def send_through_tap(message: Message) -> None:
            if refusal is None:
                await send(tap.passing(message) if tap else message)

        try:
            await self._app(scope, receive_with_ticket, send_through_tap)
        except ClientDisconnect:
            pass  # which is also how a refusal ends vLLM's part
        finally:
            if tap:
                tap.close()
        if refusal:
            await _refused(refusal, scope["path"])(scope, receive, send)
        return None

    async def _ticketed(self, http: Request) -> tuple[bytes, Generation]:
        request = _parsed(await read_json_body(http, _BODY_BYTES_MAX))
        (generation,) = await take_seeds(self._vendor, 1)
        request["vllm_xargs"] = {**(request.get("vllm_xargs") or {}), **ticket_for(generation)}
        return json.dumps(request).encode(), generation

    async def _live(self, scope: Scope, receive: Receive, send: Send) -> None:
        engine = scope["app"].state.engine_client
        try:
            self._vendor = _chosen_vendor()
            require_processor(engine.vllm_config)
            check_engine(engine.vllm_config)
            check_tokenizer(self._vendor, engine.renderer.get_tokenizer())
        except Exception as error:
            # A server takes a bare exception to mean that there is no lifespan, and starts all the same.
            await receive()
            await send({"type": "lifespan.startup.failed", "message": str(error)})
            raise

        async def send_after_events(message: Message) -> None:
            if message["type"] == "lifespan.shutdown.complete":
                self._vendor.close()
            await send(message)

        return await self._app(scope, receive, send_after_events)
