"""The console of a local stack."""

from dataclasses import replace

from credid.console.listening import address
from credid.console.tokens import home_token
from credid.ops.local.processes import Process, credid_process
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import ConsoleSettings
from credid.pipeline.runtime.tls import is_loopback


def console_process(home: Home, console: ConsoleSettings, port: int) -> Process:
    # Samples spend a vendor's seeds and carry its mark, so they are only for whoever sits at this machine.
    is_private = is_loopback(console.host) and not console.behind_proxy
    process = credid_process(home, "console", ["console", *(["--samples"] if is_private else [])])
    # A browser keeps the fragment to itself. Tokens that the operator chose are never shown.
    fragment = "" if console.tokens.get_secret_value() else f"#token={home_token(home)}"
    return replace(
        process,
        environment={**process.environment, "CREDID_CONSOLE__PORT": str(port)},
        page_url=address(console, port) + fragment,
    )
