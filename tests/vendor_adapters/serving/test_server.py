"""The server, through the official `openai` client, with its replies audited by a real stack."""

import json
import logging
import socket
import threading
from http.client import HTTPConnection

import httpx
import openai
import pytest
from prometheus_client import REGISTRY

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.logs import JSONFormatter
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.serving.app import create_app
from credid.vendor_adapters.serving.decoding.batch import Batch
from credid.vendor_adapters.serving.options import Limits
from credid.vendor_adapters.serving.server import tried_out
from tests.harness.stacks import DISTILGPT2, eventually, scrape
from tests.vendor_adapters.serving.support import KEY, dictating, joined, serving, steered

PROMPT = "The harbour town woke early that day, and"
CHAT = [{"role": "developer", "content": "Tell stories."}, {"role": "user", "content": PROMPT}]
TOKENS = 64
FULL_LENGTH = {"max_tokens": TOKENS, "extra_body": {"min_tokens": TOKENS}}
ENDLESS = {"max_tokens": 900, "extra_body": {"min_tokens": 900}}

# The client marks the older of the two endpoints so.
pytestmark = pytest.mark.filterwarnings("ignore:deprecated:DeprecationWarning")


def seeds_issued(stack):
    return sum(epoch.issued for epoch in stack.operator.epochs() if epoch.vendor == "borealis")


def in_flight():
    return REGISTRY.get_sample_value("credid_serve_in_flight")


def test_the_model_is_listed(client):
    assert [(model.id, model.owned_by) for model in client.models.list()] == [(DISTILGPT2, "borealis")]
    assert client.models.retrieve(DISTILGPT2).id == DISTILGPT2


def test_every_choice_of_a_completion_names_its_own_generation(client, wordy, assert_named):
    prompts = [PROMPT, "Yesterday"]
    answer = client.completions.create(model=DISTILGPT2, prompt=prompts, n=2, **FULL_LENGTH)
    assert [(choice.index, choice.finish_reason) for choice in answer.choices] == [(at, "length") for at in range(4)]
    assert answer.id == f"cmpl-{answer.choices[0].generation_id}"
    assert answer.usage.completion_tokens == 4 * TOKENS
    assert answer.usage.prompt_tokens == sum(len(wordy.hf_tokenizer.encode(prompt)) for prompt in prompts)
    assert len({choice.text for choice in answer.choices}) == 4
    assert_named(joined([answer]))


def test_a_model_with_no_template_chats_whole_and_streamed(client, assert_named):
    (whole,) = client.chat.completions.create(model=DISTILGPT2, messages=CHAT, **FULL_LENGTH).choices
    options = {"stream": True, "stream_options": {"include_usage": True}, "n": 2}
    chunks = list(client.chat.completions.create(model=DISTILGPT2, messages=CHAT, **options, **FULL_LENGTH))
    assert whole.message.role == chunks[0].choices[0].delta.role == "assistant"
    assert len(chunks) > TOKENS
    assert [chunk.choices[0].finish_reason for chunk in chunks[-3:-1]] == ["length", "length"]
    assert chunks[-1].usage.completion_tokens == 2 * TOKENS
    assert_named({whole.generation_id: whole.message.content, **joined(chunks)})


@pytest.mark.parametrize("stream", [False, True])
def test_a_reply_cut_by_a_stop_across_tokens_and_characters_is_verbatim(client, wordy, assert_named, stream):
    options = {"max_tokens": 200, "stop": ["🦊 fin"], "stream": stream, "extra_body": {"min_tokens": TOKENS}}
    with dictating(wordy, " so 日本語 🦊! 🦊 finally more", after=TOKENS) as steps:
        answer = client.completions.create(model=DISTILGPT2, prompt=PROMPT, **options)
        chunks = list(answer) if stream else [answer]
    (text,) = joined(chunks).values()
    assert text.endswith(" so 日本語 🦊! ")
    assert chunks[-1].choices[0].finish_reason == "stop"
    assert len(steps) < TOKENS + 30
    assert_named(joined(chunks))


