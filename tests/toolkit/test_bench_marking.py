"""That the benchmark runs and reports. What it measures depends on the machine, and is not judged here."""

import sys
from dataclasses import replace

import pytest
from transformers import GPT2Config, GPT2LMHeadModel

from credid.toolkit.benchmarks import marking
from credid.toolkit.errors import ToolkitError
from tests.watermark.support import model

# A made-up engine, with vLLM's paths and names.
FILES = {
    "watermarking/gumbel.py": """
class GumbelWatermarker:
    def __init__(self, key): ...
    def sample(self, logits, contexts):
        assert contexts.shape == (len(logits), 4)
        return logits.argmax(1)
""",
    "sample/ops/topk_topp_sampler.py": "def apply_top_k_top_p(logits, k, p): return logits",
    "worker/gpu/sample/logits_processor/interface.py": """
from collections import namedtuple
LogitsProcessor = object
LogitsProcRequestState = namedtuple("State", "device slots width all_token_ids prompt_len prefill_len total_len")
LogitsContext = namedtuple("Context", "rows slots idx_mapping_np places ids pos seq_lens_upper_bound_np")
""",
}


def test_a_step_is_set_beside_the_code_in_a_folder_which_is_then_unloaded(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "credid.vendor_adapters.engines.vllm.processor", raising=False)
    for name, source in FILES.items():
        path = tmp_path / "vllm" / "v1" / name
        path.parent.mkdir(parents=True)
        path.write_text(source)
    figures = list(marking.beside_vllm(tmp_path, "cpu", rows=3, width=500, rounds=2))
    assert [figure.target for figure in figures] == ["", "", "at most 1.5", "at most 1.5"] * 2
    assert figures[6].name == "3 x 500, top-p 0.9: lanes / vLLM's watermark"
    assert "vllm" not in sys.modules


def test_a_folder_without_vllm_is_named_as_the_cause(tmp_path):
    with pytest.raises(ToolkitError, match="vLLM's watermark did not load"):
        next(marking.beside_vllm(tmp_path, "cpu", rows=3, width=500, rounds=2))


def test_the_share_of_a_reply_is_given_for_each_setting_and_batch(monkeypatch):
    untrained = GPT2LMHeadModel(GPT2Config(n_embd=8, n_layer=1, n_head=1)).eval()
    monkeypatch.setattr(marking, "load_model", lambda *_: replace(model(), model=untrained))
    figures = list(marking.share_of_replies("untrained", "cpu", batches=[1, 2], tokens=2, rounds=2))
    assert [figure.target for figure in figures] == ["at most 3"] * 4
    assert figures[1].name == "whole reply, chat setting, batch 2: % added by lanes"
