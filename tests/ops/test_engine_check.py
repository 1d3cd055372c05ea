"""The doctor's look at a server that marks by itself."""

import json

import pytest

from credid.ops.engine_check import MismatchError, Server, check_reply
from credid.pipeline.errors import UnavailableError
from tests.harness.engines import STOCK_NAMES, mark_of, stock, stock_texts
from tests.harness.stacks import salad
from tests.harness.web_services import serving

pytestmark = pytest.mark.quick


def checked(name, *changes, text=None):
    marks = [mark_of(stock(name)["engine"], stock(name)["config"] | change) for change in changes]
    return check_reply(text or stock_texts(name)[2], salad().tokenizer, marks)


@pytest.mark.parametrize("name", STOCK_NAMES)
def test_the_enrolled_settings_pass_and_a_reply_with_no_mark_fails(name):
    assert "bear the enrolled mark" in checked(name, {})
    with pytest.raises(MismatchError, match="no clear mark"):
        checked(name, {}, text=stock_texts(name, marked=False)[0])


@pytest.mark.parametrize(
    ("name", "enrolled", "complaint"),
    [
        ("vllm-gumbel", {"context_width": 2}, "context_width 4, but 2 is enrolled"),
        ("vllm-dual-key", {"algorithm": "gumbel"}, "algorithm dual_key_gumbel, but gumbel is enrolled"),
        ("vllm-dual-key", {"alpha": 0.9}, "alpha 0.1, but 0.9 is enrolled"),
        ("sglang-gumbel", {"context_window": 8}, "context_window 4, but 8"),
        ("sglang-gumbel", {"key_b": "abcdef0123456789"}, "key_b unset, which is not as enrolled"),
        ("sglang-dual-key", {"mixing_probability": 0.9}, "mixing_probability 0.5, but 0.9"),
        ("transformers-selfhash", {"seeding_scheme": "lefthash"}, "seeding_scheme selfhash, but lefthash"),
        ("transformers-lefthash", {"greenlist_ratio": 0.75}, "greenlist_ratio 0.25, but 0.75"),
        ("transformers-synthid", {"ngram_len": 3}, "ngram_len 5, but 3"),
        ("transformers-synthid", {"sampling_table_seed": 99}, "sampling_table_seed 0, which is not as enrolled"),
    ],
)
def test_the_setting_that_differs_is_named(name, enrolled, complaint):
    with pytest.raises(MismatchError, match=complaint):
        checked(name, enrolled)


def test_a_server_that_still_has_an_earlier_key_is_told_so():
    with pytest.raises(MismatchError, match="an earlier key"):
        checked("vllm-gumbel", {}, {"key": 2**60})


@pytest.mark.parametrize(("tokens", "complaint"), [(99, "too few to tell"), (100, "no clear mark")])
def test_a_short_reply_says_nothing_about_the_server(tokens, complaint):
    with pytest.raises(MismatchError, match=complaint):
        check_reply(" the" * tokens, salad().tokenizer, [mark_of("vllm", {"key": 2**60})])


def test_a_base_model_is_asked_for_a_completion_under_the_name_that_it_is_served_as():
    def answer(method, path, headers, body):
        if headers["authorization"] != "Bearer secret":
            return 401, {}
        if path == "/v1/completions":
            return 200, {"choices": [{"text": json.loads(body)["model"]}]}
        return (200, {"data": [{"id": "served"}]}) if path == "/v1/models" else (400, {})

    with serving(answer) as url:
        assert {Server(address, "secret").reply("m", 30) for address in (url, f"{url}/v1/")} == {"served"}
        with pytest.raises(UnavailableError, match="answered 401"):
            Server(url).reply("m", 30)
    with serving(lambda *_: (200, b"<html>")) as url, pytest.raises(UnavailableError, match="not that of OpenAI's"):
        Server(url).reply("m", 30)