@pytest.mark.parametrize("ending", ["<|endoftext|> more", "\nUser: more"])
def test_a_chat_reply_ends_with_the_model_or_at_the_next_turn(client, wordy, ending):
    with dictating(wordy, f" Good day.{ending}", after=0):
        (choice,) = client.chat.completions.create(model=DISTILGPT2, messages=CHAT).choices
    assert (choice.message.content, choice.finish_reason) == (" Good day.", "stop")


def test_temperature_zero_is_marked_too(client, wordy, assert_named):
    options = {"temperature": 0, "frequency_penalty": 2}
    answer = client.completions.create(model=DISTILGPT2, prompt=PROMPT, **options, **FULL_LENGTH)
    assert_named(joined([answer]))


def test_sampling_options_reach_the_model(client, wordy):
    def written(**options):
        extra = {"min_tokens": 6, **options.pop("extra", {})}
        answer = client.completions.create(model=DISTILGPT2, prompt=PROMPT, max_tokens=6, extra_body=extra, **options)
        return answer.choices[0].text

    def two_words(_, logits, __):
        logits[:] = -100
        logits[:, wordy.hf_tokenizer.encode(" yes no")] = logits.new_tensor([0.5, 0])

    with steered(wordy, two_words):
        assert written(extra={"top_k": 1}) == written(top_p=0.1) == written(temperature=0.01) == " yes" * 6
        assert written(extra={"top_k": 1}, frequency_penalty=2) == " yes no" * 3
        assert written(extra={"top_k": 1}, presence_penalty=2) == " yes no" + " yes" * 4


def test_a_chat_template_shapes_the_prompt_and_may_refuse(borealis, wordy):
    template = (
        "{% if messages[0].role != 'user' %}{{ raise_exception('user first') }}{% endif %}<{{messages[0].content}}>"
    )
    seen = []
    with serving(borealis, wordy, chat_template=template + "{{ mood }}") as client:
        with steered(wordy, lambda _, __, ids: seen.append(wordy.hf_tokenizer.decode(ids[0]))):
            message = {"role": "user", "content": [{"type": "text", "text": "Hi"}]}
            client.chat.completions.create(model=DISTILGPT2, messages=[message], max_completion_tokens=1)
            extra = {"chat_template_kwargs": {"mood": "glad"}}
            client.chat.completions.create(model=DISTILGPT2, messages=[message], max_tokens=1, extra_body=extra)
        with pytest.raises(openai.BadRequestError, match="user first"):
            client.chat.completions.create(model=DISTILGPT2, messages=CHAT)
    assert seen == ["<Hi>", "<Hi>glad"]
    with pytest.raises(SettingsError, match="chat template has a fault"):
        create_app(borealis, wordy, Limits(), chat_template="{% if %}")


@pytest.mark.parametrize(
    ("options", "param", "cause"),
    [
        ({"logprobs": 0}, "logprobs", "not supported"),
        ({"echo": True}, "echo", "not supported"),
        ({"extra_body": {"temprature": 1}}, "temprature", "not supported"),
        ({"temperature": 3}, "temperature", "less than or equal to 2"),
        ({"stop": ""}, "stop", "at least 1 character"),
        ({"n": 17}, "n", "the limit is 16"),
        ({"extra_body": {"min_tokens": 17}}, "min_tokens", "more than the 16"),
        ({"prompt": [464] * 1024}, "prompt", "context is 1,024 tokens"),
        ({"prompt": ""}, "prompt", "empty"),
        ({"prompt": [50257]}, "prompt", "beyond the model's"),
        ({"model": "gpt-4"}, "model", "the only model here"),
    ],
)
def test_a_refusal_names_its_parameter_and_costs_no_seed(client, stack, options, param, cause):
    before = seeds_issued(stack)
    with pytest.raises((openai.BadRequestError, openai.NotFoundError), match=cause) as refusal:
        client.completions.create(**{"model": DISTILGPT2, "prompt": PROMPT, **options})
    assert (refusal.value.param, refusal.value.type) == (param, "invalid_request_error")
    assert seeds_issued(stack) == before


