"""Runs one replica of the TTP."""

import uvicorn
from prometheus_client import REGISTRY
from sqlalchemy import select

from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime import memory, tls
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.metrics import serve_monitoring
from credid.pipeline.runtime.settings import Settings
from credid.ttp.authority import Authority
from credid.ttp.service.app import create_app
from credid.ttp.service.gauges import StateCollector
from credid.ttp.warm_up import warm_up


def serve(home: Home, settings: Settings) -> None:
    ttp = settings.ttp
    tls.check_exposure(ttp.host, ttp.tls_cert, ttp.tls_key, ttp.behind_proxy, section="ttp")
    memory.share_one_heap()
    authority = Authority(home, settings)
    config = uvicorn.Config(
        create_app(authority),
        host=ttp.host,
        port=ttp.port,
        ssl_certfile=ttp.tls_cert,
        ssl_keyfile=ttp.tls_key,
        proxy_headers=ttp.behind_proxy,
        forwarded_allow_ips=ttp.trusted_proxies,
        log_config=None,
        access_log=False,
        ws="none",
        # Longer than httpx keeps a connection, so that a client never writes to one that we are closing.
        timeout_keep_alive=30,
        timeout_graceful_shutdown=5,
    )
    server = uvicorn.Server(config)

    def is_ready() -> bool:
        try:
            with authority.database.read() as connection:
                return server.started and connection.scalar(select(1)) == 1
        except UnavailableError:
            return False

    REGISTRY.register(StateCollector(authority))
    serve_monitoring(settings.metrics, "ttp", is_ready)
    warm_up()
    memory.spare_start_up_objects()
    memory.return_freed_memory()
    server.run()
