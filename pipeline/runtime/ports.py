"""Ports and addresses for the local stack."""

import random
import socket

LOOPBACK = "127.0.0.1"

# Below the range of outgoing connections, which could otherwise take a port while its process restarts.
_RANGE = range(20_000, 32_000)
_handed_out: set[int] = set()


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def free_port(preferred: int | None = None) -> int:
    port = preferred
    while port is None or not _is_free(port):
        port = random.SystemRandom().choice([candidate for candidate in _RANGE if candidate not in _handed_out])
    _handed_out.add(port)
    return port


def is_listening(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), timeout=1).close()
    except OSError:
        return False
    return True


def local_url(host: str, port: int, *, tls: bool) -> str:
    """Where this machine reaches a server that listens on `host`."""
    # Our servers on "::" take IPv6 only.
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
