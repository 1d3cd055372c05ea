from functools import cache

import pytest
import torch

from credid.vendor_adapters.engines.transformers.generation import count_replies, generate_marked
from credid.vendor_adapters.engines.transformers.models import load_model
from credid.watermark import WatermarkError
from tests.watermark.support import (
    PROMPTS,
    SEEDS,
    SMALL_MODEL,
    findings,
    generate,
    listed,
    make_epoch,
    marked_texts,
    model,
    seeds_found,
    whole,
)

# Stronger than the defaults, so that short replies will do. `credid bench` measures the defaults.
STRONG_CREDID = make_epoch("credid", bits=20, delta=5.0, window=4)
STRONG = {"trellis": make_epoch(bits=20, bias=8.0), "credid": STRONG_CREDID}


@cache
def credid_replies():
    return generate(model(), STRONG_CREDID, PROMPTS[:2], [5, 2**20 - 1], 70)


def prompt_inputs(count=1):
    return model().hf_tokenizer(list(PROMPTS[:count]), return_tensors="pt", padding=True)


def test_each_row_of_a_left_padded_batch_carries_its_own_seed():
    assert prompt_inputs(4).attention_mask[:, 0].tolist() == [0, 0, 1, 0]
    assert [seeds_found(text, whole(make_epoch())) for text in marked_texts()] == [[seed] for seed in SEEDS]
    assert not any(prompt in text for prompt, text in zip(PROMPTS[:3], marked_texts(), strict=False))


def test_credid_marks_a_batch_and_reads_it_without_the_prompt():
    found = [seeds_found(reply.text, whole(STRONG_CREDID, 100), model=model()) for reply in credid_replies()]
    assert found == [[5], [2**20 - 1]]
    assert [reply.token_count for reply in credid_replies()] == [70, 70]


@pytest.mark.parametrize("search", [{"do_sample": False}, {"do_sample": False, "num_beams": 3}, {"num_beams": 2}])
def test_greedy_decoding_and_beam_search_are_marked(search):
    replies = generate(model(), STRONG["trellis"], PROMPTS[:2], [1, 2], 40, repetition_penalty=1.3, **search)
    assert [seeds_found(reply.text, listed(STRONG["trellis"], 1, 2)) for reply in replies] == [[1], [2]]


@pytest.mark.parametrize("scheme", STRONG)
def test_an_encoder_decoder_with_more_logits_than_tokens_is_marked(scheme):
    t5, epoch = model("google/flan-t5-small"), STRONG[scheme]
    assert t5.model.config.vocab_size > len(t5.hf_tokenizer)
    replies = generate(t5, epoch, ["Write a long story about a lighthouse.", "Describe a city."], [1, 2], 80)
    found = [seeds_found(reply.text, listed(epoch, 1, 2), reader=t5.tokenizer, model=t5) for reply in replies]
    assert found == [[1], [2]]


@pytest.mark.parametrize("scheme", STRONG)
def test_text_marked_in_bfloat16_is_read_in_the_same(scheme):
    half = model(dtype="bfloat16")
    (reply,) = generate(half, STRONG[scheme], PROMPTS[:1], [1], 60)
    assert seeds_found(reply.text, listed(STRONG[scheme], 1), model=half) == [1]


def test_trellis_marks_after_top_k_so_that_top_1_is_greedy():
    inputs = prompt_inputs()
    plain = model().model.generate(**inputs, do_sample=False, min_new_tokens=12, max_new_tokens=12)
    (reply,) = generate(model(), make_epoch(), PROMPTS[:1], SEEDS[:1], 12, top_k=1, suppress_tokens=None)
    assert reply.text == model().hf_tokenizer.decode(plain[0, inputs.input_ids.shape[1] :])


def test_replies_to_one_prompt_differ_and_each_has_its_seed():
    assert count_replies(model().model, prompt_inputs(), do_sample=True, num_return_sequences=2) == 2
    replies = generate(model(), make_epoch(), PROMPTS[:1], SEEDS[:2], 40, num_return_sequences=2)
    assert [seeds_found(reply.text, listed(make_epoch(), *SEEDS)) for reply in replies] == [[SEEDS[0]], [SEEDS[1]]]


def test_a_reply_ends_before_its_end_token():
    (the,) = model().hf_tokenizer(" the").input_ids
    replies = generate(model(), make_epoch(), PROMPTS, SEEDS, 30, min_new_tokens=0, eos_token_id=the)
    assert min(reply.token_count for reply in replies) < 29
    assert not any(" the " in reply.text or "endoftext" in reply.text for reply in replies)


def test_a_text_longer_than_the_models_context_is_read():
    filler = "All work and no play makes a dull day. " * 110
    assert len(model().tokenizer.encode(filler)[0]) > model().model.config.n_positions
    (finding,) = findings(filler + credid_replies()[0].text, listed(STRONG_CREDID, 5), model=model())
    assert finding.candidates[0].seed == 5
    assert finding.spans[0][0] > len(filler) - 50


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
def test_a_call_that_cannot_be_marked_is_refused(seeds, options, complaint):
    with pytest.raises(WatermarkError, match=complaint):
        generate_marked(model().model, model().hf_tokenizer, prompt_inputs(), make_epoch(), seeds, **options)


@pytest.mark.parametrize("scheme", STRONG)
@pytest.mark.parametrize(
    "device",
    ["cpu", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device"))],
)
def test_a_mark_made_on_a_device_reads_the_same_there_and_on_the_cpu(device, scheme):
    """The cpu case is there so that the test's own code runs on every machine."""
    there, space = load_model(SMALL_MODEL, device), listed(STRONG[scheme], 1)
    (reply,) = generate(there, STRONG[scheme], PROMPTS[:1], [1], 60)
    # A threshold that nothing reaches brings on the second pass.
    (on_device,), (on_cpu,) = (findings(reply.text, space, model=each, threshold=-1000) for each in (there, model()))
    assert on_device.candidates[0].seed == on_cpu.candidates[0].seed == 1
    assert on_device.candidates[0].log10_p == pytest.approx(on_cpu.candidates[0].log10_p, rel=0.05)
