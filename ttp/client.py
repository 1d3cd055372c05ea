"""Clients of the TTP, one for each role. Calls raise `UnavailableError` if trying again may help."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, TypeAdapter

from credid.pipeline.errors import SettingsError, VerificationError
from credid.pipeline.proofs.cosignatures import Testimony
from credid.pipeline.proofs.keyring import KeySet
from credid.pipeline.proofs.signing import from_base64, to_base64
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import TTPSettings
from credid.pipeline.runtime.web import Connection
from credid.ttp import api

Answer = TypeVar("Answer", bound=BaseModel)


def read_token(home: Home, ttp: TTPSettings, role: str) -> str:
    if token := getattr(ttp, f"{role}_token").get_secret_value():
        return str(token)
    try:
        return home.token_file(role).read_text(encoding="utf-8-sig").strip()
    except FileNotFoundError:
        raise SettingsError(
            f"there is no {role} token at {home.token_file(role)}, and ttp.{role}_token is not set. "
            f"`credid ttp token {role} NAME` makes one."
        ) from None


class PublicClient:
    """Needs no token. Its answers are unverified."""

    def __init__(self, ttp: TTPSettings, token: str = "", timeout_s: float = 60) -> None:
        self._connection = Connection(ttp, token, timeout_s)

    def keys(self) -> KeySet:
        return self._get("/v1/keys", KeySet)

    def checkpoint(self) -> str:
        return self._get("/v1/log/checkpoint", api.SignedCheckpoint).checkpoint

    def consistency(self, old_size: int, size: int) -> list[bytes]:
        proof = self._get("/v1/log/consistency", api.Proof, old_size=old_size, size=size).proof
        return [from_base64(node) for node in proof]

    def entries(self, start: int, end: int) -> list[str]:
        """May return fewer than asked for."""
        return self._get("/v1/log/entries", api.LogEntries, start=start, end=end).entries

    def coverage(self) -> api.Coverage:
        return self._get("/v1/coverage", api.Coverage)

    def witnesses(self) -> list[api.WitnessInfo]:
        return TypeAdapter(list[api.WitnessInfo]).validate_json(self._connection.call("GET", "/v1/log/witnesses"))

    def cosignatures(self, old_size: int) -> list[Testimony]:
        answer = self._connection.call("GET", "/v1/log/cosignatures", old_size=old_size)
        return TypeAdapter(list[Testimony]).validate_json(answer)

    def add_cosignature(self, note: str) -> None:
        self._post("/v1/log/cosignatures", api.Cosigned(checkpoint=note))

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _get(self, path: str, answer: type[Answer], **query: Any) -> Answer:
        return answer.model_validate_json(self._connection.call("GET", path, **query))

    def _post(self, path: str, body: BaseModel | None = None) -> bytes:
        return self._connection.call("POST", path, body.model_dump_json() if body else None)


class InviteeClient(PublicClient):
    def enrol(self, enrolment: api.Enrolment) -> api.Token:
        return api.Token.model_validate_json(self._post("/v1/invitee/enrolment", enrolment))


class SubmitterClient(PublicClient):
    def name(self) -> str:
        return self._get("/v1/submitter/self", api.Submitter).name


class VendorClient(PublicClient):
    def add_witness(self, verifier_key: str) -> None:
        self._post("/v1/vendor/witness", api.Witness(verifier_key=verifier_key))

    def register_model(self, registration: api.ModelRegistration) -> None:
        self._post("/v1/vendor/models", registration)

    def rotate_key(self, key: api.KeyRegistration) -> api.Token:
        return api.Token.model_validate_json(self._post("/v1/vendor/keys", key))

    def seeds(self, model: str, version: str = "1", count: int = 1) -> api.SeedGrant:
        request = api.SeedRequest(model=model, version=version, count=count)
        return api.SeedGrant.model_validate_json(self._post("/v1/vendor/seeds", request))

    def table(self) -> api.SeedTable:
        return self._get("/v1/vendor/table", api.SeedTable)


class PublisherClient(PublicClient):
    """For the roles that put verdicts on their topic."""

    role: ClassVar[str]

    def confirm_published(self, tickets: list[str]) -> None:
        self._post(f"/v1/{self.role}/published", api.Tickets(tickets=tickets))


class CheckerClient(PublisherClient):
    role = "checker"

    def table(self) -> api.CheckerTable:
        return self._get("/v1/checker/table", api.CheckerTable)

    def tokenizer(self, fingerprint: str) -> str:
        return self._get(f"/v1/checker/tokenizers/{fingerprint}", api.SerialisedTokenizer).serialised

    def announce(self, checker: str) -> None:
        self._post("/v1/checker/presence", api.Presence(checker=checker))

    def hand_in_checks(self, results: list[api.CheckedJob]) -> list[api.Outgoing]:
        answer = self._post("/v1/checker/checks", api.CheckedJobs(results=results))
        return api.Outbox.model_validate_json(answer).verdicts


class AgentClient(PublisherClient):
    role = "agent"

    def open_audits(self, intake: api.Intake) -> api.Dispatch:
        return api.Dispatch.model_validate_json(self._post("/v1/agent/audits", intake))

    def confirm_dispatched(self, tickets: list[str]) -> None:
        self._post("/v1/agent/dispatched", api.Tickets(tickets=tickets))

    def hand_in_reports(self, records: Sequence[bytes]) -> list[api.Outgoing]:
        return api.Outbox.model_validate_json(self._post("/v1/agent/reports", _encoded(records))).verdicts

    def hand_in_events(self, records: Sequence[bytes], appended_at: Sequence[float | None] = ()) -> None:
        self._post("/v1/agent/events", _encoded(records).model_copy(update={"appended_at": list(appended_at)}))

    def note_recorded(self, heartbeat: api.RecorderHeartbeat) -> None:
        self._post("/v1/agent/recorded", heartbeat)

    def horizon_s(self) -> float:
        return self._get("/v1/agent/horizon", api.Horizon).age_s

    def sweep(self, heartbeat: api.Heartbeat) -> list[api.Outgoing]:
        return api.Outbox.model_validate_json(self._post("/v1/agent/sweep", heartbeat)).verdicts


def _encoded(records: Sequence[bytes]) -> api.Records:
    return api.Records(records=[to_base64(record) for record in records])


class OperatorClient(PublicClient):
    def invite(self, vendor: str) -> api.Token:
        return api.Token.model_validate_json(self._post("/v1/operator/invitations", api.Invitation(vendor=vendor)))

    def vendors(self) -> list[api.VendorInfo]:
        return TypeAdapter(list[api.VendorInfo]).validate_json(self._connection.call("GET", "/v1/operator/vendors"))

    def revoke(self, vendor: str, exposed_since: datetime | None = None) -> None:
        self._post(f"/v1/operator/vendors/{vendor}/revoke", api.Revocation(exposed_since=exposed_since))

    def approve(self, vendor: str, scheme: str, *, approved: bool = True) -> None:
        self._post(f"/v1/operator/vendors/{vendor}/approvals", api.Approval(scheme=scheme, approved=approved))

    def withdraw(self, vendor: str, model: str, version: str = "1", *, withdrawn: bool = True) -> None:
        withdrawal = api.Withdrawal(model=model, version=version, withdrawn=withdrawn)
        self._post(f"/v1/operator/vendors/{vendor}/withdrawals", withdrawal)

    def retire(self, vendor: str) -> None:
        self._post(f"/v1/operator/vendors/{vendor}/retire")

    def restore(self, vendor: str) -> None:
        self._post(f"/v1/operator/vendors/{vendor}/restore")

    def epochs(self) -> list[api.EpochInfo]:
        return TypeAdapter(list[api.EpochInfo]).validate_json(self._connection.call("GET", "/v1/operator/epochs"))

    def close_epoch(self, epoch: str) -> None:
        self._post(f"/v1/operator/epochs/{epoch}/close")

    def disclose_epoch(self, epoch: str) -> dict[str, Any]:
        bundle: dict[str, Any] = json.loads(self._post(f"/v1/operator/epochs/{epoch}/disclose"))
        return bundle

    def bundle_file(self, epoch: str) -> Iterator[bytes]:
        """Disclose the epoch, and give its bundle's file in pieces, however many seeds it has."""
        head = self._connection.call("POST", f"/v1/operator/epochs/{epoch}/disclose", paged=True)
        yield head + b"\n"
        start, count = 0, json.loads(head).get("following", {}).get("count", 0)
        while start < count:
            seeds = self._get(f"/v1/operator/epochs/{epoch}/seeds", api.IssuedSeeds, start=start).seeds
            if not seeds:
                raise VerificationError(f"the TTP withholds seed {start:,} of {count:,}")
            yield b"".join(map(api.seed_line, seeds))
            start += len(seeds)

    def add_witness(self, verifier_key: str) -> None:
        self._post("/v1/operator/witnesses", api.Witness(verifier_key=verifier_key))

    def remove_witness(self, verifier_key: str) -> None:
        self._post("/v1/operator/witnesses/remove", api.Witness(verifier_key=verifier_key))

    def submitters(self) -> list[str]:
        return TypeAdapter(list[str]).validate_json(self._connection.call("GET", "/v1/operator/submitters"))

    def add_submitter(self, name: str) -> api.Token:
        return api.Token.model_validate_json(self._post("/v1/operator/submitters", api.Submitter(name=name)))

    def remove_submitter(self, name: str) -> None:
        self._post(f"/v1/operator/submitters/{name}/remove")

    def decode_seed(self, epoch: str, seed: int) -> api.SeedMessage:
        return self._get(f"/v1/operator/epochs/{epoch}/seeds/{seed:x}", api.SeedMessage)

    def rotate_signing_key(self) -> KeySet:
        return KeySet.model_validate_json(self._post("/v1/operator/signing-keys"))
