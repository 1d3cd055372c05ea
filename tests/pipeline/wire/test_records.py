import hashlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from credid.pipeline.wire import strict_json
from credid.pipeline.wire.limits import MAX_ID_CHARS, MAX_METADATA_BYTES, MAX_RECORD_BYTES, MAX_TEXT_BYTES
from credid.pipeline.wire.records import Rejection, Submission, parse_record

pytestmark = pytest.mark.quick

strings = st.text(st.characters(exclude_categories=[]), max_size=20) | st.sampled_from(["\ud83d", "\0", "i" * 300])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | strings,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(strings, inner, max_size=3),
    max_leaves=6,
)
objects = st.fixed_dictionaries(
    {"text": strings | values}, optional={"id": values, "metadata": st.dictionaries(strings, values, max_size=2)}
)


def record(**fields):
    return json.dumps(fields).encode()


def assert_fit_for_the_wire(item):
    assert 0 < len(item.id) <= MAX_ID_CHARS
    assert len(strict_json.canonical(item.metadata)) <= MAX_METADATA_BYTES
    serialised = item.model_dump_json().encode()
    assert type(item).model_validate_json(serialised) == item
    if isinstance(item, Submission):
        assert len(item.text.encode()) <= MAX_TEXT_BYTES
        assert parse_record(None, serialised, "elsewhere") == item
    else:
        assert item.reason


@given(st.none() | st.binary(), st.none() | st.binary())
def test_any_bytes_give_a_submission_or_a_rejection(key, value):
    assert_fit_for_the_wire(parse_record(key, value, "place"))


@given(objects, st.sampled_from(["utf-8", "utf-16"]), st.none() | st.integers(1, 60))
def test_any_json_whole_or_cut_gives_a_submission_or_a_rejection(fields, encoding, cut):
    assert_fit_for_the_wire(parse_record(None, json.dumps(fields).encode(encoding)[:cut], "place"))


@pytest.mark.parametrize(
    ("key", "given_id", "expected"),
    [
        (b"key", "mine", "mine"),
        (b"key", 17, "17"),
        (b"key", 0, "0"),
        (b"key", "", "key"),
        (None, None, "place"),
        (b"\xff", None, "place"),
        (b"k" * 300, None, "place"),
    ],
)
def test_the_id_is_the_given_one_or_the_key_or_the_place(key, given_id, expected):
    assert parse_record(key, record(id=given_id, text="words"), "place") == Submission(id=expected, text="words")


@pytest.mark.parametrize(
    "text",
    [
        " two\r\nlines \n",
        "{curly start",
        '{"text": "cut',
        "[1] A note.",
        "42",
        '"quoted" and more',
        "a\0b <|endoftext|>",
    ],
)
def test_plain_text_passes_through_even_if_it_looks_like_json(text):
    assert parse_record(None, text.encode(), "place") == Submission(id="place", text=text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32-le", "cp1252"])
def test_a_record_in_another_encoding_is_the_same_submission(encoding):
    value = '{"id": "é", "text": "It’s a café."}'.encode(encoding)
    assert parse_record(None, value, "place") == Submission(id="é", text="It’s a café.")


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (None, "no value"),
        (b" \r\n", "empty"),
        (b"\x89PNG\r\n\x1a\nsecret", "an image"),
        (record(body="secret"), '"text" is missing'),
        (record(text=["secret"]), "must be a string"),
        (b'["secret"]', "array"),
        (b'{"text": "secret", "text": "secret"}', "same name twice"),
        (b'{"text": "secret", "metadata": ' + b"[" * 100_000, "nested too deeply"),
        (record(text="secret \ud83d"), "lone surrogate"),
        (record(id="i" * 10_000, text="secret"), "limit is 256"),
        (record(id=True, text="secret"), "string or a number"),
        (record(id=float("nan"), text="secret"), "string or a number"),
        (record(text="secret", confidential="true"), "must be true or false"),
        (record(text="secret", metadata={"n": "secret" * 3000}), "limit is 16,384"),
        (b"a" * (MAX_TEXT_BYTES + 1), "limit is 512,000"),
        (b"a" * (MAX_RECORD_BYTES + 1), "limit is 4,194,304"),
    ],
    ids=range(16),
)
def test_a_rejection_names_the_cause_and_quotes_nothing(value, cause):
    item = parse_record(b"key", value, "place")
    assert isinstance(item, Rejection)
    assert cause in item.reason
    assert "secret" not in item.model_dump_json()


def test_a_rejection_keeps_what_its_sender_matches_on():
    item = parse_record(None, record(id="a", text=" ", metadata={"row": 1}), "place")
    assert (item.id, item.text_sha256, item.metadata) == ("a", hashlib.sha256(b" ").hexdigest(), {"row": 1})


def test_the_longest_text_fits_however_it_escapes():
    text = "\x01" * MAX_TEXT_BYTES
    assert parse_record(None, record(text=text), "place").text == text


@pytest.mark.parametrize(
    ("number", "returned"),
    [
        (2**53 - 1, 2**53 - 1),
        (2**53, "9007199254740992"),
        (-1790000000000000001, "-1790000000000000001"),
        (1e16, "1e+16"),
        (float("nan"), "NaN"),
    ],
)
def test_a_number_that_a_signature_would_change_comes_back_as_a_string(number, returned):
    item = parse_record(None, record(text="words", metadata={"post": number, "in": [{"reply": number}]}), "place")
    assert item == Submission(id="place", text="words", metadata={"post": returned, "in": [{"reply": returned}]})
