import numpy as np
import pytest
import torch

from credid.vendor_adapters.engines.transformers.models import load_model, resolve_device
from credid.watermark import Tokenizer, WatermarkError
from tests.watermark.support import SMALL_MODEL, model


@pytest.mark.parametrize("name", [SMALL_MODEL, "google/flan-t5-small"])
def test_both_kinds_of_pass_give_the_same_probabilities_whatever_the_padding(name):
    loaded = model(name)
    ids = loaded.tokenizer.encode("The river rose all night, and by morning the bridge was gone.")[0]
    short, long = loaded.forecasts([ids[:4], ids], leaders=3)
    steps = torch.cat([loaded.next_token_probs(ids[None, :stop]) for stop in range(1, len(ids))]).log()
    stepwise = steps[range(len(steps)), ids[1:]].numpy()
    assert long.log_probs == pytest.approx(stepwise, abs=1e-3)
    assert short.log_probs == pytest.approx(stepwise[:3], abs=1e-3)
    assert long.leaders.tolist() == steps.topk(3).indices.tolist()
    assert short.leader_log_probs == pytest.approx(steps[:3].topk(3).values.numpy(), abs=1e-3)


@pytest.mark.parametrize("name", [SMALL_MODEL, "google/flan-t5-small"])
def test_the_engine_tokenises_as_transformers_does(name):
    loaded, text = model(name), "It's naïve,  isn't it?\n\nYes: 12,345 times."
    expected = loaded.hf_tokenizer(text, add_special_tokens=False).input_ids
    assert loaded.tokenizer.encode(text)[0].tolist() == expected
    assert Tokenizer.from_json(loaded.tokenizer.to_json()).fingerprint == loaded.tokenizer.fingerprint


def test_a_token_that_the_model_does_not_know_is_no_error():
    assert float(model().next_token_probs(np.array([[5, 60_000]])).sum()) == pytest.approx(1, abs=1e-3)


def test_auto_picks_a_device_that_works():
    assert torch.ones(2, device=resolve_device("auto")).sum().item() == 2


@pytest.mark.parametrize(
    ("options", "complaint"),
    [({"device": "tpu"}, "unknown device"), ({"device": "cuda:99"}, "no device"), ({"dtype": "int3"}, "unknown dtype")],
)
def test_a_bad_option_is_named(options, complaint):
    with pytest.raises(WatermarkError, match=complaint):
        load_model(SMALL_MODEL, **options)


def test_a_folder_without_weights_is_named(tmp_path):
    (tmp_path / "tokenizer.json").write_text(model().tokenizer.to_json())
    with pytest.raises(WatermarkError, match=f"{tmp_path}.* did not load"):
        load_model(str(tmp_path))
