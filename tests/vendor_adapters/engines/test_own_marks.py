"""An engine's config file, as vendors have it."""

import json
import shlex

import pytest

from credid.pipeline.errors import InputError
from credid.ttp.api import EnrolledModel
from credid.vendor_adapters.engines.own_marks import CONFIG_BYTES_MAX, completed, read_config
from credid.vendor_adapters.enrolment import Offer
from credid.watermark import get_scheme
from tests.harness.engines import mark_of
from tests.harness.stacks import GPT2

pytestmark = pytest.mark.quick

CONFIG = {"key": 2**64 - 1, "context_width": 3}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_keeps_every_digit_of_its_key(tmp_path, encoding):
    (tmp_path / "c.json").write_text(json.dumps(CONFIG, indent=2), encoding, newline="\r\n")
    assert read_config(tmp_path / "c.json") == CONFIG


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ('{"key": 987654321,}', "not JSON: .* line 1"),
        ("[987654321]", "one JSON object"),
        ("[" * 5000, "nests too deep"),
        ("{}".ljust(CONFIG_BYTES_MAX + 1), "larger than"),
    ],
    ids=["comma", "list", "deep", "large"],
)
def test_a_bad_file_is_refused_without_being_quoted(tmp_path, content, complaint):
    (tmp_path / "c.json").write_text(content)
    with pytest.raises(InputError, match=complaint) as refusal:
        read_config(tmp_path / "c.json")
    assert "987654321" not in str(refusal.value)
    (tmp_path / "c.json").write_text("{}".ljust(CONFIG_BYTES_MAX))
    assert read_config(tmp_path / "c.json") == {}


def test_vllms_key_file_is_read_as_vllm_does(tmp_path):
    (tmp_path / "key").write_text(f"{2**64 - 1}\n")
    config = {"key_file": str(tmp_path / "key"), "context_width": 3}
    assert completed(get_scheme("vllm"), config, GPT2) == CONFIG
    assert not Offer(GPT2, "vllm", engine_config=config).leaves_its_key_to_the_ttp
    with pytest.raises(InputError, match="either"):
        completed(get_scheme("vllm"), config | CONFIG, GPT2)


def test_a_green_list_is_as_long_as_the_models_logits(tmp_path):
    with pytest.raises(InputError, match="vocab_size"):
        completed(get_scheme("transformers"), {}, str(tmp_path))
    (tmp_path / "config.json").write_text('{"text_config": {"vocab_size": 262208}}')
    assert completed(get_scheme("transformers"), {}, str(tmp_path)) == {"vocab_size": 262_208}


@pytest.mark.parametrize(("named", "enrolled"), [("lanes", "lanes"), (None, "lanes"), (None, "vllm")])
def test_a_config_goes_only_with_an_engines_scheme_that_is_named(named, enrolled):
    model = EnrolledModel(model=GPT2, version="1", scheme=enrolled, bits=32, tokenizer_fingerprint="")
    with pytest.raises(InputError, match="sglang, transformers, vllm"):
        Offer(GPT2, named, engine_config=CONFIG).prepare([model])


def test_the_flags_survive_a_shell_and_have_sglang_mark_every_request():
    assert shlex.split(mark_of("vllm", CONFIG).flag()) == ["--watermark-config", json.dumps(CONFIG)]
    *flags, config = shlex.split(mark_of("sglang", {"key": "ab", "key_b": None, "context_window": None}).flag())
    assert flags == ["--enable-watermark", "--watermark-config"]
    assert json.loads(config) == {"key": "ab", "default_enabled": True}
