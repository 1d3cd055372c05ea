"""Tools and schemas with no server: what the model is told, what it may write, and how that is read."""

import json

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from credid.vendor_adapters.serving.api.requests import TOOLS_MAX, ChatRequest
from credid.vendor_adapters.serving.decoding.tool_calls import CallReader
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.options import Limits
from credid.vendor_adapters.serving.prompts.dialects import COMMON, Dialect
from credid.vendor_adapters.serving.prompts.plans import Planner

BARE = Dialect('{"name": "', '", "parameters": ', "}")
NAMED = Dialect("<function=", ">", "</function>")
CITY = {"type": "object", "properties": {"city": {"type": "string"}}, "required": ["city"]}
TOOLS = [{"type": "function", "function": one} for one in ({"name": "weather", "parameters": CITY}, {"name": "time"})]
CALL = {"id": "1", "type": "function", "function": {"name": "weather", "arguments": '{"city": "Oslo"}'}}
HISTORY = [
    {"role": "user", "content": "Rain?"},
    {"role": "assistant", "content": None, "tool_calls": [CALL]},
    {"role": "tool", "tool_call_id": "1", "content": "Sleet"},
]


def template(dialect, arguments="call.function.arguments | tojson"):
    opening, middle, closing = (
        f"{{{{ {json.dumps(part)} }}}}" for part in (dialect.opening, dialect.middle, dialect.closing)
    )
    return (
        "{% for tool in tools or [] %}[{{ tool.function.name }}]{% endfor %}"
        "{% for turn in messages %}({{ turn.role }}){{ turn.content }}{% for call in turn.tool_calls %}"
        f"{opening}{{{{ call.function.name }}}}{middle}{{{{ {arguments} }}}}{closing}"
        "{% endfor %}<|endoftext|>{% endfor %}{% if add_generation_prompt %}(assistant){% endif %}"
    )


@pytest.fixture(scope="module")
def planners(wordy):
    return {dialect: Planner(wordy, Limits(), template(dialect)) for dialect in (COMMON, BARE, NAMED)}


def planned(planner, **options):
    return planner.chat(ChatRequest.parse(json.dumps({"model": "m", "messages": HISTORY, **options}).encode()))


def may_write(wordy, plan, text):
    constraint = plan.constraint.copy()
    for token in [*wordy.hf_tokenizer.encode(text), *wordy.end_tokens]:
        constraint.restrict(scores := torch.zeros(1, wordy.known_tokens))
        if scores[0, token] < 0:
            return False
        if token not in wordy.end_tokens:
            constraint.follow(token)
    return True


@pytest.mark.parametrize("dialect", [COMMON, BARE, NAMED])
def test_a_template_that_knows_tools_shows_them_and_gives_the_dialect(wordy, planners, dialect):
    plan, call = planned(planners[dialect], tools=TOOLS), dialect.spell("weather", {"city": "Oslo"})
    turns = ["[weather][time](user)Rain?", f"(assistant){call}", "(tool)Sleet", "(assistant)"]
    assert (plan.dialect, wordy.hf_tokenizer.decode(plan.prompts[0])) == (dialect, "<|endoftext|>".join(turns))


@pytest.mark.parametrize(
    "own", [None, template(NAMED, "call.function.arguments | xmlattr"), template(Dialect("<|endoftext|>", " ", ""))]
)
def test_any_other_model_is_told_what_its_template_leaves_out(wordy, own):
    plan = planned(Planner(wordy, Limits(), own), tools=TOOLS)
    prompt = wordy.hf_tokenizer.decode(plan.prompts[0])
    assert plan.dialect == COMMON
    assert ("You have these tools" in prompt, "[weather]" in prompt) == (own is None, own is not None)
    for part in ("To call a tool", COMMON.spell("weather", {"city": "Oslo"}), "<tool_response>\nSleet\n"):
        assert part in prompt


@pytest.mark.parametrize("dialect", [COMMON, BARE, NAMED])
@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ({}, {"prose", "weather", "time", "both", "prose and call"}),
        ({"parallel_tool_calls": False}, {"prose", "weather", "time", "prose and call"}),
        ({"tool_choice": "required"}, {"weather", "time", "both"}),
        ({"tool_choice": TOOLS[1]}, {"time"}),
        (
            {"response_format": {"type": "json_schema", "json_schema": {"schema": CITY}}},
            {"weather", "time", "both", "json"},
        ),
    ],
)
def test_a_reply_may_be_only_what_the_request_allows(wordy, planners, dialect, options, allowed):
    weather, time = dialect.spell("weather", {"city": "Oslo"}), dialect.spell("time", {})
    replies = {
        "prose": "It rains.",
        "weather": weather,
        "time": time,
        "both": f"{weather}\n{time}",
        "prose and call": f"Wait.\n{time}",
        "json": '{"city": "Oslo"}',
        "no such tool": dialect.spell("other", {}),
        "wrong arguments": dialect.spell("weather", {"city": 7}),
        "unlisted argument": dialect.spell("weather", {"city": "Oslo", "day": 1}),
        "half a call": weather[:-12],
    }
    plan = planned(planners[dialect], tools=TOOLS, **options)
    found = {name for name, text in replies.items() if may_write(wordy, plan, text)}
    # Amid prose, only a tag opens a call. Without one, only the reply's first brace does.
    also = {"json"} if "prose" in allowed and dialect.tag else set()
    assert found == (allowed | also) - (set() if dialect.tag else {"both"})


