"""Texts with more replies than a report holds, searches that run out of time, and epochs with many seeds."""

import json

import pytest

from credid.pipeline.errors import VerificationError
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.settings import VendorSettings
from credid.pipeline.wire.limits import MAX_CLAIMS_PER_REPORT
from credid.ttp import api, bundles
from credid.ttp.bridge import epoch_of
from credid.ttp.errors import ConflictError
from credid.ttp.registry import disclosure, epochs, seeds
from credid.vendor_adapters.extraction.examiner import Examiner
from credid.vendor_adapters.identity import LocalModel
from tests.harness.authority import Bench
from tests.harness.stacks import GPT2, salad, votes

pytestmark = pytest.mark.quick


def replies(bench, vendor, count, tokens):
    grant = bench.seeds(vendor, count)
    return salad().marked_with(epoch_of(grant.epochs[0]), [int(one.seed, 16) for one in grant.seeds], tokens)


def test_honest_vendors_are_not_refuted_on_a_text_of_very_many_replies(bench):
    names, claims = ("borealis", "cygnus"), {}
    for name in names:
        bench.enrol(name)
    text = "\n\n".join([*replies(bench, "borealis", MAX_CLAIMS_PER_REPORT + 2, 90), *replies(bench, "cygnus", 3, 50)])
    for name in names:
        examiner = Examiner(VendorSettings(second_pass=False))
        examiner.use(bench.tables.of(name), [LocalModel(model="m", version="1", source=GPT2, tokenizer_fingerprint="")])
        (claims[name],) = examiner.examine([text])
    assert len(claims["borealis"]) == MAX_CLAIMS_PER_REPORT
    verdict = bench.verdict(text, claims)
    assert votes(verdict) == {"acme": "no_match", "borealis": "match", "cygnus": "match"}
    assert {one.vendor for one in verdict.attributions} == set(names)


def test_a_search_that_runs_out_of_time_clears_nothing(tmp_path):
    bench = Bench(Home(tmp_path), audit={"search_timeout_s": 1e-9})
    bench.enrol("acme", scheme="lanes")
    verdict = bench.verdict(bench.marked(tokens=400)[0])
    assert (verdict.outcome, verdict.power, votes(verdict)) == ("inconclusive", 0, {"acme": "no_match"})
    assert "not in time" in verdict.reason


@pytest.mark.parametrize(("page", "follows"), [(1500, False), (1499, True)])
def test_seeds_beyond_a_page_follow_the_bundle_and_give_the_same_score(bench, tmp_path, monkeypatch, page, follows):
    monkeypatch.setattr(seeds, "PAGE_SEEDS", page)
    monkeypatch.setattr(disclosure, "INLINE_SEEDS_MAX", page)
    bench.enrol("borealis")
    bench.seeds("borealis", 1499)
    text, generation = bench.marked("borealis")
    verdict = bench.verdict(text)
    (found,), file = verdict.attributions, tmp_path / "bundle.json"
    with bench.authority.database.write() as connection:
        epochs.close_open(connection, id=found.epoch)
        lines = [api.seed_line(one) for start in (0, page) for one in seeds.page(connection, found.epoch, start)]
    head = json.dumps(disclosure.disclose(bench.authority, found.epoch, paged=True)).encode() + b"\r\n"
    write_private(file, [head, *(lines if follows else ())])
    bundle = bundles.read_bundle(file, bench.keys())
    assert (bundle.following is not None, bundle.seed_count) == (follows, 1500)
    assert bundles.confirm(bundle, text, verdict, found).generation_id == generation
    if follows:
        with pytest.raises(ConflictError, match="too many seeds"):
            disclosure.disclose(bench.authority, found.epoch)
        write_private(file, [head, *lines[1:]])
        with pytest.raises(VerificationError, match="not the ones that it names"):
            bundles.read_bundle(file, bench.keys())
