"""The engine with no server: rows that come and go, the cuts, and the models that must take turns."""

import threading
from dataclasses import replace

import pytest
import torch
import transformers
from hypothesis import given
from hypothesis import strategies as st

from credid.vendor_adapters.engines.sampling import Cuts
from credid.vendor_adapters.engines.transformers.models import load_model
from credid.vendor_adapters.serving.api.requests import Request
from credid.vendor_adapters.serving.decoding.batch import Batch, can_batch
from credid.vendor_adapters.serving.decoding.engine import Engine
from credid.vendor_adapters.serving.prompts.plans import Plan
from credid.vendor_adapters.vendor import Generation
from tests.harness.tiny_model import WORDS, save_tiny_model
from tests.vendor_adapters.serving.support import steered
from tests.watermark.support import listed, make_epoch, seeds_found

ENDS = {"vocab_size": len(WORDS) + 2, "bos_token_id": 0, "eos_token_id": 0, "pad_token_id": 0}
SHAPE = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 2, "initializer_range": 0.3, **ENDS}
HEADS = {"num_attention_heads": 2, "num_key_value_heads": 1, "head_dim": 8, **SHAPE}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return load_model(str(save_tiny_model(tmp_path_factory.mktemp("tiny"))), "cpu")


def built(tiny, config):
    torch.manual_seed(0)
    kind = transformers.AutoModelForSeq2SeqLM if config.is_encoder_decoder else transformers.AutoModelForCausalLM
    return replace(tiny, model=kind.from_config(config).eval())


def submit(engine, prompts, tokens, epoch=None, emit=None, **options):
    """The outcome, and the texts that it fills."""
    request = Request(model="m", min_tokens=tokens, **options)
    plan = Plan(request, prompts, tokens, stops=[], continues_prompt=False)
    texts = [""] * len(plan.rows)

    def note(delta):
        texts[delta.index] += delta.text

    generations = [Generation("id", epoch or make_epoch(), seed) for seed in range(len(texts))]
    return engine.submit(plan, generations, emit or note, threading.Event()), texts


def written(engine, *arguments, **options):
    outcome, texts = submit(engine, *arguments, **options)
    outcome.result(60)
    return texts


@pytest.mark.parametrize("kind", ["gpt2", "llama", "mistral", "gemma2"])
def test_a_row_gets_the_logits_that_it_would_get_alone_whoever_comes_and_goes(tiny, kind):
    window = {} if kind == "llama" else {"sliding_window": 4}
    loaded = tiny if kind == "gpt2" else built(tiny, transformers.AutoConfig.for_model(kind, **HEADS, **window))
    assert can_batch(loaded)
    batch, runs = Batch(loaded.model), []
    for prompt, copies, kept in [([5, 6], 1, [0]), (range(10, 19), 2, [0, 1, 2]), ([7], 1, [0, 3]), ([8], 1, [2, 1])]:
        batch.add(list(prompt), copies)
        runs += [list(prompt)] * copies
        for _ in range(2):
            runs = [[*run, 20 + row] for row, run in enumerate(runs)]
            alone = torch.stack([loaded.model(torch.tensor([run])).logits[0, -1] for run in runs])
            torch.testing.assert_close(batch.step([run[-1] for run in runs]), alone, atol=1e-4, rtol=0)
        batch.keep(kept)
        runs = [runs[row] for row in kept]


@pytest.mark.parametrize(("max_batch", "widest"), [(3, 3), (4, 4), (5, 4)])
def test_no_more_rows_share_a_step_than_the_limit_and_each_has_its_own_mark(tiny, max_batch, widest):
    widths = []
    with steered(tiny, lambda _, logits, __: widths.append(len(logits))):
        texts = written(Engine(tiny, max_batch), [[5], [6, 7]], 40, n=2)
    assert max(widths) == widest
    space = listed(make_epoch(), *range(4))
    assert [seeds_found(text, space, reader=tiny.tokenizer) for text in texts] == [[0], [1], [2], [3]]


def test_a_fault_in_one_request_spares_the_others(tiny):
    def fail(delta):
        if delta.token_count == 3:
            raise RuntimeError("mine")

    engine, all_in = Engine(tiny, 8), threading.Event()
    with steered(tiny, lambda *_: all_in.wait(60)):
        sound, texts = submit(engine, [[5]], 9)
        faulty = [submit(engine, [[6]], 9, emit=fail)[0], submit(engine, [[10**6]], 9)[0]]
        all_in.set()
        assert [type(outcome.exception(60)) for outcome in faulty] == [RuntimeError, IndexError]
        sound.result(60)
    assert len(texts[0].split()) == 9


@pytest.mark.parametrize("kind", ["t5", "mamba", "own settings"])
def test_a_model_that_cannot_share_a_batch_takes_turns_and_is_marked(tiny, kind):
    configs = {
        "t5": {"d_model": 16, "num_layers": 1, "initializer_factor": 0.3, "decoder_start_token_id": 0, **ENDS},
        "mamba": {"hidden_size": 16, "num_hidden_layers": 1, **ENDS},
    }
    loaded = built(
        tiny, transformers.AutoConfig.for_model(kind, **configs[kind]) if kind in configs else tiny.model.config
    )
    loaded.generation_config.suppress_tokens = None if kind in configs else list(range(2, 502))
    engine = Engine(loaded, 8)
    texts = written(engine, [[5], [6, 7]], 40)
    assert not engine.is_batching
    assert [seeds_found(text, listed(make_epoch(), 0, 1), reader=tiny.tokenizer) for text in texts] == [[0], [1]]
    assert kind in configs or set(texts[0].split()).isdisjoint(WORDS[:500])


@pytest.mark.parametrize("max_batch", [1, 8])
def test_a_models_own_penalty_and_cut_are_applied_once_as_transformers_does(tiny, max_batch):
    loaded = built(tiny, tiny.model.config)
    loaded.generation_config.update(repetition_penalty=1.1, min_p=1.0, do_sample=True)
    expected = loaded.model.generate(torch.tensor([[5, 6]]), min_new_tokens=30, max_new_tokens=30)[0, 2:]
    engine = Engine(loaded, max_batch)
    assert written(engine, [[5, 6]], 30) == [tiny.hf_tokenizer.decode(expected)]
    assert engine.is_batching == (max_batch > 1)


def test_a_scheme_that_runs_the_model_itself_marks_in_a_batch(tiny):
    epoch = make_epoch("credid", bits=20, delta=5.0, window=4)
    torch.manual_seed(0)
    texts = written(Engine(tiny, 8), [[5], [6, 7]], 60, epoch)
    assert [seeds_found(text, listed(epoch, 0, 1), reader=tiny.tokenizer, model=tiny) for text in texts] == [[0], [1]]


@given(st.sampled_from([0.3, 1, 2]), st.sampled_from([0, 1, 40, 5000]), st.sampled_from([0, 0.1, 0.9, 0.99, 1]))
def test_the_cuts_are_those_of_transformers(temperature, top_k, top_p):
    scores = 2 * torch.randn(1, 2000, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    expected = transformers.TopKLogitsWarper(top_k or 2000)(None, scores / temperature)
    expected = transformers.TopPLogitsWarper(top_p)(None, expected)
    assert torch.equal(Cuts(temperature, top_k, top_p)(scores), expected)
