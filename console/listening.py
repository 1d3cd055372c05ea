"""Where the console listens, and on what terms."""

import socket

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.ports import local_url
from credid.pipeline.runtime.settings import ConsoleSettings
from credid.pipeline.runtime.tls import check_exposure


def listen(console: ConsoleSettings) -> socket.socket:
    check_exposure(console.host, console.tls_cert, console.tls_key, console.behind_proxy, section="console")
    family = socket.AF_INET6 if ":" in console.host else socket.AF_INET
    try:
        return socket.create_server((console.host, console.port), family=family)
    except OSError as error:
        raise SettingsError(f"the console cannot listen on {console.host}:{console.port}: {error.strerror}") from None


def address(console: ConsoleSettings, port: int) -> str:
    """The URL for a browser on the same machine."""
    return local_url(console.host, port, tls=bool(console.tls_cert)) + "/"
