"""The errors that CredID raises on purpose. Their messages are written for people."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class CredIDError(Exception):
    """Base of every expected failure."""


class SettingsError(CredIDError):
    """A setting or credential is missing or wrong."""


class InputError(CredIDError):
    """A file, record or argument cannot be used as it is."""


class UnavailableError(CredIDError):
    """The broker, the TTP or its database did not answer. Trying again may work."""


class TooLargeError(CredIDError):
    """The broker, or a proxy before the TTP, will never take this much at once."""


class VerificationError(CredIDError):
    """A signature, proof or digest does not hold."""


def describe_invalid(error: ValidationError) -> str:
    """Name the faulty fields without their values, which may be secrets or suspect text."""
    faults = (f"{'.'.join(map(str, item['loc'])) or 'value'}: {item['msg']}" for item in error.errors()[:5])
    return "; ".join(faults)
