"""TLS, for clients and servers."""

import ipaddress
import ssl
from pathlib import Path

from credid.pipeline.errors import SettingsError


def ca_pem(ca: str) -> str:
    """The PEM text of a `ca` setting, which is that text or a file's name."""
    if not ca or "-----BEGIN" in ca:
        return ca
    try:
        return Path(ca).expanduser().read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise SettingsError(f"the CA file {ca} cannot be read as PEM: {error}") from None


def client_context(ca: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cadata=ca_pem(ca) or None)
    except (ssl.SSLError, TypeError):
        raise SettingsError("the CA setting holds no PEM certificate") from None


def context_with_system(ca: str) -> ssl.SSLContext:
    """For a cluster's side services, whose certificates may be its own authority's or a public one's."""
    context = client_context(ca)
    context.load_default_certs()
    return context


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_exposure(host: str, cert: Path | None, key: Path | None, behind_proxy: bool, *, section: str | None) -> None:
    """Refuse to serve beyond loopback in the clear. Without a `section` of the settings, the errors name flags."""
    cert_name, key_name, proxy_name = (
        f"{section}.{name}" if section else f"--{name.replace('_', '-')}"
        for name in ("tls_cert", "tls_key", "behind_proxy")
    )
    if bool(cert) != bool(key):
        raise SettingsError(f"{cert_name} and {key_name} go together")
    if cert:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key)
        except OSError as error:
            raise SettingsError(f"{cert_name} and {key_name} cannot be loaded as PEM: {error}") from None
    elif not (is_loopback(host) or behind_proxy):
        raise SettingsError(
            f"it will not listen on {host} without TLS, as secrets would travel in the clear. "
            f"Give {cert_name} and {key_name}, or {proxy_name} if a proxy provides TLS."
        )