@given(
    st.sampled_from([COMMON, NAMED]),
    st.sampled_from(["", "Wait.", "a <tool {b} <f"]),
    st.lists(st.dictionaries(st.text('a"\\{}', max_size=3), st.text('é"\\{} ', max_size=5), max_size=2), max_size=3),
    st.integers(1, 200),
)
def test_prose_and_calls_come_apart_however_the_text_is_cut(dialect, prose, calls, size):
    text = "\n".join([prose, *(dialect.spell("time", arguments) for arguments in calls)])
    reader = CallReader(dialect, ["timer", "time"])
    parts = [reader.add(text[at : at + size]) for at in range(0, len(text), size)]
    pieces = [piece for _, some in parts for piece in some]
    assert "".join(said for said, _ in parts) + reader.close() == prose
    assert [piece.name for piece in pieces if piece.name] == ["time"] * len(calls)
    assert [
        json.loads("".join(one.arguments for one in pieces if one.index == at)) for at in range(len(calls))
    ] == calls


@pytest.mark.parametrize(("before", "calls"), [("", 1), ("\n ", 1), ("Write ", 0)])
def test_a_call_with_no_tag_counts_only_at_the_start(before, calls):
    reader, text = CallReader(BARE, ["time"]), before + BARE.spell("time", {})
    prose = "".join(reader.add(character)[0] for character in text) + reader.close()
    assert (reader.calls, prose) == (calls, "" if calls else text)


def schema_of(schema, strict):
    return {"response_format": {"type": "json_schema", "json_schema": {"schema": schema, "strict": strict}}}


def many_tools(count):
    return [{"type": "function", "function": {"name": f"t{number}"}} for number in range(count)]


@pytest.mark.parametrize(
    ("options", "param", "cause"),
    [
        (schema_of({"type": "array", "uniqueItems": True}, True), "response_format", "uniqueItems"),
        (schema_of({"$ref": "#/$defs/absent"}, False), "response_format", "cannot be followed"),
        ({"response_format": {"type": "json_schema"}}, "response_format", "go together"),
        ({"tools": TOOLS * 2}, "tools", "the same name"),
        ({"tools": many_tools(TOOLS_MAX + 1)}, "tools", "at most 128"),
        ({"tools": [{"type": "function", "function": {"name": 'a"b'}}]}, "tools", "should match"),
        ({"tool_choice": "required"}, "tool_choice", "not in `tools`"),
        ({"tools": TOOLS[:1], "tool_choice": TOOLS[1]}, "tool_choice", "not in `tools`"),
        ({"chat_template_kwargs": {"chat_template": "mine"}}, "chat_template_kwargs", "cannot set chat_template"),
        ({"messages": [{"role": "user"}]}, "messages", "needs content"),
    ],
)
def test_a_refusal_names_its_cause(planners, options, param, cause):
    with pytest.raises(ApiError, match=cause) as refusal:
        planned(planners[COMMON], **options)
    assert (refusal.value.param, refusal.value.status) == (param, 400)


def test_with_no_tag_an_answer_may_open_as_a_call_does(wordy, planners):
    person = {"type": "object", "properties": {"name": {"type": "string"}}, "additionalProperties": False}
    plan = planned(planners[BARE], tools=TOOLS, **schema_of(person, True))
    texts = ('{"name": "Ada"}', '{"name": "time"}', BARE.spell("time", {}), BARE.spell("Ada", {}))
    assert [may_write(wordy, plan, text) for text in texts] == [True, True, True, False]


def test_what_is_just_within_bounds_is_taken(wordy, planners):
    assert len(planned(planners[COMMON], tools=many_tools(TOOLS_MAX)).tool_names) == TOOLS_MAX
    lenient = planned(planners[COMMON], **schema_of({"type": "array", "uniqueItems": True}, False))
    assert [may_write(wordy, lenient, text) for text in ("[1, 1]", "{}")] == [True, False]
    assert planned(planners[COMMON], tools=TOOLS, tool_choice="none").constraint is None
