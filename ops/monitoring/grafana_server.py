"""The Grafana of a local stack."""

import shutil
from pathlib import Path

from credid.ops.local.processes import Process
from credid.ops.monitoring.bystander import bystander
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.kept_secrets import kept_secret
from credid.pipeline.runtime.ports import LOOPBACK

PROVISIONING_FOLDER = Path(__file__).with_name("grafana") / "provisioning"
DASHBOARDS_FOLDER = Path(__file__).with_name("grafana") / "dashboards"


def find_grafana() -> list[str] | None:
    """The command that runs its server. Releases before 9.4 have only `grafana-server`."""
    if program := shutil.which("grafana"):
        command = [program, "server"]
    elif program := shutil.which("grafana-server"):
        command = [program]
    else:
        return None
    # It must be told where its own files are: beside bin/ in an archive, under share/ in a package.
    prefix = Path(program).resolve().parent.parent
    installed = [one for one in (prefix, prefix / "share" / "grafana") if (one / "conf" / "defaults.ini").is_file()]
    return [*command, *(f"--homepath={folder}" for folder in installed[:1])]


def grafana_process(home: Home, command: list[str], port: int, prometheus_port: int) -> Process:
    data = home.path / "grafana"
    data.mkdir(mode=0o700, parents=True, exist_ok=True)
    environment = {
        "PROMETHEUS_URL": f"http://{LOOPBACK}:{prometheus_port}",
        "DASHBOARDS_PATH": str(DASHBOARDS_FOLDER),
        "GF_SERVER_HTTP_ADDR": LOOPBACK,
        "GF_SERVER_HTTP_PORT": str(port),
        "GF_SERVER_DOMAIN": LOOPBACK,
        "GF_SERVER_ENFORCE_DOMAIN": "true",
        "GF_PATHS_DATA": str(data),
        "GF_PATHS_LOGS": str(data / "logs"),
        "GF_PATHS_PLUGINS": str(data / "plugins"),
        "GF_PATHS_PROVISIONING": str(PROVISIONING_FOLDER),
        "GF_LOG_MODE": "console",
        "GF_SECURITY_ADMIN_PASSWORD": kept_secret(home.token_file("grafana-admin")),
        "GF_SECURITY_SECRET_KEY": kept_secret(home.token_file("grafana-key")),
        # Viewers see no more than Prometheus shows on the same loopback.
        "GF_AUTH_ANONYMOUS_ENABLED": "true",
        "GF_AUTH_ANONYMOUS_ORG_ROLE": "Viewer",
        "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH": str(DASHBOARDS_FOLDER / "detection-rates.json"),
        "GF_ANALYTICS_REPORTING_ENABLED": "false",
        "GF_ANALYTICS_CHECK_FOR_UPDATES": "false",
        "GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES": "false",
    }
    return bystander(home, "grafana", command, port, environment)
