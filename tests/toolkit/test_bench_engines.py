import json

import pytest

from credid.toolkit.engine_marks import measures
from credid.toolkit.engine_marks.originals import original_of
from credid.toolkit.errors import ToolkitError
from tests.harness.engines import mark_of, stock, stock_texts
from tests.harness.stacks import GPT2, credid_here, json_lines, salad


def test_the_false_alarm_benchmark_counts_a_text_that_does_bear_the_mark(tmp_path, monkeypatch):
    marked, plain = stock_texts("vllm-gumbel")[0], salad().unmarked(3)
    (tmp_path / "code_lcc.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in [marked, *plain]))
    monkeypatch.setattr(measures, "CONFIGS", {"vllm": ("vllm", {})})

    def attributed():
        options = ["--corpus", tmp_path, "--model", GPT2, "--texts", 4, "--json"]
        figures = json_lines(credid_here("bench", "engines", "false-alarms", *options, home=tmp_path).stdout)
        return next(one["measured"][:3] for one in figures if one["name"] == "vllm, people's text: p <= 1e-6")

    assert attributed() == "0/4"
    monkeypatch.setattr(
        measures.engine_scheme("vllm"), "mark_of", lambda _: mark_of("vllm", stock("vllm-gumbel")["config"])
    )
    assert attributed() == "1/4"


@pytest.mark.parametrize("name", ["transformers-lefthash", "transformers-synthid"])
def test_the_yardstick_tells_its_own_engines_texts_from_others(name):
    detect = original_of(mark_of("transformers", stock(name)["config"]), None).log10_p
    texts = [next(one for one in stock(name)["texts"] if one["marked"] == marked) for marked in (True, False)]
    assert [detect(one["token_ids"]) < -6 for one in texts] == [True, False]


def test_a_missing_engine_is_named(tmp_path):
    with pytest.raises(ToolkitError, match="SGLang's watermark did not load"):
        original_of(mark_of("sglang", {"key": "ab"}), tmp_path)
