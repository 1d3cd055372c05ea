"""The operator's routes."""

from typing import Any

from fastapi import APIRouter

from credid.pipeline.proofs.keyring import KeySet
from credid.pipeline.wire.messages import Identifier, SeedHex, SubmitterName, VendorName
from credid.ttp import api, signing_keys
from credid.ttp.authority import Authority
from credid.ttp.errors import ConflictError, NotFoundError
from credid.ttp.registry import approvals, credentials, disclosure, epochs, models, seeds, vendors, witnesses
from credid.ttp.service.roles import Position, router_for
from credid.ttp.storage.database import Lock


def operator_routes(authority: Authority) -> APIRouter:
    router = router_for("operator")

    @router.post("/invitations")
    def invite_vendor(body: api.Invitation) -> api.Token:
        """A token that enrols one vendor, once, within a week."""
        return vendors.invite(authority, body.vendor)

    @router.get("/vendors")
    def list_vendors() -> list[api.VendorInfo]:
        with authority.database.read() as connection:
            return vendors.describe(connection)

    @router.post("/vendors/{vendor}/revoke")
    def revoke_vendor(vendor: VendorName, body: api.Revocation | None = None) -> None:
        since = body.exposed_since.timestamp() if body and body.exposed_since else None
        vendors.dismiss(authority, vendor, revoked=True, exposed_since=since)

    @router.post("/vendors/{vendor}/approvals")
    def approve_scheme(vendor: VendorName, body: api.Approval) -> None:
        with authority.database.write(Lock.REGISTRY) as connection:
            approvals.decide(connection, vendor, body)

    @router.post("/vendors/{vendor}/withdrawals")
    def withdraw_model(vendor: VendorName, body: api.Withdrawal) -> None:
        with authority.database.write(Lock.REGISTRY) as connection:
            models.withdraw(connection, vendor, body)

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
    def disclose_epoch(epoch: Identifier, paged: bool = False) -> dict[str, Any]:
        return disclosure.disclose(authority, epoch, paged=paged)

    @router.get("/epochs/{epoch}/seeds")
    def list_disclosed_seeds(epoch: Identifier, start: Position) -> api.IssuedSeeds:
        with authority.database.read() as connection:
            if epochs.get(connection, epoch).disclosure_index is None:
                raise ConflictError("the epoch has not been disclosed")
            return api.IssuedSeeds(seeds=seeds.page(connection, epoch, start))

    @router.get("/epochs/{epoch}/seeds/{seed}")
    def decode_seed(epoch: Identifier, seed: SeedHex) -> api.SeedMessage:
        with authority.database.read() as connection:
            return seeds.decode(connection, epoch, seed)

    @router.post("/witnesses")
    def add_witness(body: api.Witness) -> None:
        with authority.database.write(Lock.REGISTRY) as connection:
            witnesses.add(connection, body.verifier_key)

    @router.post("/witnesses/remove")
    def remove_witness(body: api.Witness) -> None:
        with authority.database.write(Lock.REGISTRY) as connection:
            if not witnesses.remove(connection, verifier_key=body.verifier_key):
                raise NotFoundError("no witness has that key")

    @router.get("/submitters")
    def list_submitters() -> list[str]:
        with authority.database.read() as connection:
            return credentials.names(connection, "submitter")

    @router.post("/submitters")
    def add_submitter(body: api.Submitter) -> api.Token:
        """Its earlier token stops working."""
        with authority.database.write(Lock.REGISTRY) as connection:
            credentials.withdraw(connection, "submitter", body.name)
            return credentials.issue(connection, "submitter", body.name)

    @router.post("/submitters/{name}/remove")
    def remove_submitter(name: SubmitterName) -> None:
        with authority.database.write(Lock.REGISTRY) as connection:
            if not credentials.withdraw(connection, "submitter", name):
                raise NotFoundError(f"no submitter is named {name}")

    @router.post("/signing-keys")
    def rotate_signing_key() -> KeySet:
        authority.rotate_signing_key()
        with authority.database.read() as connection:
            return signing_keys.public_keys(connection)

    return router
