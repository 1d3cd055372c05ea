"""A vendor's credentials: one private file in its home. The signing key is made there and never leaves."""

import threading
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from credid.pipeline.errors import InputError, SettingsError, describe_invalid
from credid.pipeline.proofs.signing import ALGORITHM, SigningKey, from_base64
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.settings import Settings, load_settings
from credid.pipeline.wire.messages import VendorName
from credid.ttp.client import VendorClient


def checked_name(vendor: str, what: str = "vendor") -> str:
    try:
        return str(TypeAdapter(VendorName).validate_python(vendor))
    except ValidationError:
        raise InputError(
            f"{vendor[:60]!r} cannot name a {what}: use up to 40 lower-case letters, digits and dashes, a letter first"
        ) from None


class LocalModel(BaseModel):
    model: str
    version: str
    source: str
    """A folder, a GGUF file, or a name on the Hugging Face hub."""
    tokenizer_fingerprint: str
    """Its tokenizer's outline."""
    exact_fingerprint: str | None = None


class Identity(BaseModel):
    vendor: VendorName
    alg: str = ALGORITHM
    private_key: Annotated[str, Field(repr=False)]
    token: Annotated[str, Field(repr=False)]
    models: list[LocalModel]
    """In the order of enrolment."""
    connection: Annotated[dict[str, dict[str, Any]], Field(repr=False)] = {}
    """Settings that came with the invitation."""

    @classmethod
    def load(cls, home: Home, vendor: str) -> Self:
        path = home.vendor_file(checked_name(vendor))
        try:
            return cls.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
        except FileNotFoundError:
            known = ", ".join(home.vendor_names()) or "none"
            raise SettingsError(f"no vendor named {vendor} is enrolled in {home.path} (there are: {known})") from None
        except ValidationError as error:
            raise SettingsError(f"{path} is not a vendor's credentials ({describe_invalid(error)})") from None

    def save(self, home: Home) -> None:
        write_private(home.vendor_file(self.vendor), self.model_dump_json(indent=2) + "\n")

    def settings(self, home: Home) -> Settings:
        return load_settings(home, given=self.connection)

    def find_model(self, model: str | None = None, version: str | None = None) -> LocalModel:
        """The newest that fits."""
        for local in reversed(self.models):
            if model in (None, local.model, local.source) and version in (None, local.version):
                return local
        known = ", ".join(f"{local.model} version {local.version}" for local in self.models)
        raise SettingsError(
            f"{self.vendor} has not enrolled {model or 'a model'} in that version here. It has: {known}"
        )


class Account:
    """A vendor's key and its line to the TTP. It follows the file, so a rotation needs no restart."""

    def __init__(self, home: Home, vendor: str) -> None:
        self.home, self.name = home, vendor
        self.settings = Identity.load(home, vendor).settings(home)
        self._lock = threading.Lock()
        self._stamp: tuple[int, int] | None = None
        self._refresh()

    @property
    def identity(self) -> Identity:
        self._refresh()
        return self._identity

    @property
    def key(self) -> SigningKey:
        self._refresh()
        return self._key

    @property
    def ttp(self) -> VendorClient:
        self._refresh()
        return self._ttp

    def close(self) -> None:
        self._ttp.close()

    def _refresh(self) -> None:
        with self._lock:
            status = self.home.vendor_file(self.name).stat()
            if (stamp := (status.st_ino, status.st_mtime_ns)) != self._stamp:
                self._identity = Identity.load(self.home, self.name)
                self._key = SigningKey(from_base64(self._identity.private_key))
                self._ttp = VendorClient(self.settings.ttp, self._identity.token, timeout_s=20)
                self._stamp = stamp
