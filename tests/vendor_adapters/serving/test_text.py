"""What needs no server: the text that tokens set free, and the terms on which the server listens."""

from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st
from transformers import AutoTokenizer

from credid.pipeline.errors import SettingsError
from credid.vendor_adapters.serving.decoding.reply_text import ReplyText
from credid.vendor_adapters.serving.options import Listener
from tests.harness.stacks import DISTILGPT2

pytestmark = pytest.mark.quick

KEY = "k" * 24
ALPHABET = "ab \né日🦊"


def decode_bytes(ids):
    return bytes(ids).decode(errors="replace")


def pieces_of(reply, tokens):
    pieces = []
    for token in tokens:
        pieces.append(reply.add(token))
        if reply.is_stopped:
            break
    return [*pieces, reply.close()]


@given(st.text(ALPHABET, max_size=30), st.text(ALPHABET, min_size=1, max_size=3))
def test_the_pieces_are_the_text_up_to_its_first_stop(text, stop):
    reply = ReplyText(decode_bytes, [stop])
    assert "".join(pieces_of(reply, text.encode())) == text.partition(stop)[0]
    assert reply.is_stopped == (stop in text)


def test_text_is_held_only_while_it_could_begin_a_stop():
    assert pieces_of(ReplyText(decode_bytes, ["END"]), b"aENx") == ["a", "", "", "ENx", ""]


def test_the_earliest_stop_in_a_token_wins():
    reply = ReplyText(lambda ids: "one, two; three" * len(ids), [";", ","])
    assert reply.add(0) == "one"


def test_half_a_character_at_the_end_is_dropped():
    assert "".join(pieces_of(ReplyText(decode_bytes, []), "a🦊".encode()[:-1])) == "a"


@pytest.mark.parametrize(
    ("model", "text"), [(DISTILGPT2, " naïve 日本語 🦊🦊 , done"), ("google/flan-t5-small", " runs over the hill")]
)
def test_a_completion_keeps_its_characters_and_its_opening_space(model, text):
    tokenizer = AutoTokenizer.from_pretrained(model)
    encode = partial(tokenizer.encode, add_special_tokens=False)
    reply = ReplyText(partial(tokenizer.decode, clean_up_tokenization_spaces=False), [], lead_in=encode("a"))
    assert "".join(pieces_of(reply, encode(text))) == text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"host": "0.0.0.0"}, "CREDID_API_KEY"),
        ({"behind_proxy": True}, "CREDID_API_KEY"),
        ({"host": "0.0.0.0", "api_keys": (KEY,)}, "in the clear"),
        ({"api_keys": ("short",)}, "16 characters"),
        ({"tls_cert": __file__}, "go together"),
        ({"tls_cert": __file__, "tls_key": __file__}, "cannot be loaded as PEM"),
    ],
)
def test_an_unsafe_way_to_listen_is_refused(options, cause):
    with pytest.raises(SettingsError, match=cause):
        Listener(**options).check()
