"""Tools, JSON and `/v1/responses`, through the clients of OpenAI and LangChain."""

import json
from typing import Literal

import openai
import pytest
from langchain_core.messages import HumanMessage, ToolMessage
from langchain_openai import ChatOpenAI
from openai.types.responses import Response
from pydantic import BaseModel, Field

from credid.vendor_adapters.serving.prompts.dialects import COMMON
from tests.harness.stacks import DISTILGPT2
from tests.vendor_adapters.serving.support import KEY, dictating, steered

ASK = {"model": DISTILGPT2, "messages": [{"role": "user", "content": "Rain?"}]}
TWO_CALLS = "\n".join(["Wait.", *(COMMON.spell("Weather", {"city": city}) for city in ("Oslo", "Lima"))])
END = "<|endoftext|>"


class Weather(BaseModel):
    """Tells the weather."""

    city: Literal["Oslo", "Lima"]


class Story(BaseModel):
    text: str = Field(min_length=401, max_length=450)  # the tiny model stops only by chance


FLAT_TOOL = {"type": "function", "name": "Weather", "parameters": Weather.model_json_schema()}


def langchain(client, **options):
    return ChatOpenAI(model=DISTILGPT2, base_url=str(client.base_url), api_key=KEY, max_retries=0, **options)


def test_json_follows_its_schema_and_is_marked_as_are_the_arguments_of_a_call(client, assert_named):
    (answer,) = client.chat.completions.parse(**ASK, response_format=Story, max_tokens=4096, seed=7).choices
    tools = {"tools": [openai.pydantic_function_tool(Story)], "tool_choice": "required", "parallel_tool_calls": False}
    (called,) = client.chat.completions.parse(**ASK, **tools).choices
    (call,) = called.message.tool_calls
    assert (answer.finish_reason, called.finish_reason, called.message.content) == ("stop", "tool_calls", None)
    assert min(len(answer.message.parsed.text), len(call.function.parsed_arguments.text)) > 400
    assert_named({answer.generation_id: answer.message.content, called.generation_id: call.function.arguments})


def test_json_mode_ends_a_whole_object_even_short_of_min_tokens(client, wordy):
    with dictating(wordy, '{"a": [1]} and more'):
        options = {"response_format": {"type": "json_object"}, "extra_body": {"min_tokens": 50}}
        (choice,) = client.chat.completions.create(**ASK, **options).choices
    assert (json.loads(choice.message.content), choice.finish_reason) == ({"a": [1]}, "stop")


def test_prose_and_calls_are_streamed_and_a_seed_brings_them_again(client, wordy):
    options = {**ASK, "tools": [openai.pydantic_function_tool(Weather)], "seed": 3}
    with dictating(wordy, TWO_CALLS + END), client.chat.completions.stream(**options) as stream:
        (streamed,) = stream.get_final_completion().choices
    (again,) = client.chat.completions.parse(**options).choices
    for choice in (streamed, again):
        assert (choice.message.content, choice.finish_reason) == ("Wait.", "tool_calls")
        assert [call.function.parsed_arguments.city for call in choice.message.tool_calls] == ["Oslo", "Lima"]
    assert len({call.id for choice in (streamed, again) for call in choice.message.tool_calls}) == 2


def test_a_response_is_marked_whole_and_streamed(client, assert_named):
    options = {
        "model": DISTILGPT2,
        "instructions": "Be long.",
        "input": "Rain?",
        "max_output_tokens": 64,
        "store": True,
    }
    whole = Response.model_validate(client.responses.with_raw_response.create(**options).http_response.json())
    events = list(client.responses.create(**options, stream=True))
    assert (whole.status, whole.incomplete_details.reason) == ("incomplete", "max_output_tokens")
    assert whole.usage.output_tokens == 64
    assert [event.sequence_number for event in events] == list(range(len(events)))
    assert list(dict.fromkeys(event.type.removeprefix("response.") for event in events)) == [
        *("created", "in_progress", "output_item.added", "content_part.added", "output_text.delta"),
        *("output_text.done", "content_part.done", "output_item.done", "incomplete"),
    ]
    streamed = "".join(event.delta for event in events if event.type.endswith("delta"))
    assert streamed == events[-1].response.output_text
    assert_named({whole.generation_id: whole.output_text, events[-1].response.generation_id: streamed})


