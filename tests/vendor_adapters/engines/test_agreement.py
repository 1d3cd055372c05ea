"""Which of an engine's tokenizers may mark for the enrolled one, and the arguments of `Vendor.generate`."""

import json
from types import SimpleNamespace

import pytest
import tokenizers
from transformers import AutoTokenizer, PreTrainedTokenizerFast

from credid.vendor_adapters.engines.agreement import can_mark
from credid.watermark import Tokenizer

VOCAB = {token: index for index, token in enumerate(["<|endoftext|>", "\u0120", "1", "2", "12", "T", "h", "e"])}


def enrolled_in(folder, **config):
    """Its file splits digits, which the class that transformers builds from the same vocabulary does not."""
    backend, splits = tokenizers.Tokenizer(tokenizers.models.BPE(VOCAB, [("1", "2")])), tokenizers.pre_tokenizers
    backend.pre_tokenizer = splits.Sequence([splits.Digits(True), splits.ByteLevel(add_prefix_space=False)])
    backend.save(str(folder / "tokenizer.json"))
    (folder / "tokenizer_config.json").write_text(json.dumps({"tokenizer_class": "GPT2Tokenizer", **config}))
    return Tokenizer.from_pretrained(str(folder))


@pytest.mark.parametrize("config", [{}, {"added_tokens_decoder": {"8": {"content": "<think>", "special": False}}}])
def test_the_tokenizer_that_transformers_builds_may_differ_from_the_file(tmp_path, config):
    enrolled, built = enrolled_in(tmp_path, **config), AutoTokenizer.from_pretrained(tmp_path)
    assert built.encode("12") != enrolled.encode("12")[0].tolist()
    assert len(built) == len(VOCAB) + len(config)
    assert can_mark(built, enrolled.outline, enrolled)
    assert not can_mark(built, enrolled.outline, None)
    built.add_tokens(["mine"])
    assert not can_mark(built, enrolled.outline, enrolled)


def test_ids_that_mean_other_tokens_are_refused(tmp_path):
    enrolled, swapped = enrolled_in(tmp_path), tokenizers.models.BPE(VOCAB | {"h": 7, "e": 6}, [("1", "2")])
    assert not can_mark(PreTrainedTokenizerFast(tokenizer_object=tokenizers.Tokenizer(swapped)), "", enrolled)


@pytest.mark.parametrize("shift", [0, 1])
def test_another_librarys_tokenizer_is_judged_by_its_ids(tmp_path, shift):
    enrolled = enrolled_in(tmp_path)
    other = SimpleNamespace(encode=lambda text, add_special_tokens: (enrolled.encode(text)[0] + shift).tolist())
    assert can_mark(other, enrolled.outline, enrolled) == (shift == 0)


def test_a_vendor_marks_with_a_rebuilt_tokenizer_and_stop_strings(borealis, wordy, assert_named):
    backend = tokenizers.Tokenizer.from_str(wordy.tokenizer.to_json())
    backend.normalizer = tokenizers.normalizers.Lowercase()
    tokenizer = PreTrainedTokenizerFast(tokenizer_object=backend, eos_token="<|endoftext|>")
    (stop,), inputs = tokenizer.encode("!"), tokenizer("Once", return_tensors="pt")

    def exclaim(ids, scores):
        scores[:, stop] += 1000 * (ids.shape[1] == 64)
        return scores

    options = {"do_sample": True, "max_new_tokens": 99, "stop_strings": ["!"], "logits_processor": [exclaim]}
    replies = [
        *borealis.generate(wordy.model, tokenizer, inputs, tokenizer=tokenizer, **options),
        *borealis.generate(model=wordy.model, tokenizer=tokenizer, inputs=inputs, **options),
    ]
    assert [(reply.token_count, reply.text[-1]) for reply in replies] == [(64, "!")] * 2
    assert_named({reply.generation_id: reply.text for reply in replies})
