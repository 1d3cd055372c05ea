"""Joining a TTP, adding a model, and changing keys."""

import base64
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, Field, ValidationError

from credid.pipeline.errors import CredIDError, InputError, describe_invalid
from credid.pipeline.proofs.keyring import save_keys
from credid.pipeline.proofs.signing import SigningKey, to_base64
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import load_settings
from credid.pipeline.wire.messages import VendorName
from credid.ttp import api
from credid.ttp.client import InviteeClient, VendorClient
from credid.vendor_adapters.identity import Identity, LocalModel

if TYPE_CHECKING:
    from credid.watermark.schemes.engines.marks import Mark

_CODE_PREFIX = "credid-invitation-"
# The paper's 1.5 is enough to guess a seed, but often not to reach a verdict's threshold.
_PARAMS_IN_SERVICE = {"credid": {"delta": 2.5}}


class Invitation(BaseModel):
    """All that a vendor on another host needs. It is a secret, and works once."""

    vendor: VendorName
    token: Annotated[str, Field(repr=False)]
    connection: Annotated[dict[str, dict[str, Any]], Field(repr=False)] = {}
    enrolled: list[api.EnrolledModel] = []
    """The models of a vendor that comes back, which keep their schemes."""

    def code(self) -> str:
        return _CODE_PREFIX + base64.urlsafe_b64encode(self.model_dump_json().encode()).decode().rstrip("=")

    @classmethod
    def from_code(cls, code: str) -> Self:
        # Mail programs wrap long lines, and whatever ran the command may have printed a log before it.
        encoded = "".join(code.split()).rpartition(_CODE_PREFIX)[2]
        try:
            return cls.model_validate_json(base64.urlsafe_b64decode(encoded + "=="))
        except ValueError:
            raise InputError("that is not a whole invitation, as `credid vendor invite` prints it") from None


@dataclass(frozen=True)
class Offer:
    """A model to enrol."""

    source: str
    scheme: str | None = None
    """If None, a model that is enrolled keeps its own, and a new one gets `lanes`."""
    bits: int = api.DEFAULT_BITS
    version: str = "1"
    name: str | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    engine_config: Mapping[str, Any] | None = field(default=None, repr=False)
    """For an engine's own mark: its watermark settings. With no key in them, the TTP draws one."""

    @property
    def leaves_its_key_to_the_ttp(self) -> bool:
        from credid.ttp.bridge import engine_scheme

        engine, config = engine_scheme(self.scheme or ""), self._config
        return engine is not None and not config.get("key_file") and bool(engine.kind_of(config).keys_wanted(config))

    @property
    def _config(self) -> dict[str, Any]:
        return {**(self.engine_config or {}), **self.params}

    def prepare(self, enrolled: Sequence[api.EnrolledModel] = ()) -> tuple[api.ModelRegistration, LocalModel]:
        from credid.watermark import Tokenizer

        source, name = self.source, self.name or self.source
        if (folder := Path(source).expanduser()).exists():
            # Verdicts are public, and a vendor's paths are not.
            source = str(folder.resolve())
            name = self.name or re.sub(r"[^A-Za-z0-9_.+-]", "-", Path(source).name.removesuffix(".gguf"))
        kept = next((one.scheme for one in enrolled if (one.model, one.version) == (name, self.version)), None)
        scheme = self.scheme or kept or self._default_scheme()
        params, engine_key = self._params_and_key(scheme, source)
        tokenizer = Tokenizer.from_pretrained(source)
        try:
            registration = api.ModelRegistration(
                model=name,
                version=self.version,
                scheme=scheme,
                bits=self.bits,
                params=params,
                tokenizer=tokenizer.to_json(),
                engine_key=engine_key,
            )
        except ValidationError as error:
            raise InputError(f"the model cannot be enrolled ({describe_invalid(error)})") from None
        return registration, LocalModel(
            model=name,
            version=self.version,
            source=source,
            tokenizer_fingerprint=tokenizer.outline,
            exact_fingerprint=tokenizer.fingerprint,
        )

    def _params_and_key(self, scheme: str, source: str) -> tuple[dict[str, Any], str | None]:
        from credid.ttp.bridge import ENGINE_SCHEMES, engine_scheme
        from credid.vendor_adapters.engines.own_marks import completed
        from credid.watermark import get_scheme

        engine = engine_scheme(scheme)
        # New settings may mean a new key, which nobody should get without having asked for that scheme.
        if engine and (self.scheme or (self.engine_config is None and not self.params)):
            return engine.split(completed(engine, self._config, source))
        if engine or self.engine_config is not None:
            raise InputError(f"an engine's settings need --scheme to name one of {', '.join(sorted(ENGINE_SCHEMES))}")
        return get_scheme(scheme).resolve_params({**_PARAMS_IN_SERVICE.get(scheme, {}), **self.params}, self.bits), None

    def _default_scheme(self) -> str:
        """Whoever shapes the seed wants one for each reply."""
        return "trellis" if self.bits != api.DEFAULT_BITS or "symbol_bits" in self.params else "lanes"


