"""The middleware around a small application that answers in vLLM's shapes, with real seeds, marks and audits."""

import json
from contextlib import ExitStack
from itertools import product
from types import SimpleNamespace

import pytest
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse, StreamingResponse
from fastapi.testclient import TestClient
from transformers import AutoTokenizer

from credid.pipeline.errors import SettingsError
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.engines.vllm import middleware
from credid.vendor_adapters.engines.vllm.middleware import MarkingMiddleware
from credid.vendor_adapters.engines.vllm.replies import ReplyTap
from credid.vendor_adapters.engines.vllm.tickets import ARGUMENT, generation_of
from tests.harness.stacks import DISTILGPT2, salad

PROCESSOR = "credid.vendor_adapters.vllm_processor:MarkingProcessor"
ROUTES = ("completions", "chat/completions", "responses", "messages")


def marked_text(xargs):
    generation = generation_of(SimpleNamespace(extra_args=xargs))
    return salad().marked_with(generation.epoch, [generation.seed], 100)[0] + " 日本語"


def whole_answer(route, part, text):
    if route == "completions":
        return {"choices": [{"text": text}], "usage": {"completion_tokens": 100}}
    if route == "chat/completions":
        call = {"content": "\n\n", "tool_calls": [{"function": {"name": "note", "arguments": text}}]}
        message = {"text": {"content": text}, "call": call, "thought": {"content": None, "reasoning": text}}[part]
        return {"choices": [{"message": {"reasoning": "Hm."} | message}], "usage": {"completion_tokens": 100}}
    if route == "responses":
        thought = {"type": "reasoning", "content": [{"text": text if part == "thought" else "Hm."}]}
        items = {
            "text": [{"type": "message", "content": [{"type": "output_text", "text": text}]}],
            "call": [{"type": "function_call", "name": "note", "arguments": text}],
        }
        return {"object": "response", "output": [thought, *items.get(part, [])], "usage": {"output_tokens": 100}}
    blocks = [{"type": "thinking", "thinking": text if part == "thought" else "Hm."}]
    blocks += [{"type": "text", "text": text}] if part == "text" else []
    blocks += [{"type": "tool_use", "name": "note", "input": json.loads(text)}] if part == "call" else []
    return {"type": "message", "content": blocks, "usage": {"input_tokens": 7, "output_tokens": 100}}


def streamed_answer(route, part, text):
    pieces = [text[at : at + 9] for at in range(0, len(text), 9)]
    if route == "responses":
        kind = {"text": "output_text", "call": "function_call_arguments", "thought": "reasoning_text"}[part]
        yield {"type": "response.created", "response": {"output": [], "usage": None}}
        yield from ({"type": f"response.{kind}.delta", "delta": piece} for piece in pieces)
        yield {"type": f"response.{kind}.done", "text": text}
        yield {"type": "response.completed", "response": whole_answer(route, part, text)}
    elif route == "messages":
        field = {"text": "text", "call": "partial_json", "thought": "thinking"}[part]
        yield {"type": "message_start", "message": {"type": "message", "content": [], "usage": {"output_tokens": 0}}}
        yield {"type": "content_block_start", "content_block": {"input": {}} if part == "call" else {field: ""}}
        yield from ({"type": "content_block_delta", "delta": {field: piece}} for piece in pieces)
        yield {"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": {"output_tokens": 100}}
        yield {"type": "message_stop"}
    else:
        for piece in pieces:
            (choice,) = whole_answer(route, part, piece)["choices"]
            yield {"choices": [{"delta": choice["message"]} if "message" in choice else choice], "usage": None}
        yield {"choices": [], "usage": {"completion_tokens": 100}}


def body_of(route, part, text, stream):
    if not stream:
        return json.dumps(whole_answer(route, part, text), ensure_ascii=False).encode()
    lines = [
        (f"event: {event['type']}\n" if "type" in event else "") + f"data: {json.dumps(event, ensure_ascii=False)}"
        for event in streamed_answer(route, part, text)
    ]
    return "\n\n".join([*lines, "data: [DONE]\n\n" if "completions" in route else ""]).encode()


