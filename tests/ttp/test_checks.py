"""The TTP's books for a checker, for shared seeds and for honest negatives."""

import json

import pytest
from sqlalchemy import select

from credid.pipeline import submission, verify_verdict
from credid.pipeline.wire.digests import text_sha256
from credid.toolkit.attacks.copying import first_words
from credid.ttp import api, metrics
from credid.ttp.audits import checks, intake
from credid.ttp.checking import TextChecker
from credid.ttp.errors import ConflictError
from credid.ttp.registry import seeds, vendors
from credid.ttp.storage import tables
from tests.harness.stacks import salad
from tests.watermark.support import tokenizer

pytestmark = pytest.mark.quick

CHECKER = "c" * 32


def opened(bench, text, reaches_checker=True):
    dispatch = bench.desk.open(api.Intake(submissions=[submission(text, "id")], reaches_checker=reaches_checker))
    intake.confirm_dispatched(bench.authority, [job.ticket for jobs in dispatch.checks for job in jobs])
    return dispatch


def check(bench, ticket, text):
    with bench.authority.database.read() as connection:
        (result,) = TextChecker(lambda _: tokenizer()).check([text], bench.tables.for_checker(connection))
    return checks.hand_in(
        bench.authority, bench.tables, [api.CheckedJob(ticket=ticket, text_sha256=text_sha256(text), check=result)]
    )


def verdict_on(bench, text):
    (outgoing,) = bench.report("acme", bench.dispatch(text))
    return verify_verdict(outgoing.value, bench.keys())


def test_an_epoch_of_lanes_never_fills_and_its_table_never_changes(bench):
    first = bench.seeds("acme")
    table, grant = bench.tables.of("acme"), bench.seeds("acme", 3000)
    assert grant.epochs == first.epochs
    assert {int(one.seed, 16) for one in grant.seeds} == set(range(64))
    assert len({one.generation_id for one in grant.seeds}) == 3000
    assert bench.tables.of("acme") == table
    with bench.authority.database.read() as connection, pytest.raises(ConflictError, match="share their seeds"):
        seeds.decode(connection, first.epochs[0].id, first.seeds[0].seed)


def test_under_lanes_only_an_untouched_reply_names_its_generation(bench):
    (text, generation), _ = bench.marked(), bench.marked()
    (whole,), (edited,) = (verdict_on(bench, one).attributions for one in (f"{text}\r\n", f"{text} not"))
    assert (whole.generation_id, whole.verbatim, whole.seeds_searched) == (generation, True, 64)
    assert (edited.vendor, edited.generation_id, edited.issued_at, edited.verbatim) == ("acme", None, None, None)


def test_a_short_passage_is_still_attributed_after_seed_1025(bench):
    bench.enrol("borealis", scheme="trellis", bits=64)
    text, generation = bench.marked("borealis")
    for vendor in ("acme", "borealis"):
        vendors.dismiss(bench.authority, vendor, revoked=False)

    def found(words, name):
        (verdict,) = bench.desk.open(api.Intake(submissions=[submission(first_words(text, words), name)])).verdicts
        return json.loads(verdict.value)["attributions"]

    with bench.authority.database.write(checks.Lock.REGISTRY) as connection:
        connection.execute(tables.epochs.update().values(closed_at=None))
    bench.seeds("borealis", 1023)
    words = next(
        count for count in range(8, 100) if found(count, "before") and found(count, "before")[0]["log10_p"] < -6.02
    )
    bench.seeds("borealis")
    (before,), (after,) = found(words, "before"), found(words, "after")
    assert (before["seeds_searched"], after["seeds_searched"], after["generation_id"]) == (1024, 1025, generation)
    assert after["log10_p"] == pytest.approx(before["log10_p"], abs=0.011)


