"""Runs the console."""

import logging
import threading
from collections.abc import Callable
from functools import partial

import uvicorn
from starlette.types import ASGIApp

from credid.console.app import create_app
from credid.console.archive import Archive
from credid.console.audit_routes import audit_routes
from credid.console.desk.batch_routes import batch_routes
from credid.console.desk.coverage_routes import coverage_routes
from credid.console.desk.file_routes import file_routes
from credid.console.desk.history import History
from credid.console.follower import Follower
from credid.console.gate import Gate
from credid.console.listening import address, listen
from credid.console.page_routes import page_routes
from credid.console.receipts import Receipts
from credid.console.samples import SampleWriter
from credid.console.tokens import NamedSubmitters, accepted_tokens
from credid.pipeline.client import Client
from credid.pipeline.errors import SettingsError
from credid.pipeline.proofs.keyring import Keyring
from credid.pipeline.proofs.verifier import verify_verdict
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.metrics import serve_monitoring
from credid.pipeline.runtime.settings import Settings
from credid.pipeline.runtime.tls import is_loopback
from credid.pipeline.wire.verdicts import Verdict

logger = logging.getLogger(__name__)

_CONNECTIONS = 512


def assemble(
    home: Home,
    settings: Settings,
    verify: Callable[[bytes], Verdict],
    client: Client,
    follower: Follower,
    archive: Archive,
    *,
    samples: bool,
) -> ASGIApp:
    console, pending_for_s = settings.console, settings.audit.max_wait_s
    gate = Gate(accepted_tokens(home, console), console.requests_per_minute, NamedSubmitters(settings.ttp).holder_of)
    receipts = Receipts(home.path / "console" / "receipts.db")
    history = History(home.path / "console" / "history.db", console.history_days)
    routers = (
        audit_routes(client, follower, archive, receipts, pending_for_s=pending_for_s, history=history),
        page_routes(follower, archive, SampleWriter(home) if samples else None, console.requests_per_minute),
        batch_routes(client, follower, archive, receipts, history, charge=gate.charge, pending_for_s=pending_for_s),
        file_routes(verify, settings.ttp),
        coverage_routes(settings.ttp),
    )
    return create_app(routers, gate, loopback_only=is_loopback(console.host) and not console.behind_proxy)


def serve(home: Home, settings: Settings, *, samples: bool) -> None:
    console = settings.console
    listener = listen(console)
    if not (settings.ttp.url or home.keys_file.exists()):
        raise SettingsError(
            f"the console cannot verify verdicts: set ttp.url, or put the TTP's keys in {home.keys_file}"
        )
    keyring = Keyring(home, settings.ttp)

    def verify(value: bytes) -> Verdict:
        return keyring.check(partial(verify_verdict, value))

    archive = Archive(verify)
    follower = Follower(settings.kafka, archive)
    app = assemble(home, settings, verify, Client(home, settings=settings), follower, archive, samples=samples)
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            lifespan="off",
            ws="none",
            limit_concurrency=_CONNECTIONS,
            timeout_graceful_shutdown=1,
            proxy_headers=console.behind_proxy,
            forwarded_allow_ips=console.trusted_proxies,
            ssl_certfile=console.tls_cert,
            ssl_keyfile=console.tls_key,
            access_log=False,  # paths and queries hold ids and file names
            log_config=None,
        )
    )
    faults: list[Exception] = []

    def follow() -> None:
        try:
            follower.run()
        except Exception as fault:
            # A console that has stopped reading would call every audit pending, for ever.
            faults.append(fault)
            server.should_exit = True

    serve_monitoring(settings.metrics, "console", lambda: server.started and follower.is_ready())
    threading.Thread(target=follow, name="verdicts", daemon=True).start()
    logger.info("the console is at %s", address(console, listener.getsockname()[1]))
    server.run([listener])
    if faults:
        raise faults[0]
