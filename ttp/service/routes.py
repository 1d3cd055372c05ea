"""The routes of every role but the operator."""

import time

from fastapi import APIRouter

from credid.pipeline.proofs.cosignatures import Testimony
from credid.pipeline.proofs.keyring import KeySet
from credid.pipeline.proofs.signing import from_base64
from credid.pipeline.wire.messages import Digest
from credid.ttp import api, log, signing_keys
from credid.ttp.audits import ballots, checks, deadlines, intake, outbox, state
from credid.ttp.authority import Authority
from credid.ttp.registry import coverage, generations, models, seeds, vendors, witnesses
from credid.ttp.registry.seed_tables import SeedTables
from credid.ttp.service.operator import operator_routes as operator_routes  # released here
from credid.ttp.service.roles import Caller, Position, router_for
from credid.ttp.storage.database import Lock


def public_routes(authority: Authority) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["public"])

    @router.get("/keys")
    def get_keys() -> KeySet:
        """Every key that has signed verdicts, oldest first."""
        with authority.database.read() as connection:
            return signing_keys.public_keys(connection)

    @router.get("/log/checkpoint")
    def get_checkpoint() -> api.SignedCheckpoint:
        with authority.database.read() as connection:
            return api.SignedCheckpoint(checkpoint=log.checkpoint(connection, authority.signing_key(connection)))

    @router.get("/log/consistency")
    def get_consistency_proof(old_size: Position, size: Position) -> api.Proof:
        with authority.database.read() as connection:
            return api.Proof(proof=log.consistency(connection, old_size, size))

    @router.get("/log/entries")
    def get_log_entries(start: Position, end: Position) -> api.LogEntries:
        """Up to 1,000 entries, from `start` to just before `end`."""
        with authority.database.read() as connection:
            return api.LogEntries(entries=log.entries(connection, start, end))

    @router.get("/log/witnesses")
    def list_witnesses() -> list[api.WitnessInfo]:
        with authority.database.read() as connection:
            return witnesses.describe(connection)

    @router.get("/log/cosignatures")
    def get_cosignatures(old_size: Position) -> list[Testimony]:
        """Each witness's newest checkpoint, if that extends the log as it was at `old_size`."""
        with authority.database.read() as connection:
            return witnesses.testimonies(connection, old_size)

    @router.post("/log/cosignatures")
    def add_cosignature(body: api.Cosigned) -> None:
        """It needs no token: the cosignature is the credential."""
        with authority.database.read() as connection:
            signers, size = witnesses.signers_of(connection, body.checkpoint)
        with authority.database.write() as connection:
            witnesses.keep(connection, body.checkpoint, signers, size)

    @router.get("/coverage")
    def get_coverage() -> api.Coverage:
        """Which models an audit would find, and since when."""
        with authority.database.read() as connection:
            return coverage.describe(connection)

    return router


def invitee_routes(authority: Authority) -> APIRouter:
    router = router_for("invitee")

    @router.post("/enrolment")
    def enrol(caller: Caller, enrolment: api.Enrolment) -> api.Token:
        """Trade an invitation for a vendor's token."""
        return vendors.enrol(authority, caller, enrolment)

    return router


def vendor_routes(authority: Authority, seed_tables: SeedTables) -> APIRouter:
    router = router_for("vendor")

    @router.post("/models")
    def register_model(caller: Caller, registration: api.ModelRegistration) -> None:
        model = models.check(registration)
        with authority.database.write(Lock.REGISTRY) as connection:
            models.register(authority, connection, caller.name, model)

    @router.post("/keys")
    def rotate_vendor_key(caller: Caller, key: api.KeyRegistration) -> api.Token:
        """The old key and token work for one more day."""
        return vendors.rotate_key(authority, caller, key)

    @router.post("/seeds")
    def issue_seeds(caller: Caller, request: api.SeedRequest) -> api.SeedGrant:
        return seeds.issue(authority, caller.name, request, caller)

    @router.get("/table")
    def get_seed_table(caller: Caller) -> api.SeedTable:
        return seed_tables.of(caller.name)

    @router.post("/witness")
    def add_own_witness(caller: Caller, body: api.Witness) -> None:
        with authority.database.write(Lock.REGISTRY) as connection:
            witnesses.add(connection, body.verifier_key, caller.name)

    return router


def agent_routes(authority: Authority, seed_tables: SeedTables) -> APIRouter:
    router = router_for("agent")
    desk = intake.Desk(authority, seed_tables)

    @router.post("/audits")
    def open_audits(body: api.Intake) -> api.Dispatch:
        return desk.open(body)

    @router.post("/dispatched")
    def confirm_dispatched(body: api.Tickets) -> None:
        intake.confirm_dispatched(authority, body.tickets)

    @router.post("/reports")
    def hand_in_reports(body: api.Records) -> api.Outbox:
        return api.Outbox(verdicts=ballots.hand_in(authority, seed_tables, map(from_base64, body.records)))

    @router.post("/events")
    def hand_in_events(body: api.Records) -> None:
        generations.record_events(authority, map(from_base64, body.records), body.appended_at)

    @router.post("/recorded")
    def note_recorder(body: api.RecorderHeartbeat) -> None:
        generations.note_recorder(authority, body)

    @router.get("/horizon")
    def get_horizon() -> api.Horizon:
        with authority.database.read() as connection:
            now, oldest = time.time(), state.oldest_undecided(connection)
        return api.Horizon(age_s=0 if oldest is None else now - oldest)

    @router.post("/sweep")
    def sweep(body: api.Heartbeat) -> api.Outbox:
        return api.Outbox(verdicts=deadlines.sweep(authority, body))

    @router.post("/published")
    def confirm_published(body: api.Tickets) -> None:
        outbox.confirm_published(authority, body.tickets)

    return router


def checker_routes(authority: Authority, seed_tables: SeedTables) -> APIRouter:
    """A role of its own, since a checker holds every watermark key, and what it finds counts as `recomputed`."""
    router = router_for("checker")

    @router.get("/table")
    def get_checker_table() -> api.CheckerTable:
        with authority.database.read() as connection:
            return seed_tables.for_checker(connection)

    @router.get("/tokenizers/{fingerprint}")
    def get_tokenizer(fingerprint: Digest) -> api.SerialisedTokenizer:
        with authority.database.read() as connection:
            return api.SerialisedTokenizer(serialised=models.tokenizer_json(connection, fingerprint))

    @router.post("/presence")
    def announce_checker(body: api.Presence) -> None:
        checks.note_checker(authority, body.checker)

    @router.post("/checks")
    def hand_in_checks(body: api.CheckedJobs) -> api.Outbox:
        return api.Outbox(verdicts=checks.hand_in(authority, seed_tables, body.results))

    @router.post("/published")
    def confirm_checker_published(body: api.Tickets) -> None:
        outbox.confirm_published(authority, body.tickets)

    return router


def submitter_routes() -> APIRouter:
    router = router_for("submitter")

    @router.get("/self")
    def get_own_name(caller: Caller) -> api.Submitter:
        """How a console learns whose token it was given."""
        return api.Submitter(name=caller.name)

    return router