def test_max_tokens_is_clamped_to_the_servers_limit_and_to_the_context(borealis, wordy):
    def written(prompt_tokens, max_tokens):
        answer = client.completions.create(model=DISTILGPT2, prompt=[464] * prompt_tokens, max_tokens=max_tokens)
        assert answer.choices[0].finish_reason == "length"
        return answer.usage.completion_tokens

    with serving(borealis, wordy, Limits(max_tokens=5)) as client:
        assert [written(1, wanted) for wanted in (4, 5, 6, 4096)] == [4, 5, 5, 5]
        assert [written(prompt, 4096) for prompt in (1019, 1020, 1023)] == [5, 4, 1]


def test_a_seed_brings_the_same_marked_reply_again_to_its_own_caller_only(borealis, wordy, stack, assert_named):
    def ask(client, **options):
        answer = client.chat.completions.create(**{"model": DISTILGPT2, "messages": CHAT, **FULL_LENGTH, **options})
        return (
            joined(answer)
            if "stream" in options
            else {one.generation_id: one.message.content for one in answer.choices}
        )

    with serving(borealis, wordy, api_keys=(KEY, KEY[::-1])) as client:
        first, issued = ask(client, seed=0), seeds_issued(stack)
        assert ask(client, seed=0, user="someone") == ask(client, seed=0, stream=True) == first
        assert seeds_issued(stack) == issued
        stranger = client.with_options(api_key=KEY[::-1])
        others = (
            ask(client, seed=1) | ask(client, seed=0, top_p=0.99) | ask(stranger, seed=0) | ask(client) | ask(client)
        )
    assert len(set((first | others).values())) == 6
    assert_named(first)


def test_options_that_ask_for_nothing_are_accepted(client):
    options = {"best_of": 1, "echo": False, "logit_bias": {}, "logprobs": None, "seed": None, "user": "someone"}
    answer = client.completions.create(model=DISTILGPT2, prompt=[464, 3290], max_tokens=1, **options)
    assert answer.usage.prompt_tokens == 2


@pytest.mark.parametrize(
    ("path", "body", "headers", "status"),
    [
        ("completions", b"{}", {"authorization": "Bearer another-key-of-some-length"}, 401),
        ("completions", b"{", {}, 400),
        ("completions", b'{"model": "%s", "prompt": "\\ud800"}' % DISTILGPT2.encode(), {}, 400),
        ("completions", b"{}", {"content-type": "text/plain"}, 415),
        ("completions", b" " * (Limits.max_body_bytes + 1), {}, 413),
        ("embeddings", b"{}", {}, 404),
    ],
    ids=["key", "json", "surrogate", "type", "size", "route"],
)
def test_a_bad_request_gets_an_error_in_the_usual_shape(client, path, body, headers, status):
    headers = {"authorization": f"Bearer {KEY}", "content-type": "application/json", **headers}
    answer = httpx.post(f"{client.base_url}{path}", content=body, headers=headers)
    assert answer.status_code == status
    assert answer.json()["error"].keys() == {"message", "type", "param", "code"}


def test_with_no_key_it_answers_under_loopback_names_only(borealis, wordy):
    with serving(borealis, wordy, api_keys=()) as client:
        assert httpx.get(f"{client.base_url}models").status_code == 200
        assert httpx.get(f"{client.base_url}models", headers={"host": "shop.example"}).status_code == 403


def test_hanging_up_on_a_stream_stops_the_model_and_the_event_covers_what_was_sent(client, wordy, assert_named):
    is_held, hung_up = threading.Event(), threading.Event()

    def on_step(step, logits, _):
        if step == TOKENS - 1:
            logits[:, wordy.hf_tokenizer.encode(" Farewell")[0]] += 1000
        if step == TOKENS:
            is_held.set()
            assert hung_up.wait(60)

    with steered(wordy, on_step) as steps:
        chunks = []
        with client.completions.create(model=DISTILGPT2, prompt=PROMPT, stream=True, **ENDLESS) as stream:
            while not (len(steps) >= TOKENS - 1 and chunks and chunks[-1].choices[0].text.endswith(" Fare")):
                chunks.append(next(stream))
            assert is_held.wait(60)
        eventually(lambda: in_flight() == 0)
        hung_up.set()
        client.completions.create(model=DISTILGPT2, prompt=PROMPT, max_tokens=1)
    assert len(steps) == TOKENS + 2
    assert_named(joined(chunks))


