"""Runs the server until a signal stops it."""

import signal
import socket
import sys
import threading
from collections.abc import Callable

import uvicorn

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.metrics import serve_monitoring
from credid.vendor_adapters.engines.transformers.models import LoadedModel, load_model
from credid.vendor_adapters.serving.api.requests import Request
from credid.vendor_adapters.serving.app import create_app
from credid.vendor_adapters.serving.decoding.engine import Engine
from credid.vendor_adapters.serving.options import Limits, Listener
from credid.vendor_adapters.serving.prompts.plans import Plan
from credid.vendor_adapters.vendor import Vendor

_GRACE_S = 20


def _listen(listener: Listener) -> socket.socket:
    family = socket.AF_INET6 if ":" in listener.host else socket.AF_INET
    try:
        return socket.create_server((listener.host, listener.port), family=family)
    except OSError as error:
        raise SettingsError(f"cannot listen on {listener.host}:{listener.port}: {error.strerror}") from None


def _try_out(vendor: Vendor, loaded: LoadedModel, limits: Limits) -> None:
    """Two prompts of different lengths, as a batch has. What they bring is dropped."""
    prompts = [loaded.hf_tokenizer.encode(text) for text in ("Hello", "Hello to you")]
    plan = Plan(Request(model=vendor.model.model), prompts, max_tokens=3, stops=[], continues_prompt=False)
    Engine(loaded, limits.max_batch).submit(plan, vendor.begin() * 2, lambda _: None, threading.Event()).result()


def serve(
    vendor: Vendor, listener: Listener, limits: Limits, chat_template: str | None, on_ready: Callable[[str], None]
) -> None:
    listener.check()
    # uvicorn raises the signal again once it has stopped, which would lose the last generation events.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    with _listen(listener) as door:
        loaded = load_model(vendor.model.source, vendor.settings.vendor.device, vendor.settings.vendor.dtype)
        app = create_app(vendor, loaded, limits, listener.api_keys, chat_template)
        # A model that cannot be marked must fail now, not after it has streamed. This also fills the pool of seeds.
        _try_out(vendor, loaded, limits)
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            ws="none",
            timeout_graceful_shutdown=_GRACE_S,
            ssl_certfile=listener.tls_cert,
            ssl_keyfile=listener.tls_key,
        )
        server = uvicorn.Server(config)
        serve_monitoring(vendor.settings.metrics, "serve", lambda: server.started, vendor.name)
        host = f"[{listener.host}]" if ":" in listener.host else listener.host
        on_ready(f"{'https' if listener.tls_cert else 'http'}://{host}:{door.getsockname()[1]}/v1")
        server.run([door])
