"""The routes, by role. The gate has checked the caller before any of them runs."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request
from fastapi.security import HTTPBearer

from credid.pipeline.proofs.keyring import KeySet
from credid.pipeline.proofs.signing import from_base64
from credid.pipeline.wire.messages import Digest, Identifier, SeedHex, VendorName
from credid.ttp import api, log, signing_keys
from credid.ttp.audits import ballots, checks, deadlines, intake, outbox
from credid.ttp.authority import Authority
from credid.ttp.registry import credentials, disclosure, epochs, generations, models, seeds, vendors
from credid.ttp.registry.seed_tables import SeedTables
from credid.ttp.storage.database import Lock


async def _caller(request: Request) -> credentials.Caller:
    caller: credentials.Caller = request.scope["caller"]
    return caller


Caller = Annotated[credentials.Caller, Depends(_caller)]
Position = Annotated[int, Query(ge=0, lt=2**62)]


def _router(role: api.Role) -> APIRouter:
    return APIRouter(prefix=f"/v1/{role}", tags=[role], dependencies=[Depends(HTTPBearer())])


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

    return router


def invitee_routes(authority: Authority) -> APIRouter:
    router = _router("invitee")

    @router.post("/enrolment")
    def enrol(caller: Caller, enrolment: api.Enrolment) -> api.Token:
        """Trade an invitation for a vendor's token."""
        return vendors.enrol(authority, caller, enrolment)

    return router


def vendor_routes(authority: Authority, seed_tables: SeedTables) -> APIRouter:
    router = _router("vendor")

    @router.post("/models")
    def register_model(caller: Caller, registration: api.ModelRegistration) -> None:
        model = models.check(registration)
        with authority.database.write(Lock.REGISTRY) as connection:
            models.register(connection, caller.name, model)

    @router.post("/keys")
    def rotate_vendor_key(caller: Caller, key: api.KeyRegistration) -> api.Token:
        """The old key and token work for one more day."""
        return vendors.rotate_key(authority, caller, key)

    @router.post("/seeds")
    def issue_seeds(caller: Caller, request: api.SeedRequest) -> api.SeedGrant:
        return seeds.issue(authority, caller.name, request)

    @router.get("/table")
    def get_seed_table(caller: Caller) -> api.SeedTable:
        return seed_tables.of(caller.name)

    return router


def agent_routes(authority: Authority, seed_tables: SeedTables) -> APIRouter:
    router = _router("agent")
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
        generations.record_events(authority, map(from_base64, body.records))

    @router.post("/sweep")
    def sweep(body: api.Heartbeat) -> api.Outbox:
        return api.Outbox(verdicts=deadlines.sweep(authority, body))

    @router.post("/published")
    def confirm_published(body: api.Tickets) -> None:
        outbox.confirm_published(authority, body.tickets)

    return router


def checker_routes(authority: Authority, seed_tables: SeedTables) -> APIRouter:
    """A role of its own, since a checker holds every watermark key, and what it finds counts as `recomputed`."""
    router = _router("checker")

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


def operator_routes(authority: Authority) -> APIRouter:
    router = _router("operator")

    @router.post("/invitations")
    def invite_vendor(body: api.Invitation) -> api.Token:
        """A token that enrols one vendor, once, within a week."""
        return vendors.invite(authority, body.vendor)

    @router.get("/vendors")
    def list_vendors() -> list[api.VendorInfo]:
        with authority.database.read() as connection:
            return vendors.describe(connection)

    @router.post("/vendors/{vendor}/revoke")
    def revoke_vendor(vendor: VendorName) -> None:
        vendors.dismiss(authority, vendor, revoked=True)

    @router.post("/vendors/{vendor}/retire")
    def retire_vendor(vendor: VendorName) -> None:
        vendors.dismiss(authority, vendor, revoked=False)

    @router.post("/vendors/{vendor}/restore")
    def restore_standing(vendor: VendorName) -> None:
        vendors.restore(authority, vendor)

    @router.get("/epochs")
    def list_epochs() -> list[api.EpochInfo]:
        with authority.database.read() as connection:
            return epochs.describe(connection)

    @router.post("/epochs/{epoch}/close")
    def close_epoch(epoch: Identifier) -> None:
        with authority.database.write(Lock.REGISTRY) as connection:
            epochs.close_open(connection, id=epochs.get(connection, epoch).id)

    @router.post("/epochs/{epoch}/disclose")
    def disclose_epoch(epoch: Identifier) -> dict[str, Any]:
        return disclosure.disclose(authority, epoch)

    @router.get("/epochs/{epoch}/seeds/{seed}")
    def decode_seed(epoch: Identifier, seed: SeedHex) -> api.SeedMessage:
        with authority.database.read() as connection:
            return seeds.decode(connection, epoch, seed)

    @router.post("/signing-keys")
    def rotate_signing_key() -> KeySet:
        authority.rotate_signing_key()
        with authority.database.read() as connection:
            return signing_keys.public_keys(connection)

    return router
