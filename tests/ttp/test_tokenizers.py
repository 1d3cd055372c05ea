"""One vendor's tokenizer does no harm to another's verdicts."""

import json

import pytest
import tokenizers

from credid.pipeline.errors import InputError
from credid.ttp import api, metrics
from credid.ttp.errors import ConflictError
from credid.ttp.registry import coverage, models, vendors
from credid.watermark import Tokenizer
from tests.harness.stacks import named, salad, votes
from tests.watermark.support import tokenizer

pytestmark = pytest.mark.quick


def altered(**parts):
    whole = json.loads(tokenizer().to_json())
    return json.dumps(whole | parts | {"model": whole["model"] | parts.get("model", {})})


def replacing(old, new):
    return {"type": "Replace", "pattern": {"String": old}, "content": new}


def special(content):
    flags = dict.fromkeys(("single_word", "lstrip", "rstrip", "normalized"), False)
    return {"id": 50257, "content": content, "special": True, **flags}


def without_unknowns():
    """It reads what it is tried on at enrolment, and fails on a snowman."""
    letters = [chr(point) for point in (*range(0x500), 0x72D7)]
    backend = tokenizers.Tokenizer(tokenizers.models.WordLevel(dict(zip(letters, range(9999), strict=False)), "<none>"))
    backend.pre_tokenizer = tokenizers.pre_tokenizers.Split(tokenizers.Regex("."), "isolated")
    return backend.to_str()


def withdraw(bench, vendor, withdrawn=True):
    with bench.authority.database.write() as connection:
        models.withdraw(connection, vendor, api.Withdrawal(model="m", withdrawn=withdrawn))


@pytest.mark.parametrize(
    "parts",
    [{"normalizer": replacing(" a", " z")}, {"added_tokens": [special("ing ")]}, {"model": {"ignore_merges": True}}],
    ids=["normaliser", "special token", "option"],
)
def test_tokenizers_that_differ_have_different_fingerprints(parts):
    other = Tokenizer.from_json(altered(**parts))
    assert other.outline == tokenizer().outline
    assert other.fingerprint != tokenizer().fingerprint


def test_an_upload_that_came_first_does_not_read_another_vendors_text(bench):
    shared = {"model": {"ignore_merges": True}}
    blinding = altered(**shared, normalizer={"type": "Replace", "pattern": {"Regex": " (?=.{200})"}, "content": "_"})
    bench.enrol("mallory", scheme="lanes", tokenizer=blinding)
    bench.enrol("borealis", scheme="lanes", tokenizer=altered(**shared))
    assert len({bench.tables.of(name).models[0].tokenizer_fingerprint for name in ("mallory", "borealis")}) == 1
    text, generation = bench.marked("borealis")
    assert named(bench.verdict(text)) == [("borealis", generation, "recomputed")]


@pytest.mark.parametrize(("doublings", "is_refused"), [(6, False), (7, True)])
def test_a_tokenizer_that_swells_a_text_is_refused(doublings, is_refused):
    chain = {"type": "Sequence", "normalizers": [replacing("~", "~~")] * doublings}
    registration = api.ModelRegistration(model="m", tokenizer=altered(normalizer=chain))
    if is_refused:
        with pytest.raises(InputError, match="over 64 times as long"):
            models.check(registration)
    else:
        assert models.check(registration).outline == tokenizer().outline


def test_one_that_cannot_read_at_all_is_refused_with_the_cause():
    useless = tokenizers.Tokenizer(tokenizers.models.WordLevel({"a": 0}, "<none>")).to_str()
    with pytest.raises(InputError, match="cannot read a text"):
        models.check(api.ModelRegistration(model="m", tokenizer=useless))


def test_a_failure_is_contained_to_its_epoch_and_a_withdrawal_ends_it(bench):
    bench.enrol("faulty", scheme="lanes", tokenizer=without_unknowns())
    bench.seeds("faulty")
    (text, generation), plain = bench.marked(), salad().unmarked()[0] + " \N{SNOWMAN}"
    found, cleared = bench.verdict(text + " \N{SNOWMAN}"), bench.verdict(plain)
    assert (named(found), found.unchecked_vendors) == ([("acme", None, "recomputed")], ["faulty"])
    assert (cleared.outcome, cleared.unchecked_vendors, votes(cleared)["faulty"]) == (
        "unmarked",
        ["faulty"],
        "no_match",
    )
    assert metrics.COUNTED.get_sample_value("credid_unread_texts_total", {"vendor": "faulty"}) == 2

    vendors.dismiss(bench.authority, "faulty", revoked=False)
    assert bench.verdict(plain).reason == "the TTP could not check for faulty"
    withdraw(bench, "faulty")
    assert (bench.verdict(plain).outcome, bench.verdict(plain).unchecked_vendors) == ("unmarked", None)
    assert named(bench.verdict(text)) == [("acme", generation, "recomputed")]


def test_a_withdrawal_is_logged_shown_and_can_be_undone(bench):
    def obstacles():
        with bench.authority.database.read() as connection:
            return [one.obstacle for one in coverage.describe(connection).models]

    text, generation = bench.marked()
    before = bench.tables.of("acme")
    withdraw(bench, "acme")
    during = bench.tables.of("acme")
    assert (during.models, during.entries, during.version) == ([], [], before.version)
    assert (bench.verdict(text).attributions, obstacles()) == ([], ["the model has been withdrawn"])
    with pytest.raises(ConflictError, match="withdrawn"):
        bench.seeds("acme")
    with pytest.raises(ConflictError, match="withdrawn"):
        bench.enrol("acme", scheme="trellis")
    withdraw(bench, "acme", withdrawn=False)
    assert (named(bench.verdict(text)), obstacles()) == ([("acme", generation, "recomputed")], [None])
    assert [one["kind"] for one in bench.logged("withdrawal", "reinstatement")] == ["withdrawal", "reinstatement"]


def test_a_text_must_be_long_enough_under_every_tokenizer_that_has_marked(bench):
    coarse = tokenizers.Tokenizer(tokenizers.models.WordLevel({"<unknown>": 0}, "<unknown>")).to_str()
    bench.enrol("coarse", scheme="lanes", tokenizer=coarse)
    bench.marked()
    (text,) = salad().unmarked()
    assert bench.verdict(text).outcome == "unmarked"
    bench.seeds("coarse")
    assert "too repetitive to judge for coarse:" in bench.verdict(text).reason
