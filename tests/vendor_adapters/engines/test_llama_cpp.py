"""llama.cpp with a tiny model. The vendor's guide runs a real one, from enrolment to a verdict."""

import json
import sys
from importlib import import_module
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from credid.pipeline.errors import SettingsError
from credid.vendor_adapters.engines.transformers.models import load_model
from credid.vendor_adapters.vendor import Generation
from credid.vendor_adapters.writer import Writer
from credid.watermark import WatermarkError
from tests.harness.stacks import DISTILGPT2
from tests.vendor_adapters.engines.gguf_files import needs_llama_cpp, write_gguf
from tests.vendor_adapters.serving.support import joined, serving
from tests.watermark.support import make_epoch

PACKAGE = "credid.vendor_adapters.engines.llama_cpp"
CHAT = [{"role": "user", "content": "Tell me a story."}]
TOKENS = 64
FREELY = {"max_tokens": TOKENS, "temperature": 1, "top_k": 200}


@pytest.fixture(scope="module")
def file(wordy_folder, tmp_path_factory):
    pytest.importorskip("llama_cpp", reason=needs_llama_cpp.kwargs["reason"])
    return write_gguf(wordy_folder, tmp_path_factory.mktemp("gguf") / "wordy.gguf", split="gpt-2")


@pytest.fixture(scope="module")
def marked_llama(file):
    return import_module(f"{PACKAGE}.marked").MarkedLlama


@pytest.fixture(scope="module")
def llama(marked_llama, borealis, file):
    return marked_llama(borealis, file, chat_format="chatml", n_threads=1, n_threads_batch=1, verbose=False)


@pytest.fixture(scope="module")
def loaded(file):
    return load_model(file, "cpu")


def said(answers):
    choices = [answer["choices"][0] for answer in answers]
    (generation,) = {choice["generation_id"] for choice in choices}
    parts = (one.get("text") or (one.get("message") or one.get("delta") or {}).get("content", "") for one in choices)
    return {generation: "".join(parts)}


def test_completions_and_chats_are_marked_whole_streamed_greedy_and_abandoned(llama, assert_named):
    whole, chunks = llama("Once", **FREELY), list(llama.create_chat_completion(CHAT, stream=True, **FREELY))
    assert whole["usage"]["completion_tokens"] == TOKENS
    assert min(one["choices"][0]["expected_evidence"] for one in (whole, chunks[-1])) > 50
    endless = llama.create_chat_completion(CHAT, stream=True, **FREELY | {"max_tokens": 400})
    opening = list(islice(endless, TOKENS))
    endless.close()
    others = [
        list(llama.create_completion("Once", stream=True, seed=1, **FREELY)),
        [llama.create_chat_completion(CHAT, **FREELY)],
        [llama("Once", max_tokens=TOKENS, temperature=0, frequency_penalty=2)],
    ]
    texts = {id_: text for answers in ([whole], chunks, opening, *others) for id_, text in said(answers).items()}
    assert len(texts) == 6
    assert_named(texts)


def test_the_mark_is_drawn_after_the_grammar_and_the_cuts(llama, assert_named):
    from llama_cpp import LlamaGrammar

    grammar = LlamaGrammar.from_string(r'root ::= "[\"" (" " [a-m] [a-z]{2,12}){50} "\"]"', verbose=False)
    answer = llama("Once", grammar=grammar, **FREELY | {"max_tokens": 200})
    (words,) = json.loads(answer["choices"][0]["text"])
    assert [word[0] <= "m" for word in words.split()] == [True] * 50
    assert_named(said([answer]))
    assert len({llama("Once", max_tokens=8, top_k=1)["choices"][0]["text"] for _ in range(2)}) == 1


def test_what_would_go_out_unmarked_is_refused(marked_llama, llama, borealis, file, monkeypatch):
    with pytest.raises(WatermarkError, match="only create_completion"):
        next(llama.generate([464]))
    with pytest.raises(WatermarkError, match="Mirostat"):
        llama.create_chat_completion(CHAT, mirostat_mode=2)
    with pytest.raises(WatermarkError, match="echo"):
        llama("Once", echo=True)
    with pytest.raises(WatermarkError, match="draft_model"):
        marked_llama(borealis, file, draft_model=object())
    with pytest.raises(SettingsError, match="give a model_path"):
        marked_llama(borealis)
    monkeypatch.setattr(borealis, "begin", lambda: [Generation("id", make_epoch("credid"), 1)])
    with pytest.raises(WatermarkError, match="passes of its own"):
        llama("Once")


def test_a_file_that_splits_text_otherwise_than_the_enrolled_tokenizer_is_refused(
    marked_llama, borealis, file, tmp_path
):
    other = tmp_path / "other.gguf"
    other.write_bytes(Path(file).read_bytes().replace(b"gpt-2", b"qwen2", 1))
    with pytest.raises(SettingsError, match="not the one"):
        marked_llama(borealis, str(other), verbose=False)


def test_its_forecasts_are_those_of_transformers(loaded, wordy):
    run = np.arange(300, 500)  # more than one pass holds
    (ours, short), (theirs,) = loaded.forecasts([run, run[:1]], leaders=3), wordy.forecasts([run], leaders=3)
    assert ours.log_probs == pytest.approx(theirs.log_probs, abs=0.1)
    assert ours.leader_log_probs == pytest.approx(theirs.leader_log_probs, abs=0.02)
    assert short.leaders.shape == (0, 3)
    assert loaded.next_token_probs(run[None, :5])[0, run[5]].log() == pytest.approx(ours.log_probs[4], abs=0.02)


def test_our_server_and_our_writer_run_the_file(loaded, borealis, file, assert_named):
    with serving(borealis, loaded) as client:
        texts = joined(
            client.chat.completions.create(model=DISTILGPT2, messages=CHAT, max_tokens=TOKENS, n=2, stream=True)
        )
    writer = Writer(borealis, loaded)
    (reply,) = writer.write(["Once"], tokens=TOKENS)
    assert (reply.token_count, len(texts)) == (TOKENS, 2)
    assert_named(texts | {reply.generation_id: reply.text})


def test_without_the_binding_the_extra_is_named(monkeypatch):
    for name in [name for name in sys.modules if name.startswith(PACKAGE)]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "llama_cpp", None)
    with pytest.raises(SettingsError, match="its `llama-cpp` extra"):
        load_model("model.gguf")
