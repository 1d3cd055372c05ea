"""A TTP without HTTP or Kafka, on a real database."""

from functools import cache

from credid.pipeline import submission
from credid.pipeline.proofs.signing import SigningKey, to_base64
from credid.pipeline.runtime.settings import load_settings
from credid.pipeline.wire.messages import Report, ReportBatch
from credid.ttp import api, signing_keys
from credid.ttp.audits import ballots, deadlines, intake
from credid.ttp.authority import Authority
from credid.ttp.registry import credentials, seeds, vendors
from credid.ttp.registry.seed_tables import SeedTables
from credid.watermark import Tokenizer
from tests.harness.stacks import GPT2


@cache
def _tokenizer():
    return Tokenizer.from_pretrained(GPT2).to_json()


def enrolment_with(key, **model):
    registration = api.ModelRegistration(model="m", tokenizer=_tokenizer(), **model)
    return api.Enrolment(key=api.KeyRegistration(public_key=to_base64(key.public_key)), model=registration)


class Bench:
    def __init__(self, home, **given):
        self.home, self.given = home, given
        self.authority = Authority(home, load_settings(home, given=given))
        self.tables = SeedTables(self.authority)
        self.desk = intake.Desk(self.authority, self.tables)
        self.vendor_keys = {}

    def keys(self):
        with self.authority.database.read() as connection:
            return signing_keys.public_keys(connection).by_id()

    def enrol(self, vendor, **model):
        token, key = vendors.invite(self.authority, vendor).token, SigningKey.generate()
        with self.authority.database.read() as connection:
            invitee = credentials.identify(connection, token)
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

    def report(self, vendor, job):
        record = ReportBatch(vendor=vendor, reports=[Report(**job)]).signed_bytes(self.vendor_keys[vendor])
        return ballots.hand_in(self.authority, self.tables, [record])

    def sweep(self, behind_s=0):
        return deadlines.sweep(self.authority, api.Heartbeat(voter="0" * 32, behind_s=behind_s))