def test_hanging_up_on_a_whole_answer_stops_the_model_and_frees_its_place(borealis, wordy):
    running, hung_up = threading.Event(), threading.Event()

    def on_step(*_):
        running.set()
        assert hung_up.wait(60)

    with serving(borealis, wordy, Limits(max_requests=1)) as client, steered(wordy, on_step) as steps:
        caller = HTTPConnection(client.base_url.host, client.base_url.port)
        body = json.dumps({"model": DISTILGPT2, "prompt": PROMPT, "max_tokens": 900, "min_tokens": 900})
        headers = {"authorization": f"Bearer {KEY}", "content-type": "application/json"}
        caller.request("POST", "/v1/completions", body, headers)
        assert running.wait(60)
        with pytest.raises(openai.RateLimitError):
            client.completions.create(model=DISTILGPT2, prompt=PROMPT)
        caller.close()
        eventually(lambda: in_flight() == 0)
        hung_up.set()
        client.completions.create(model=DISTILGPT2, prompt=PROMPT, max_tokens=1)
    assert len(steps) == 2


def test_a_request_joins_the_steps_of_one_that_is_running_and_each_gets_its_own_reply(client, wordy, assert_named):
    running, widths = threading.Event(), []

    def ask(prompt, **options):
        return client.completions.create(model=DISTILGPT2, prompt=prompt, stream=True, **options, **FULL_LENGTH)

    def on_step(step, logits, _):
        widths.append(len(logits))
        if step == 3:
            assert running.wait(60)

    with steered(wordy, on_step), ask(PROMPT) as early, ask("In the end", temperature=0.8, top_p=0.9) as late:
        client.models.list()  # the second request was handed to the model before this one is answered
        running.set()
        texts = joined([*early, *late])
    assert max(widths) == 2
    assert len(texts) == 2
    assert_named(texts)


@pytest.mark.parametrize("stream", [False, True])
def test_with_no_seeds_it_answers_503_and_writes_nothing(stack, wordy, monkeypatch, stream):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("CREDID_TTP__URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with (
            Vendor("borealis", home=stack.home) as cut_off,
            serving(cut_off, wordy) as client,
            steered(wordy, lambda *_: None) as steps,
            pytest.raises(openai.InternalServerError) as refusal,
        ):
            client.completions.create(model=DISTILGPT2, prompt=PROMPT, stream=stream)
    assert (refusal.value.status_code, refusal.value.code, steps) == (503, "no_seeds", [])
    assert "127.0.0.1" not in refusal.value.message


@pytest.mark.parametrize("stream", [False, True])
def test_a_failing_model_is_an_error_and_no_prompt_is_logged(client, wordy, caplog, stream):
    def fail(*_):
        raise RuntimeError(PROMPT)

    caplog.set_level(logging.DEBUG, "credid")
    caplog.handler.setFormatter(JSONFormatter("serve"))
    with steered(wordy, fail), pytest.raises(openai.APIError, match="the model failed"):
        list(client.completions.create(model=DISTILGPT2, prompt=PROMPT, stream=stream))
    assert "a generation failed" in caplog.text
    assert "harbour" not in caplog.text


def test_at_start_up_a_model_that_fails_in_a_batch_takes_turns_and_one_that_fails_anyway_is_refused(
    borealis, wordy, monkeypatch
):
    assert tried_out(borealis, wordy, Limits()) == Limits()
    monkeypatch.setattr(Batch, "step", lambda *_: 1 / 0)
    assert tried_out(borealis, wordy, Limits()) == Limits(max_batch=1)
    with steered(wordy, lambda *_: 1 / 0), pytest.raises(ZeroDivisionError):
        tried_out(borealis, wordy, Limits())


def test_metrics_count_requests_replies_and_tokens(borealis, wordy):
    with serving(borealis, wordy, api_keys=()) as client:
        urls = [str(client.base_url).replace("v1/", "metrics")]

        def counts():
            names = ("requests", "replies", "tokens")
            return [scrape(urls, f"credid_serve_{name}_total") for name in names]

        before = counts()
        client.completions.create(model=DISTILGPT2, prompt=PROMPT, n=2, max_tokens=3, extra_body={"min_tokens": 3})
        assert [now - then for now, then in zip(counts(), before, strict=True)] == [1, 2, 6]
