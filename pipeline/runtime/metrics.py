"""What every long-running process serves: `/metrics`, `/healthz` and `/readyz`."""

import logging
import threading
from collections.abc import Callable, Iterable
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, make_server

from prometheus_client import Gauge, disable_created_metrics, make_wsgi_app
from prometheus_client.exposition import ThreadingWSGIServer

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.settings import MetricsSettings

logger = logging.getLogger(__name__)

EVIDENCE_BUCKETS = (1, 2, 5, 10, 15, 23, 35, 50, 100, 200)  # nats; a verdict takes about 23
READY = Gauge("credid_ready", "1 while the process can do its work.", ["role", "vendor"])


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, *_: Any) -> None:
        """Scrapes are not news."""


def serve_monitoring(metrics: MetricsSettings, role: str, is_ready: Callable[[], bool], vendor: str = "") -> None:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    READY.labels(role, vendor).set_function(lambda: float(is_ready()))
    exporter = make_wsgi_app()

    def route(environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        match environ["PATH_INFO"]:
            case "/metrics" | "/":
                return list(exporter(environ, start_response))
            case "/healthz":
                status = "200 OK"
            case "/readyz":
                status = "200 OK" if is_ready() else "503 Service Unavailable"
            case _:
                status = "404 Not Found"
        start_response(status, [("Content-Type", "text/plain")])
        return [f"{status}\n".encode()]

    try:
        server = make_server(metrics.host, metrics.port, route, ThreadingWSGIServer, _QuietHandler)
    except OSError as error:
        raise SettingsError(f"cannot serve metrics on {metrics.host}:{metrics.port}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, name="monitoring", daemon=True).start()
    logger.info("metrics at http://%s:%d/metrics", metrics.host, server.server_port)
