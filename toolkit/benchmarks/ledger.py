"""The TTP's time for one text under `lanes`, with few and with very many replies in its ledger."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import count
from tempfile import TemporaryDirectory

from sqlalchemy import text as sql
from sqlalchemy import update

from credid.pipeline import submission, verify_verdict
from credid.pipeline.proofs.signing import SigningKey, to_base64
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import load_settings
from credid.toolkit.benchmarks.figures import Figure, at_most
from credid.toolkit.benchmarks.timing import interleaved
from credid.toolkit.errors import ToolkitError
from credid.toolkit.experiments.intervals import mean, paired_ratio
from credid.toolkit.stack_runs.texts import WordSalad
from credid.ttp import api, signing_keys
from credid.ttp.audits.intake import Desk
from credid.ttp.authority import Authority
from credid.ttp.bridge import epoch_of, event_digest, text_fingerprint
from credid.ttp.registry import credentials, seeds, vendors
from credid.ttp.registry.seed_tables import SeedTables
from credid.ttp.storage import tables
from credid.ttp.storage.database import Lock
from credid.watermark import Tokenizer

_MODEL = "openai-community/gpt2"
_FEW, _TEXTS = 1000, 200
# Spread evenly over each index, and in its order, or filling it would take an hour.
_FILL = sql("""
    WITH RECURSIVE numbers(n) AS (SELECT :first UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < :last)
    INSERT INTO ledger (generation_id, epoch, serial, seed, issued_at, token_count, digest)
    SELECT printf('%08x%024x', n * :step, n), :epoch, n, printf('0/%09d', n), 0, 200, printf('%08x%056x', n * :step, n)
    FROM numbers
""")


def _auditor(authority: Authority, replies: int) -> Callable[[int], object]:
    """Audits the reply of that number, from its opening to the signed verdict."""
    tokenizer = Tokenizer.from_pretrained(_MODEL)
    model = api.ModelRegistration(model="m", scheme="lanes", tokenizer=tokenizer.to_json())
    key, token = (
        api.KeyRegistration(public_key=to_base64(SigningKey.generate().public_key)),
        vendors.invite(authority, "acme").token,
    )
    with authority.database.read() as connection:
        invitee, keys = credentials.identify(connection, token), signing_keys.public_keys(connection).by_id()
    assert invitee is not None
    vendors.enrol(authority, invitee, api.Enrolment(key=key, model=model))
    grant = seeds.issue(authority, "acme", api.SeedRequest(model="m", count=_TEXTS))
    epoch = replace(epoch_of(grant.epochs[0]), tokenizer=tokenizer)
    texts = WordSalad(_MODEL).marked_with(epoch, [int(one.seed, 16) for one in grant.seeds])
    with authority.database.write(Lock.REGISTRY) as connection:
        connection.execute(_FILL, {"first": _TEXTS, "last": replies, "step": 2**32 // replies, "epoch": epoch.id})
        connection.execute(update(tables.epochs).values(issued=replies))
        for one, text in zip(grant.seeds, texts, strict=True):
            digest = event_digest(epoch.key, text_fingerprint(text))
            connection.execute(update(tables.ledger).filter_by(generation_id=one.generation_id).values(digest=digest))
    vendors.dismiss(authority, "acme", revoked=False)  # so that no report is awaited
    desk, names = Desk(authority, SeedTables(authority)), count()

    def audit(number: int) -> None:
        (verdict,) = desk.open(api.Intake(submissions=[submission(texts[number], next(names))])).verdicts
        if [one.generation_id for one in verify_verdict(verdict.value, keys).attributions] != [
            grant.seeds[number].generation_id
        ]:
            raise ToolkitError("a reply was not named, so its time does not count")

    return audit


def ledger_growth(replies: int) -> Iterator[Figure]:
    with ExitStack() as cleanup:
        jobs = {}
        for name, size in (("few", _FEW), ("many", replies)):
            home = Home(cleanup.enter_context(TemporaryDirectory(prefix="credid-ledger-")))
            # Never the user's own database, whatever the environment says.
            settings = load_settings(home)
            settings = settings.model_copy(update={"ttp": type(settings.ttp)()})
            authority = Authority(home, settings)
            cleanup.enter_context(closing(authority.database))
            jobs[name] = _auditor(authority, size)
        seconds = interleaved(jobs, range(_TEXTS))
    yield Figure(f"ms with {_FEW:,} replies", str(mean([1000 * each for each in seconds["few"]])))
    yield at_most(f"time, {replies:,} / {_FEW:,} replies", paired_ratio(seconds["many"], seconds["few"]), 1.2)