@pytest.mark.parametrize(
    ("unheard_s", "reaches_checker", "is_delegated"), [(19, True, True), (21, True, False), (0, False, False)]
)
def test_texts_go_to_a_checker_only_if_one_is_there_and_in_reach(
    bench, clock, unheard_s, reaches_checker, is_delegated
):
    checks.note_checker(bench.authority, CHECKER)
    clock[0] += unheard_s
    dispatch = opened(bench, bench.marked()[0], reaches_checker)
    assert bool(dispatch.checks) == is_delegated
    assert bool(bench.report("acme", dispatch.manifests[0]["jobs"][0])) != is_delegated


@pytest.mark.parametrize("checker_first", [True, False])
def test_a_verdict_awaits_the_check_of_its_own_text_and_comes_once(bench, checker_first):
    checks.note_checker(bench.authority, CHECKER)
    (text,), (other, _) = salad().unmarked(), bench.marked()
    (job,) = opened(bench, text).manifests[0]["jobs"]
    assert check(bench, job["ticket"], other) == []
    steps = [lambda: check(bench, job["ticket"], text), lambda: bench.report("acme", job)][
        :: 1 if checker_first else -1
    ]
    assert steps[0]() == []
    verdict = json.loads(steps[1]()[0].value)
    assert (verdict["outcome"], verdict["weighting"], "proxy" in verdict) == ("unmarked", "table", False)
    assert [step() for step in steps] == [[], []]


def test_a_checkers_absence_is_waited_out_and_never_clears_a_text(bench, clock):
    checks.note_checker(bench.authority, CHECKER)
    (job,) = opened(bench, bench.marked()[0]).manifests[0]["jobs"]
    bench.report("acme", job)

    def sweep_after(seconds):
        clock[0] += seconds - 40
        found = []
        for _ in range(20):
            clock[0] += 2
            found += bench.sweep()
        return found

    assert sweep_after(bench.authority.settings.audit.max_wait_s - 5) == []
    verdict = json.loads(sweep_after(45)[0].value)
    assert (verdict["outcome"], verdict["reason"]) == ("inconclusive", "the TTP's checker did not answer in time")


def test_a_text_left_with_a_checker_that_is_gone_is_decided_when_it_is_sent_again(bench, clock):
    checks.note_checker(bench.authority, CHECKER)
    text, generation = bench.marked()
    bench.report("acme", opened(bench, text).manifests[0]["jobs"][0])
    clock[0] += 60
    (verdict,) = opened(bench, text).verdicts
    assert json.loads(verdict.value)["attributions"][0]["generation_id"] == generation
    with bench.authority.database.read() as connection:
        assert connection.execute(select(tables.audits)).all() == []


def test_a_text_too_short_to_clear_says_how_many_words_are_needed(bench):
    bench.marked()
    (text,) = salad().unmarked()
    short, long = verdict_on(bench, first_words(text, 55)), verdict_on(bench, text)
    assert (short.outcome, long.outcome) == ("inconclusive", "unmarked")
    assert short.power < 0.5 < long.power
    assert 55 < int(short.reason.partition("about ")[2].split()[0]) < 400


@pytest.mark.parametrize(("power", "is_cleared"), [(0.499, False), (0.5, True)])
def test_clearing_a_text_takes_a_power_of_one_half(power, is_cleared):
    facts = {"claims": [], "seeds_searched": {}, "epochs_searched": 1, "words_needed": 100, "proxy": None}
    assert (api.Check(judgeable=True, failed=False, power=power, **facts).obstacle is None) == is_cleared


def test_only_long_replies_count_toward_a_vendors_strength(bench):
    def counts():
        names = ("credid_reply_evidence_nats_count", "credid_mark_strength_count", "credid_mark_strength_sum")
        return [metrics.COUNTED.get_sample_value(name, {"vendor": "acme"}) or 0 for name in names]

    before = counts()
    for tokens, evidence in ((99, 5), (100, 7), (100, None)):
        bench.marked(tokens=tokens, evidence=evidence)
    assert [now - then for now, then in zip(counts(), before, strict=True)] == pytest.approx([2, 1, 7])