def events_of(body, status=200):
    events = []
    tap = ReplyTap(SimpleNamespace(finish=lambda _, *event: events.append(event)), SimpleNamespace(id="0" * 32))
    tap.passing({"type": "http.response.start", "status": status, "headers": []})
    for at in range(0, len(body), 7):
        tap.passing({"type": "http.response.body", "body": body[at : at + 7]})
    tap.close()
    return events


def engine_app(processors=(PROCESSOR,)):
    app = FastAPI()
    app.state.texts = []
    app.state.engine_client = SimpleNamespace(
        vllm_config=SimpleNamespace(model_config=SimpleNamespace(logits_processors=processors)),
        renderer=SimpleNamespace(get_tokenizer=lambda: AutoTokenizer.from_pretrained(DISTILGPT2)),
    )

    @app.post("/v1/{route:path}")
    async def answer(route: str, http: Request):
        if "authorization" not in http.headers:
            return JSONResponse({}, 401)
        request = await http.json()
        text = marked_text(request["vllm_xargs"])
        app.state.texts.append(text)
        body = body_of(route, "text", text, request.get("stream"))
        return StreamingResponse(body[at : at + 50] for at in range(0, len(body), 50))

    app.add_middleware(MarkingMiddleware)
    return app


@pytest.fixture
def as_borealis(stack, monkeypatch):
    monkeypatch.setenv("CREDID_HOME", str(stack.home.path))
    monkeypatch.setenv("CREDID_VLLM_VENDOR", "borealis")
    monkeypatch.setenv("CREDID_VENDOR__SEEDS_AHEAD", "0")
    # The middleware keeps its vendor for the life of the process, which here outlasts the stack.
    with ExitStack() as vendors:
        monkeypatch.setattr(middleware, "Vendor", lambda *name, **rest: vendors.enter_context(Vendor(*name, **rest)))
        yield


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(("route", "part"), [(ROUTES[0], "text"), *product(ROUTES[1:], ["text", "call", "thought"])])
def test_the_event_covers_the_text_or_else_the_tool_calls_or_else_the_reasoning(route, part, stream):
    text = '{"note": "the harbour town, 日本語"}'
    assert events_of(body_of(route, part, text, stream)) == [(text, 100)]


def test_an_answer_that_is_empty_or_breaks_off_has_an_event_and_an_error_has_none():
    body = body_of("completions", "text", "The harbour town woke early", stream=True)
    assert events_of(body[: body.index(b"oke early")]) == [("The harbour town w", 2)]
    assert events_of(body_of("messages", "text", "", stream=True)) == [("", 100)]
    assert events_of(body, status=400) == []


def test_replies_on_every_route_are_verbatim_under_the_generation_in_their_header(stack, as_borealis):
    app, bodies = engine_app(), [{"vllm_xargs": {ARGUMENT: "the caller's own"}}, {"stream": True}]
    with TestClient(app, headers={"authorization": "Bearer key"}) as client:
        answers = [client.post(f"/v1/{route}", json=body) for route, body in product(ROUTES[1:], bodies)]
    for answer, verdict in zip(answers, stack.client.audit_many(app.state.texts), strict=True):
        (found,) = verdict.attributions
        assert (found.generation_id, found.verbatim) == (answer.headers["credid-generation-id"], True)


def test_a_refused_request_costs_no_seed(stack, as_borealis):
    before = stack.operator.epochs()
    with TestClient(engine_app()) as client:
        assert client.post("/v1/chat/completions", json={}).status_code == 401
        for route, body, cause in [
            ("completions", {"prompt": ["a", "b"]}, "one prompt"),
            ("chat/completions", {"echo": True}, "echo"),
            ("responses", {"background": True}, "no generation event"),
            ("messages", [], "JSON objects"),
        ]:
            answer = client.post(f"/v1/{route}", json=body, headers={"authorization": "Bearer key"})
            assert answer.status_code == 400
            assert cause in answer.json()["error"]["message"]
            assert (answer.json().get("type") == "error") == (route == "messages")
    assert stack.operator.epochs() == before


def test_it_does_not_start_without_the_processor(as_borealis):
    with pytest.raises(SettingsError, match="last logits processor"), TestClient(engine_app(processors=None)):
        pass
