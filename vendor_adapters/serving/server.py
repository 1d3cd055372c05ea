"""Runs the server until a signal stops it."""

import logging
import signal
import socket
import sys
import threading
from collections.abc import Callable
from dataclasses import replace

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

logger = logging.getLogger(__name__)

_GRACE_S = 20


def _listen(listener: Listener) -> socket.socket:
    family = socket.AF_INET6 if ":" in listener.host else socket.AF_INET
    try:
        return socket.create_server((listener.host, listener.port), family=family)
    except OSError as error:
        raise SettingsError(f"cannot listen on {listener.host}:{listener.port}: {error.strerror}") from None


def tried_out(vendor: Vendor, loaded: LoadedModel, limits: Limits) -> Limits:
    """A model that cannot be marked must fail now, not after it has streamed. One that fails in a batch takes turns."""
    prompts = [loaded.hf_tokenizer.encode(text) for text in ("Hello", "Hello to you")]
    plan = Plan(Request(model=vendor.model.model, min_tokens=3), prompts, 3, stops=[], continues_prompt=False)
    # One seed will do, as the replies are dropped. Taking it also fills the pool.
    engine, generations = Engine(loaded, limits.max_batch), vendor.begin() * 2
    error = engine.submit(plan, generations, lambda _: None, threading.Event()).exception()
    if error and engine.is_batching:
        logger.warning("the model failed in a batch, so requests take turns", exc_info=error)
        return tried_out(vendor, loaded, replace(limits, max_batch=1))
    if error:
        raise error
    return limits


def serve(
    vendor: Vendor, listener: Listener, limits: Limits, chat_template: str | None, on_ready: Callable[[str], None]
) -> None:
    listener.check()
    # uvicorn raises the signal again once it has stopped, which would lose the last generation events.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    with _listen(listener) as door:
        loaded = load_model(vendor.model.source, vendor.settings.vendor.device, vendor.settings.vendor.dtype)
        app = create_app(vendor, loaded, tried_out(vendor, loaded, limits), listener.api_keys, chat_template)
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
