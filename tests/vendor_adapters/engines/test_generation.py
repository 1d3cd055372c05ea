"""Marking in transformers' `generate`. Keys and seeds are fixed, and the tiny models leave a wide margin."""

import pytest
import torch
from transformers import T5Config, T5ForConditionalGeneration

from credid.vendor_adapters.engines.transformers.generation import count_replies, generate_marked
from credid.vendor_adapters.engines.transformers.models import load_model
from credid.watermark import WatermarkError
from tests.harness.tiny_model import WORDS, save_tiny_model, save_wordy_model
from tests.watermark.support import SEEDS, findings, generate, listed, make_epoch, seeds_found, whole

PROMPTS = [" ".join(WORDS[:length]) for length in (6, 2, 10, 1)]
# Stronger than the defaults, so that short replies will do. `credid bench` measures the defaults.
STRONG_CREDID = make_epoch("credid", bits=20, delta=5.0, window=4)
STRONG = {"trellis": make_epoch(bits=20, bias=8.0), "credid": STRONG_CREDID}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return str(save_tiny_model(tmp_path_factory.mktemp("tiny")))


@pytest.fixture(scope="module")
def tiny(folder):
    return load_model(folder, "cpu")


@pytest.fixture(scope="module")
def credid_replies(tiny):
    return generate(tiny, STRONG_CREDID, PROMPTS[:2], [5, 2**20 - 1], 70)


def prompt_inputs(loaded, count=1):
    return loaded.hf_tokenizer(PROMPTS[:count], return_tensors="pt", padding=True)


def found_in(replies, space, loaded):
    return [seeds_found(reply.text, space, reader=loaded.tokenizer, model=loaded) for reply in replies]


def test_each_row_of_a_left_padded_batch_carries_its_own_seed(tiny):
    assert prompt_inputs(tiny, 4).attention_mask[:, 0].tolist() == [0, 0, 1, 0]
    replies = generate(tiny, make_epoch(), PROMPTS, SEEDS, 120)
    assert found_in(replies, whole(make_epoch()), tiny) == [[seed] for seed in SEEDS]
    assert [len(reply.text.split()) for reply in replies] == [120] * 4


def test_credid_marks_a_batch_and_reads_it_without_the_prompt(tiny, credid_replies):
    assert found_in(credid_replies, whole(STRONG_CREDID, 100), tiny) == [[5], [2**20 - 1]]
    assert [reply.token_count for reply in credid_replies] == [70, 70]


@pytest.mark.parametrize("search", [{"do_sample": False}, {"do_sample": False, "num_beams": 3}, {"num_beams": 2}])
def test_greedy_decoding_and_beam_search_are_marked(tiny, search):
    replies = generate(tiny, STRONG["trellis"], PROMPTS[:2], [1, 2], 40, repetition_penalty=1.3, **search)
    assert found_in(replies, listed(STRONG["trellis"], 1, 2), tiny) == [[1], [2]]


@pytest.mark.parametrize("scheme", STRONG)
def test_an_encoder_decoder_with_more_logits_than_tokens_is_marked(tmp_path, tiny, scheme):
    shape = {"d_model": 16, "d_kv": 16, "d_ff": 16, "num_layers": 1, "num_heads": 1, "initializer_factor": 0.3}
    ends = {"eos_token_id": 0, "pad_token_id": 0, "decoder_start_token_id": 0}
    torch.manual_seed(0)
    T5ForConditionalGeneration(T5Config(vocab_size=len(WORDS) + 10, **shape, **ends)).save_pretrained(tmp_path)
    tiny.hf_tokenizer.save_pretrained(tmp_path)
    t5, epoch = load_model(str(tmp_path), "cpu"), STRONG[scheme]
    replies = generate(t5, epoch, PROMPTS[:2], [1, 2], 60)
    assert found_in(replies, listed(epoch, 1, 2), t5) == [[1], [2]]
    assert not replies[0].text.startswith(" ")


@pytest.mark.parametrize("scheme", STRONG)
def test_text_marked_in_bfloat16_is_read_in_the_same(folder, scheme):
    half = load_model(folder, "cpu", "bfloat16")
    assert found_in(generate(half, STRONG[scheme], PROMPTS[:1], [1], 60), listed(STRONG[scheme], 1), half) == [[1]]


