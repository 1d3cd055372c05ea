"""An engine's own mark: who drew its key decides what a verdict can say."""

import json

import pytest

from credid.pipeline.errors import InputError
from credid.pipeline.proofs.signing import SigningKey
from credid.ttp import bundles, vote
from credid.ttp.errors import ConflictError
from credid.ttp.registry import coverage, disclosure, epochs, models, vendors
from credid.vendor_adapters.engines.own_marks import enrolled_marks
from tests.harness.authority import checked, enrolment_with
from tests.harness.engines import mark_of, split, written_by_transformers
from tests.harness.stacks import named, salad

OWN = {"hashing_key": 7_777_777_777_771}


def fields(config, engine="transformers"):
    params, key = split(engine, config)
    return {"scheme": engine, "params": params, "engine_key": key}


def register(bench, **model):
    registration = enrolment_with(SigningKey.generate(), **model).model
    with bench.authority.database.write() as connection:
        models.register(bench.authority, connection, "borealis", checked(registration.model_dump_json()))


def marks(bench):
    return enrolled_marks(bench.tables.of("borealis"), "m", "1")


def verdict(bench, text, **options):
    """With no vendor asked, so that it rests on the TTP's own search."""
    return bench.verdict(text, confidential=True, **options)


@pytest.fixture(scope="module")
def text():
    return written_by_transformers(mark_of("transformers", OWN))


@pytest.fixture
def approved(bench):
    bench.approve("borealis", "transformers")
    bench.enrol("borealis", **fields(OWN))
    return bench


@pytest.mark.parametrize("config", [{}, {"ngram_len": 4}], ids=["green list", "SynthID"])
def test_a_key_that_the_ttp_drew_is_recomputed_and_an_outsider_can_check_it(bench, config):
    bench.enrol("borealis", **fields(config))
    reply = written_by_transformers(marks(bench)[-1])
    decided = verdict(bench, reply)
    (found,) = decided.attributions
    assert named(decided) == [("borealis", None, "recomputed")]
    assert found.scheme == "transformers"
    assert (found.key_origin, found.verbatim, found.key_known, found.seeds_searched) == ("ttp", None, False, 1)
    with bench.authority.database.write() as connection:
        epochs.close_open(connection, id=found.epoch)
    bundle = bundles.open_bundle(json.dumps(disclosure.disclose(bench.authority, found.epoch)), bench.keys())
    assert bundles.confirm(bundle, reply, decided, found).log10_p <= found.log10_p


def test_a_vendors_own_key_needs_approval_whatever_its_parameters_say(bench):
    claimed = fields(OWN)
    claimed["params"]["key_origin"] = "ttp"
    with pytest.raises(ConflictError, match="credid vendor approve borealis transformers"):
        bench.enrol("borealis", **claimed)


def test_a_vendors_own_key_is_attested_and_is_stored_sealed(approved, text):
    decided = verdict(approved, text)
    assert (named(decided), decided.attributions[0].key_origin) == ([("borealis", None, "attested")], "vendor")
    stored = b"".join(file.read_bytes() for file in approved.home.path.glob("ttp.db*"))
    assert b"lefthash" in stored
    assert str(OWN["hashing_key"]).encode() not in stored
    with approved.authority.database.read() as connection:
        (_, covered) = coverage.describe(connection).models
    assert (covered.assurance, covered.obstacle, bool(covered.since)) == ("attested", None, True)


def test_a_key_brought_after_a_texts_first_audit_cannot_claim_it(bench, text):
    verdict(bench, text)
    bench.approve("borealis", "transformers")
    bench.enrol("borealis", **fields(OWN))
    again = verdict(bench, text)
    assert (again.outcome, again.attributions) == ("inconclusive", [])
    assert vote.MADE_LATER in again.reason


def test_a_vendors_own_key_counts_only_while_it_is_approved_and_in_good_standing(approved, text):
    approved.approve("borealis", "transformers", approved=False)
    assert vote.NOT_APPROVED in verdict(approved, text).reason
    approved.approve("borealis", "transformers")
    with approved.authority.database.write() as connection:
        vendors.suspend(connection, "borealis")
    assert "it is suspended" in verdict(approved, text).reason


def test_enrolling_again_keeps_the_key_and_its_origin_and_a_change_orphans_nothing(bench, text):
    bench.enrol("borealis", **fields({}))
    (drawn,) = marks(bench)
    register(bench, **fields({}))
    register(bench, **fields(drawn.config()))
    assert marks(bench) == [drawn]
    bench.approve("borealis", "transformers")
    for config in (OWN, OWN, {"hashing_key": 2**40 + 1}):
        register(bench, **fields(config))
    assert [mark.hashing_key for mark in marks(bench)] == [drawn.hashing_key, OWN["hashing_key"], 2**40 + 1]
    assert verdict(bench, text).outcome == "attributed"


@pytest.mark.parametrize(
    ("config", "is_known"),
    [
        ({"hashing_key": 2**24 - 1}, True),
        ({"hashing_key": 2**24}, False),
        ({"ngram_len": 5, "keys": [654, 400, 836, 123, 340]}, True),
    ],
)
def test_a_key_that_others_use_counts_as_known(bench, config, is_known):
    bench.approve("borealis", "transformers")
    bench.enrol("borealis", **fields(config))
    with bench.authority.database.read() as connection:
        assert [bool(epoch.exposed_at) for epoch in epochs.describe(connection)] == [is_known]


def test_an_engine_takes_no_seeds_and_our_schemes_take_no_key(approved):
    with pytest.raises(ConflictError, match="takes no seeds"):
        approved.seeds("borealis")
    with pytest.raises(InputError, match="takes no key"):
        register(approved, scheme="lanes", engine_key="{}")
    with pytest.raises(InputError, match="a key is no parameter"):
        register(approved, scheme="vllm", params={"key": 5})
    register(approved, scheme="lanes")
    assert approved.seeds("borealis").epochs[0].scheme == "lanes"


def test_a_weaker_mark_needs_a_longer_text_to_be_ruled_out(bench):
    short, long = salad().unmarked(1, 400)[0], salad().unmarked(1, 3000)[0]
    bench.enrol("borealis", **fields({}, "vllm"))
    assert verdict(bench, short).outcome == "unmarked"
    register(bench, **fields({}))
    assert [verdict(bench, one).outcome for one in (short, long)] == ["inconclusive", "unmarked"]
