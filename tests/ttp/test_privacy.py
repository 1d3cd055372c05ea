import json

import pytest
from sqlalchemy import select

from credid.pipeline import submission
from credid.pipeline.runtime.home import Home
from credid.ttp import api
from credid.ttp.audits import outbox
from credid.ttp.storage import tables
from tests.harness.authority import Bench
from tests.harness.stacks import named, salad

pytestmark = pytest.mark.quick


def test_a_confidential_audit_makes_no_job_and_names_whom_it_could_not_check(bench):
    (text, generation), (plain,) = bench.marked(), salad().unmarked()
    dispatch = bench.desk.open(api.Intake(submissions=[submission(plain, "a", confidential=True)]))
    assert (dispatch.manifests, json.loads(dispatch.verdicts[0].value)["outcome"]) == ([], "unmarked")

    bench.approve("dorado", "private")
    bench.enrol("dorado", scheme="private")
    bench.seeds("dorado")
    found, doubted = (bench.verdict(one, confidential=True) for one in (text, plain))
    assert (named(found), found.votes, found.confidential) == ([("acme", generation, "recomputed")], [], True)
    assert (doubted.outcome, doubted.reason) == ("inconclusive", "the TTP could not check for dorado")
    assert found.unchecked_vendors == doubted.unchecked_vendors == ["dorado"]
    asked = bench.verdict(plain, audit_id="a")
    assert (len(asked.votes), asked.confidential, asked.unchecked_vendors) == (2, None, None)


def test_a_named_submitters_audit_is_nobody_elses(bench):
    def outgoing(submitter):
        item = submission("a few words", "same", {"by": str(submitter)}, confidential=True)
        (one,) = bench.desk.open(api.Intake(submissions=[item], submitter=submitter)).verdicts
        return one.submitter, json.loads(one.value)["metadata"]["by"]

    assert [outgoing(one) for one in ("desk", None, "rival", "desk")] == [
        (one, str(one)) for one in ("desk", None, "rival", "desk")
    ]


def test_verdicts_expire_once_published_and_the_log_stays_whole(tmp_path, clock):
    bench = Bench(Home(tmp_path), audit={"verdict_retention_days": 2})
    bench.enrol("acme", scheme="lanes")
    items = [
        submission("a few words", name, {"pupil": f"{name}-pupil"}, confidential=True) for name in ("sent", "unsent")
    ]
    tickets = {one.id: one.ticket for one in bench.desk.open(api.Intake(submissions=items)).verdicts}
    outbox.confirm_published(bench.authority, [tickets["sent"]])
    log = bench.logged("verdict")

    def kept_after(seconds):
        clock[0] += seconds
        bench.sweep()
        with bench.authority.database.read() as connection:
            return {json.loads(value)["id"] for value in connection.scalars(select(tables.verdicts.c.value))}

    assert kept_after(2 * 86_400 - 1) == {"sent", "unsent"}
    assert kept_after(2) == {"unsent"}
    assert bench.logged("verdict") == log
    bench.authority.database.close()
    stored = b"".join(file.read_bytes() for file in tmp_path.glob("ttp.db*"))
    assert (b'"unsent-pupil"' in stored, b'"sent-pupil"' in stored) == (True, False)
