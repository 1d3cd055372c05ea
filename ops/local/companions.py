"""What `credid up` runs for people to look at."""

import json
import shutil
from contextlib import suppress

from credid.ops.local.console import console_process
from credid.ops.local.processes import Process
from credid.ops.local.status import Status
from credid.ops.monitoring.grafana_server import find_grafana, grafana_process
from credid.ops.monitoring.prometheus import prometheus_process, write_targets
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.ports import free_port
from credid.pipeline.runtime.settings import Settings


def _usual_port(home: Home, page: str) -> int:
    """The same from run to run if it is free, so that bookmarks and open tabs keep working."""
    file = home.path / "pages.json"
    ports: dict[str, int] = {}
    with suppress(FileNotFoundError, ValueError):
        ports = json.loads(file.read_text())
    ports[page] = free_port(ports.get(page))
    write_private(file, json.dumps(ports))
    return ports[page]


def processes(home: Home, settings: Settings) -> list[Process]:
    """Called once, when the TTP and the topics are ready."""
    companions: list[Process] = []
    if settings.stack.console:
        chosen_port = settings.console.port if "port" in settings.console.model_fields_set else 0
        companions.append(console_process(home, settings.console, chosen_port or _usual_port(home, "console")))
    if settings.stack.monitoring and (prometheus := shutil.which("prometheus")):
        prometheus_port = _usual_port(home, "prometheus")
        companions.append(prometheus_process(home, prometheus, prometheus_port))
        if grafana := find_grafana():
            companions.append(grafana_process(home, grafana, _usual_port(home, "grafana"), prometheus_port))
    return companions


def follow(home: Home, status: Status) -> None:
    """Called whenever the stack's processes change."""
    write_targets(home, status)