@pytest.mark.parametrize(("reply", "kinds"), [(TWO_CALLS, "mff"), (TWO_CALLS.removeprefix("Wait.\n"), "ff"), ("", "m")])
def test_a_streamed_response_has_an_item_for_its_prose_and_for_each_call(client, wordy, reply, kinds):
    options = {"model": DISTILGPT2, "input": "Rain?", "tools": [FLAT_TOOL]}
    with dictating(wordy, reply + END), client.responses.stream(**options) as stream:
        events, output = list(stream), stream.get_final_response().output
    assert "".join(item.type[0] for item in output) == kinds
    assert [event.item.id for event in events if event.type == "response.output_item.done"] == [
        one.id for one in output
    ]
    streamed = "".join(event.delta for event in events if event.type == "response.function_call_arguments.delta")
    assert streamed == "".join(item.arguments for item in output if item.type == "function_call")


@pytest.mark.parametrize(
    ("options", "param", "cause"),
    [
        ({"previous_response_id": "resp_1"}, "previous_response_id", "keeps no conversations"),
        ({"tools": [{"type": "web_search"}]}, "tools", "only tools of the type"),
        ({"input": [{"role": "user", "content": [{"type": "input_image"}]}]}, "input", "input_text"),
        ({"tool_choice": {"type": "function", "name": "absent"}}, "tool_choice", "not in `tools`"),
        ({"extra_body": {"n": 2}}, "n", "one reply"),
    ],
)
def test_a_response_that_cannot_be_given_is_refused(client, options, param, cause):
    with pytest.raises(openai.BadRequestError, match=cause) as refusal:
        client.responses.create(**{"model": DISTILGPT2, "input": "Rain?", **options})
    assert refusal.value.param == param


def test_a_failing_model_ends_a_streamed_response_as_failed(client, wordy):
    with steered(wordy, lambda _, logits, __: logits.fill_(float("nan"))):
        *_, last = client.responses.create(model=DISTILGPT2, input="Rain?", stream=True)
    assert (last.type, last.response.error.code) == ("response.failed", "server_error")


@pytest.mark.parametrize("api", [{"seed": 1}, {"use_responses_api": True}], ids=["chat", "responses"])
def test_langchain_calls_tools_hands_back_their_results_and_gets_structured_output(client, wordy, api):
    model, question, prompts = langchain(client, max_tokens=4096, **api), HumanMessage("Rain?"), []
    with dictating(wordy, TWO_CALLS + END):
        first, *rest = model.bind_tools([Weather]).stream([question])
    called = sum(rest, first)
    assert [(call["name"], call["args"]["city"]) for call in called.tool_calls] == [
        ("Weather", "Oslo"),
        ("Weather", "Lima"),
    ]
    results = [
        ToolMessage(word, tool_call_id=call["id"])
        for word, call in zip(["Sleet", "Fog"], called.tool_calls, strict=True)
    ]
    with dictating(wordy, f"Both.{END}"), steered(wordy, lambda _, __, ids: prompts.append(ids[0])):
        assert model.bind_tools([Weather]).invoke([question, called, *results]).text == "Both."
    prompt = wordy.hf_tokenizer.decode(prompts[0])
    assert [part in prompt for part in ("Tells the weather", TWO_CALLS, "Sleet", "Fog")] == [True] * 4
    for method in ("json_schema", "function_calling"):
        assert model.with_structured_output(Weather, method=method).invoke("Where?").city in ("Oslo", "Lima")
