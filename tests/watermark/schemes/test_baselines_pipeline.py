import random

from credid.ops.local.preparation import enrol_vendors
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.engines.transformers.models import load_model
from credid.vendor_adapters.enrolment import Offer
from tests.harness.stacks import live_stack, named, votes
from tests.harness.tiny_model import BASELINES, WORDS, random_words, save_tiny_model


def test_every_baseline_is_attributed_through_the_pipeline(tmp_path, bootstrap):
    folder = save_tiny_model(tmp_path / "tiny")
    tiny = load_model(str(folder), "cpu")
    inputs = tiny.hf_tokenizer(WORDS[:2], return_tensors="pt")
    options = {"do_sample": True, "top_k": 0, "min_new_tokens": 500, "max_new_tokens": 500}
    # One vendor, since each extractor that holds a model takes long to start. Each version is an epoch of its own.
    with live_stack(tmp_path / "home", [], bootstrap=bootstrap, settings={"audit": {"deadline_s": 100}}) as stack:
        offers = [("acme", Offer(str(folder), name, version=name)) for name in BASELINES]
        enrol_vendors(stack.home, stack.settings, offers)
        for name in BASELINES:
            with Vendor("acme", version=name, home=stack.home, seeds_ahead=0) as vendor:
                reply = vendor.generate(tiny.model, tiny.hf_tokenizer, inputs, **options)[1]
            verdict = stack.audit(reply.text)
            assert named(verdict) == [("acme", None if name == "kgw" else reply.generation_id, "attested")]
            assert (verdict.attributions[0].version, votes(verdict)) == (name, {"acme": "match"})
        assert stack.audit(random_words(random.Random(0), 600)).outcome == "unmarked"