def _with_model(models: list[LocalModel], new: LocalModel) -> list[LocalModel]:
    return [*(old for old in models if (old.model, old.version) != (new.model, new.version)), new]


def _public(key: SigningKey) -> api.KeyRegistration:
    return api.KeyRegistration(public_key=to_base64(key.public_key))


def enrol(home: Home, invitation: Invitation, offer: Offer) -> Identity:
    registration, local = offer.prepare(invitation.enrolled)
    # A vendor that comes back must still read the marks of its earlier models.
    earlier = Identity.load(home, invitation.vendor).models if invitation.vendor in home.vendor_names() else []
    key = SigningKey.generate()
    with InviteeClient(load_settings(home, given=invitation.connection).ttp, invitation.token) as ttp:
        # First, so that a home that cannot be written to does not use up the invitation.
        home.create()
        save_keys(home, ttp.keys())
        token = ttp.enrol(api.Enrolment(key=_public(key), model=registration)).token
    identity = Identity(
        vendor=invitation.vendor,
        private_key=to_base64(key.private_bytes()),
        token=token,
        models=_with_model(earlier, local),
        connection=invitation.connection,
    )
    identity.save(home)
    return identity


def add_model(home: Home, vendor: str, offer: Offer) -> None:
    from credid.ttp.bridge import ENGINE_SCHEMES

    identity = Identity.load(home, vendor)
    with VendorClient(identity.settings(home).ttp, identity.token) as ttp:
        enrolled = ttp.table().models
        registration, local = offer.prepare(enrolled)
        changed = identity.model_copy(update={"models": _with_model(identity.models, local)})
        schemes = [one.scheme for one in enrolled if (one.model, one.version) == (local.model, local.version)]
        if not schemes:
            changed.save(home)  # first, since an engine's epoch opens at once, and the extractor will look here
        # The engine's defaults must not replace the settings and the key that it runs with.
        keeps_its_key = schemes == [registration.scheme] and offer.engine_config is None and not offer.params
        try:
            if not (registration.scheme in ENGINE_SCHEMES and keeps_its_key):
                ttp.register_model(registration)
        except CredIDError:
            identity.save(home)
            raise
    changed.save(home)


def newest_engine_mark(home: Home, vendor: str) -> "Mark | None":
    """The key and settings of the model that was enrolled last, if its engine marks by itself."""
    from credid.ttp.bridge import ENGINE_SCHEMES
    from credid.vendor_adapters.engines.own_marks import enrolled_marks

    identity = Identity.load(home, vendor)
    local = identity.find_model()
    with VendorClient(identity.settings(home).ttp, identity.token) as ttp:
        table = ttp.table()
    schemes = {one.scheme for one in table.models if (one.model, one.version) == (local.model, local.version)}
    return enrolled_marks(table, local.model, local.version)[-1] if schemes & ENGINE_SCHEMES else None


def rotate_key(home: Home, vendor: str) -> None:
    identity, key = Identity.load(home, vendor), SigningKey.generate()
    with VendorClient(identity.settings(home).ttp, identity.token) as ttp:
        token = ttp.rotate_key(_public(key)).token
    identity.model_copy(update={"private_key": to_base64(key.private_bytes()), "token": token}).save(home)
