"""The middleware around a small application that answers in vLLM's shapes, with real seeds, marks and audits."""

import json
from types import SimpleNamespace

import pytest
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse, StreamingResponse
from fastapi.testclient import TestClient
from transformers import AutoTokenizer

from credid.pipeline.errors import SettingsError
from credid.vendor_adapters.engines.vllm.middleware import MarkingMiddleware
from credid.vendor_adapters.engines.vllm.tickets import ARGUMENT, generation_of
from tests.harness.stacks import DISTILGPT2, salad

PROCESSOR = "credid.vendor_adapters.vllm_processor:MarkingProcessor"


def marked_text(xargs):
    generation = generation_of(SimpleNamespace(extra_args=xargs))
    return salad().marked_with(generation.epoch, [generation.seed], 100)[0] + " 日本語"


def engine_app(processors=(PROCESSOR,)):
    app = FastAPI()
    app.state.engine_client = SimpleNamespace(
        vllm_config=SimpleNamespace(model_config=SimpleNamespace(logits_processors=processors)),
        renderer=SimpleNamespace(get_tokenizer=lambda: AutoTokenizer.from_pretrained(DISTILGPT2)),
    )

    @app.post("/v1/chat/completions")
    async def chat(http: Request):
        if "authorization" not in http.headers:
            return JSONResponse({}, 401)
        request = await http.json()
        text = marked_text(request["vllm_xargs"])
        if not request.get("stream"):
            return {"choices": [{"message": {"content": text}}], "usage": {"completion_tokens": 100}}
        events = [{"choices": [{"delta": {"content": text[at : at + 9]}}]} for at in range(0, len(text), 9)]
        lines = [*(json.dumps(event, ensure_ascii=False) for event in events), "[DONE]"]
        body = "".join(f"data: {line}\n\n" for line in lines).encode()
        return StreamingResponse(body[at : at + 50] for at in range(0, len(body), 50))

    app.add_middleware(MarkingMiddleware)
    return app


@pytest.fixture(autouse=True)
def as_borealis(stack, monkeypatch):
    monkeypatch.setenv("CREDID_HOME", str(stack.home.path))
    monkeypatch.setenv("CREDID_VLLM_VENDOR", "borealis")
    monkeypatch.setenv("CREDID_VENDOR__SEEDS_AHEAD", "0")


def test_whole_and_streamed_replies_are_verbatim_under_the_generation_in_their_header(stack):
    with TestClient(engine_app(), headers={"authorization": "Bearer key"}) as client:
        whole = client.post("/v1/chat/completions", json={"vllm_xargs": {ARGUMENT: "the caller's own"}})
        streamed = client.post("/v1/chat/completions", json={"stream": True})
    events = [json.loads(line[6:]) for line in streamed.text.split("\n") if line.startswith("data: {")]
    texts = [
        whole.json()["choices"][0]["message"]["content"],
        "".join(one["choices"][0]["delta"]["content"] for one in events),
    ]
    for answer, verdict in zip((whole, streamed), stack.client.audit_many(texts), strict=True):
        (found,) = verdict.attributions
        assert (found.generation_id, found.verbatim) == (answer.headers["credid-generation-id"], True)


def test_a_refused_request_costs_no_seed(stack):
    before = stack.operator.epochs()
    with TestClient(engine_app()) as client:
        assert client.post("/v1/chat/completions", json={}).status_code == 401
        for body, cause in [({"prompt": ["a", "b"]}, "one prompt"), ({"echo": True}, "echo"), ([], "JSON objects")]:
            answer = client.post("/v1/chat/completions", json=body, headers={"authorization": "Bearer key"})
            assert answer.status_code == 400
            assert cause in answer.json()["error"]["message"]
    assert stack.operator.epochs() == before


def test_it_does_not_start_without_the_processor():
    with pytest.raises(SettingsError, match="last logits processor"), TestClient(engine_app(processors=None)):
        pass