def test_trellis_marks_after_top_k_so_that_top_1_is_greedy(tiny):
    inputs = prompt_inputs(tiny)
    plain = tiny.model.generate(**inputs, do_sample=False, min_new_tokens=12, max_new_tokens=12)
    (reply,) = generate(tiny, make_epoch(), PROMPTS[:1], SEEDS[:1], 12, top_k=1)
    assert PROMPTS[0] + reply.text == tiny.hf_tokenizer.decode(plain[0])


def test_replies_to_one_prompt_differ_and_each_has_its_seed(tiny):
    assert count_replies(tiny.model, prompt_inputs(tiny), do_sample=True, num_return_sequences=2) == 2
    replies = generate(tiny, make_epoch(), PROMPTS[:1], SEEDS[:2], 40, num_return_sequences=2)
    assert found_in(replies, listed(make_epoch(), *SEEDS), tiny) == [[SEEDS[0]], [SEEDS[1]]]


def test_a_reply_ends_before_its_end_token(tiny):
    ends = WORDS[::5]
    options = {"min_new_tokens": 0, "eos_token_id": tiny.hf_tokenizer.convert_tokens_to_ids(ends)}
    replies = generate(tiny, make_epoch(), PROMPTS, SEEDS, 30, **options)
    assert min(reply.token_count for reply in replies) < 29
    assert [len(set(reply.text.split()) & {*ends, "<end>"}) for reply in replies] == [0] * 4


def test_with_sentencepiece_a_reply_keeps_the_space_that_parts_it_from_its_prompt(tmp_path):
    loaded = load_model(str(save_wordy_model(tmp_path, "google/flan-t5-small")), "cpu")
    (reply,) = generate(loaded, make_epoch(), ["The"], [1], 5)
    assert reply.text.split(" ") == ["", *reply.text.split()]
    assert len(reply.text.split()) == 5


def test_a_text_longer_than_the_models_context_is_read(tiny, credid_replies):
    filler = " ".join(WORDS[:10] * (tiny.context // 10 + 5))
    space = listed(STRONG_CREDID, 5)
    (finding,) = findings(filler + credid_replies[0].text, space, reader=tiny.tokenizer, model=tiny)
    assert finding.candidates[0].seed == 5
    assert finding.spans[0][0] > len(filler) - 100


@pytest.mark.parametrize(
    ("seeds", "options", "complaint"),
    [
        ([1, 2], {}, "needs a seed for each"),
        ([2**32], {}, "longer than 32 bits"),
        ([-1], {}, "negative"),
        ([1], {"prompt_lookup_num_tokens": 3}, "cannot be marked"),
        ([1, 2], {"num_beams": 2, "num_return_sequences": 2}, "share a seed"),
    ],
)
def test_a_call_that_cannot_be_marked_is_refused(tiny, seeds, options, complaint):
    with pytest.raises(WatermarkError, match=complaint):
        generate_marked(tiny.model, tiny.hf_tokenizer, prompt_inputs(tiny), make_epoch(), seeds, **options)


@pytest.mark.parametrize("scheme", STRONG)
@pytest.mark.parametrize(
    "device",
    ["cpu", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device"))],
)
def test_a_mark_made_on_a_device_reads_the_same_there_and_on_the_cpu(folder, tiny, device, scheme):
    """The cpu case is there so that the test's own code runs on every machine."""
    there, space = load_model(folder, device), listed(STRONG[scheme], 1)
    (reply,) = generate(there, STRONG[scheme], PROMPTS[:1], [1], 60)
    # A threshold that nothing reaches brings on the second pass.
    options = {"reader": tiny.tokenizer, "threshold": -1000}
    (on_device,), (on_cpu,) = (findings(reply.text, space, model=each, **options) for each in (there, tiny))
    assert on_device.candidates[0].seed == on_cpu.candidates[0].seed == 1
    assert on_device.candidates[0].log10_p == pytest.approx(on_cpu.candidates[0].log10_p, rel=0.05)
