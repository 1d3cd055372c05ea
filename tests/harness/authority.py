"""A TTP without HTTP or Kafka, on a real database."""

import json
from dataclasses import replace
from functools import cache
from unittest.mock import patch

from credid.pipeline import submission, verify_verdict
from credid.pipeline.proofs.signing import SigningKey, to_base64
from credid.pipeline.runtime.settings import load_settings
from credid.pipeline.wire.messages import EventBatch, GenerationEvent, Report, ReportBatch
from credid.ttp import api, log, signing_keys
from credid.ttp.audits import ballots, deadlines, intake
from credid.ttp.authority import Authority
from credid.ttp.bridge import epoch_of, event_digest, text_fingerprint
from credid.ttp.registry import approvals, credentials, generations, models, seeds, vendors
from credid.ttp.registry.seed_tables import SeedTables
from credid.watermark import Tokenizer
from tests.harness.stacks import GPT2, salad


@cache
def _tokenizer():
    return Tokenizer.from_pretrained(GPT2).to_json()


# Parsing gpt2's tokenizer takes seconds, and hundreds of benches would each do it twice.
_check, _parsed = models.check, cache(Tokenizer.from_json)


@cache
def checked(registration):
    return _check(api.ModelRegistration.model_validate_json(registration))


def enrolment_with(key, **model):
    registration = api.ModelRegistration(**{"model": "m", "tokenizer": _tokenizer(), **model})
    return api.Enrolment(key=api.KeyRegistration(public_key=to_base64(key.public_key)), model=registration)


class Bench:
    def __init__(self, home, **given):
        self.home, self.given = home, given
        self.authority = Authority(home, load_settings(home, given=given))
        self.tables = SeedTables(self.authority)
        self.desk = intake.Desk(self.authority, self.tables)
        self.desk._recomputer._checker._load_tokenizer = self._tokenizer
        self.vendor_keys = {}

    def _tokenizer(self, fingerprint):
        with self.authority.database.read() as connection:
            return _parsed(models.tokenizer_json(connection, fingerprint))

    def keys(self):
        with self.authority.database.read() as connection:
            return signing_keys.public_keys(connection).by_id()

    def enrol(self, vendor, **model):
        token, key = vendors.invite(self.authority, vendor).token, SigningKey.generate()
        with self.authority.database.read() as connection:
            invitee = credentials.identify(connection, token)
        with patch.object(models, "check", lambda registration: checked(registration.model_dump_json())):
            vendors.enrol(self.authority, invitee, enrolment_with(key, **model))
        self.vendor_keys[vendor] = key

    def seeds(self, vendor, count=1):
        return seeds.issue(self.authority, vendor, api.SeedRequest(model="m", count=count))

    def open(self, text, **fields):
        return self.desk.open(api.Intake(submissions=[submission(text, "id", **fields)]))

    def dispatch(self, text):
        (job,) = self.open(text).manifests[0]["jobs"]
        intake.confirm_dispatched(self.authority, [job["ticket"]])
        return job

    def approve(self, vendor, scheme, approved=True):
        with self.authority.database.write() as connection:
            approvals.decide(connection, vendor, api.Approval(scheme=scheme, approved=approved))

    def event(self, vendor, generation_id, digest="0" * 64, appended_at=None, tokens=200, evidence=None):
        event = GenerationEvent(generation_id=generation_id, token_count=tokens, digest=digest, evidence=evidence)
        record = EventBatch(vendor=vendor, events=[event]).signed_bytes(self.vendor_keys[vendor])
        generations.record_events(self.authority, [record], [appended_at])

    def marked(self, vendor="acme", tokens=150, evidence=None):
        """A reply with its event, and its generation id."""
        grant = self.seeds(vendor)
        epoch, (seed,) = replace(epoch_of(grant.epochs[0]), tokenizer=salad().tokenizer), grant.seeds
        (text,) = salad().marked_with(epoch, [int(seed.seed, 16)], tokens)
        digest = event_digest(epoch.key, text_fingerprint(text))
        self.event(vendor, seed.generation_id, digest, tokens=tokens, evidence=evidence)
        return text, seed.generation_id

    def recorder_has_caught_up(self):
        generations.note_recorder(self.authority, api.RecorderHeartbeat(recorder="0" * 32, behind_s=0))

    def logged(self, *kinds):
        with self.authority.database.read() as connection:
            return [entry for entry in map(json.loads, log.entries(connection, 0, 1000)) if entry["kind"] in kinds]

    def verdict(self, text, claims=None, audit_id=None, submitter=None, confidential=False):
        """Every vendor that is asked answers with its `claims`, or with none."""
        item = submission(text, audit_id, confidential=confidential)
        dispatch = self.desk.open(api.Intake(submissions=[item], submitter=submitter))
        outgoing = list(dispatch.verdicts)
        self.recorder_has_caught_up()
        for manifest in dispatch.manifests:
            outgoing += self.report(manifest["vendor"], manifest["jobs"][0], (claims or {}).get(manifest["vendor"], []))
        return verify_verdict(outgoing[0].value, self.keys()) if outgoing else None

    def report(self, vendor, job, claims=()):
        record = ReportBatch(vendor=vendor, reports=[Report(**job, claims=claims)]).signed_bytes(
            self.vendor_keys[vendor]
        )
        return ballots.hand_in(self.authority, self.tables, [record])

    def sweep(self, behind_s=0):
        return deadlines.sweep(self.authority, api.Heartbeat(voter="0" * 32, behind_s=behind_s))
