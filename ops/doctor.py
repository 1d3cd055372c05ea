"""A vendor's check-up: each link from its credentials to a verdict, with what to do about a broken one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from credid.ops.engine_check import MismatchError, Server, check_reply
from credid.pipeline.client import Client
from credid.pipeline.errors import CredIDError, SettingsError, UnavailableError
from credid.pipeline.proofs.keyring import fetch_keys, read_keys
from credid.pipeline.proofs.signing import SigningKey, from_base64
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import load_settings
from credid.pipeline.wire.topics import Topics
from credid.pipeline.wire.verdicts import Verdict
from credid.ttp.bridge import ENGINE_SCHEMES
from credid.ttp.client import VendorClient
from credid.vendor_adapters.engines.own_marks import enrolled_marks
from credid.vendor_adapters.identity import Identity
from credid.vendor_adapters.vendor import Vendor, require_enrolled_tokenizer
from credid.watermark import Tokenizer, WatermarkError
from credid.watermark.schemes.engines.marks import Mark

Status = Literal["ok", "failed", "skipped"]

_PROMPT = "Write a story. The old lighthouse keeper opened the door and"
# Warm and wide, so that even a model that is sure of itself leaves room for a plain mark.
_SAMPLING = {"tokens": 120, "top_k": 200, "temperature": 1.2, "top_p": 1.0}
_REINVITE = "Ask the operator for a new invitation, and run `credid vendor enrol`."
_RUN_EXTRACTOR = "Keep `credid agent extractor` running, and read its log."
_EVENT_LOST = "Ask the operator whether the recorder runs, and whether the TTP accepts this signing key."


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    detail: str
    fix: str | None = None


class _DiagnosisError(CredIDError):
    """A check knows better than its usual advice."""

    def __init__(self, detail: str, fix: str, status: Status = "failed") -> None:
        super().__init__(detail)
        self.fix, self.status = fix, status


@dataclass(frozen=True)
class _Check:
    name: str
    run: Callable[[], str]
    needs: tuple[str, ...]
    fix: str


class Doctor:
    def __init__(
        self,
        home: Home,
        vendor: str,
        model: str | None = None,
        timeout_s: float = 90,
        engine: Server | str | None = None,
    ) -> None:
        """For a model whose engine marks by itself, `engine` is its server, or a reply from it."""
        self._home, self._vendor, self._model_name, self._timeout_s = home, vendor, model, timeout_s
        self._engine, self._marks = engine, list[Mark]()

    def examine(self) -> Iterator[Finding]:
        """Every check that can be made, whatever else has failed."""
        passed: set[str] = set()
        for check in self._checks():
            if missing := [name for name in check.needs if name not in passed]:
                yield Finding(check.name, "skipped", f"it needs: {', '.join(missing)}")
                continue
            try:
                detail = check.run()
            except _DiagnosisError as error:
                yield Finding(check.name, error.status, str(error), error.fix)
            except MismatchError as error:
                yield Finding(check.name, "failed", str(error), error.fix)
            except (CredIDError, WatermarkError, OSError) as error:
                yield Finding(check.name, "failed", str(error), check.fix)
            else:
                passed.add(check.name)
                yield Finding(check.name, "ok", detail)

    def _checks(self) -> list[_Check]:
        known = ("credentials",)
        return [
            _Check("settings", self._read_settings, (), "Correct or remove that setting."),
            _Check("credentials", self._credentials, ("settings",), f"Check --home and --vendor. Else: {_REINVITE}"),
            _Check("broker", self._broker, known, "Check kafka.bootstrap and kafka.ca, and that the port is open."),
            _Check("ttp", self._ttp, known, "Check ttp.url and ttp.ca, and that the port is open."),
            _Check("enrolment", self._enrolment, ("ttp",), _REINVITE),
            _Check("device", self._device, known, "Set vendor.device to auto, or install torch for that device."),
            _Check("tokenizer", self._tokenizer, known, "Put the enrolled files back, or enrol a new version."),
            _Check(
                "marking",
                self._marking,
                ("broker", "enrolment", "device", "tokenizer"),
                "Check the model's files, vendor.dtype, and that the vendor may write to the generations topic.",
            ),
            _Check("audit", self._audit, ("marking",), "Ask the operator whether the dispatcher and the voter run."),
        ]

    def _read_settings(self) -> str:
        load_settings(self._home)
        return f"read from {self._home.path} and the environment"

    def _credentials(self) -> str:
        self._identity = Identity.load(self._home, self._vendor)
        self._settings = self._identity.settings(self._home)
        file = self._home.vendor_file(self._vendor)
        try:
            key = SigningKey(from_base64(self._identity.private_key))
        except (CredIDError, ValueError):
            raise SettingsError(f"the signing key in {file} is damaged") from None
        if file.stat().st_mode & 0o007:
            raise _DiagnosisError(f"every user of this machine may read {file}", "Run `chmod 600` on it.")
        try:
            self._model = self._identity.find_model(self._model_name)
        except SettingsError as error:
            raise _DiagnosisError(str(error), "Name one of those, or run `credid vendor add-model`.") from None
        return f"{self._vendor} signs with key {key.key_id}"

    def _broker(self) -> str:
        kafka = self._settings.kafka
        topic = Topics(kafka.prefix).extract(self._vendor)
        brokers.new_reader(kafka, topic, from_start=False).close()
        return f"{topic} can be read at {kafka.bootstrap}"

    def _ttp(self) -> str:
        ttp, keys_file = self._settings.ttp, self._home.keys_file
        offered = fetch_keys(ttp).by_id()
        if keys_file.exists() and not offered.keys() & read_keys(keys_file).keys():
            detail = f"the TTP at {ttp.url} has none of the keys in {keys_file}, so it is another installation"
            raise _DiagnosisError(detail, f"Check ttp.url. If the TTP was set up anew: {_REINVITE}")
        return f"{ttp.url} answers"

    def _enrolment(self) -> str:
        with VendorClient(self._settings.ttp, self._identity.token) as ttp:
            table = ttp.table()
        ours = (self._model.model, self._model.version, self._model.tokenizer_fingerprint)
        for theirs in table.models:
            if (theirs.model, theirs.version, theirs.tokenizer_fingerprint) == ours:
                if theirs.withdrawn:
                    raise _DiagnosisError("the operator has withdrawn it", "Mend it, and enrol it as a new version.")
                if theirs.scheme in ENGINE_SCHEMES:
                    self._marks = enrolled_marks(table, theirs.model, theirs.version)
                seeds = "" if theirs.scheme == "lanes" or self._marks else f", {theirs.bits} bits"
                return f"{theirs.model} version {theirs.version}: {theirs.scheme}{seeds}"
        detail = f"the TTP does not know {self._model.model} version {self._model.version} with this tokenizer"
        raise _DiagnosisError(detail, "Run `credid vendor add-model`.")

    def _device(self) -> str:
        from credid.vendor_adapters.engines.transformers.models import (
            resolve_device,  # loads torch, which the first findings need not await
        )

        return f"{resolve_device(self._settings.vendor.device)}, {self._settings.vendor.dtype}"

    def _tokenizer(self) -> str:
        model, self._reader = self._model, Tokenizer.from_pretrained(self._model.source)
        require_enrolled_tokenizer(self._reader, model.tokenizer_fingerprint, model.model, model.exact_fingerprint)
        return f"that of {model.source} is the enrolled one"

    def _marking(self) -> str:
        if self._marks:
            return self._marking_by_the_engine()
        if self._engine is not None:
            detail = f"{self._model.model} is not enrolled with an engine's own mark"
            raise _DiagnosisError(detail, "Leave out --server and --reply, or name another model with --model.")
        from credid.vendor_adapters.writer import Writer

        model = self._model
        with Vendor(self._vendor, model=model.model, version=model.version, home=self._home, seeds_ahead=0) as vendor:
            (self._reply,) = Writer(vendor).write([_PROMPT], **_SAMPLING)  # type: ignore[arg-type]
        self._text = self._reply.text
        return f"generation {self._reply.generation_id}, and the broker has its event"

    def _marking_by_the_engine(self) -> str:
        if (engine := self._engine) is None:
            fix = "Name its server with --server URL, or give a reply of its own with --reply FILE."
            raise _DiagnosisError("this model's engine marks by itself", fix, "skipped")
        try:
            self._text = engine if isinstance(engine, str) else engine.reply(self._model.source, self._timeout_s)
        except UnavailableError as error:
            raise _DiagnosisError(str(error), "Check --server and --api-key, or allow a longer --timeout.") from None
        return check_reply(self._text, self._reader, self._marks)

    def _audit(self) -> str:
        verdict = self._submit()
        vote = next((vote.status for vote in verdict.votes if vote.vendor == self._vendor), "not asked")
        if vote != "match":
            fix = "Ask the operator about this vendor's standing." if vote == "not asked" else _RUN_EXTRACTOR
            raise _DiagnosisError(f"the vendor's vote on its own text is: {vote}", fix)
        ours = [one for one in verdict.attributions if one.vendor == self._vendor]
        if not ours:
            detail = f"the verdict is {verdict.outcome}, and does not name the vendor"
            raise _DiagnosisError(detail, "Ask the operator about this vendor's standing, and audit.threshold.")
        if self._marks:
            return f"{verdict.outcome} to {ours[0].model}, {ours[0].assurance}, log10 p {ours[0].log10_p:.1f}"
        found = next((one for one in ours if one.generation_id == self._reply.generation_id), None)
        if not (found and found.verbatim):
            raise _DiagnosisError("the TTP has no event for the text", _EVENT_LOST)
        return f"{verdict.outcome} to that generation, verbatim, log10 p {found.log10_p:.1f}"

    def _submit(self) -> Verdict:
        """At the vendor's addresses, as the home's own Kafka user: a vendor's user may not submit texts."""
        kafka, own = self._settings.kafka, load_settings(self._home).kafka
        if kafka.has_credentials and own.username in ("", kafka.username):
            fix = f"To check this too, set a submitter's kafka.username and password in {self._home.settings_file}."
            raise _DiagnosisError("a vendor's Kafka user may not submit texts", fix, "skipped")
        submitter = kafka.model_copy(update={"username": own.username, "password": own.password})
        with Client(self._home, settings=self._settings.model_copy(update={"kafka": submitter})) as client:
            try:
                return client.audit(self._text, timeout_s=self._timeout_s)
            except UnavailableError as error:
                if error.__cause__:
                    raise _DiagnosisError(str(error), "Check the submitter's Kafka user and password.") from None
                fix = f"{_RUN_EXTRACTOR} If it runs, ask the operator about the dispatcher and the voter."
                raise _DiagnosisError(f"no verdict came in {self._timeout_s:g} s", fix) from None
