"""The Prometheus of a local stack."""

import json
from pathlib import Path
from urllib.parse import urlsplit

import yaml

from credid.ops.local.processes import Process
from credid.ops.local.status import Status
from credid.ops.monitoring.bystander import bystander
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.ports import LOOPBACK

ALERTS_FILE = Path(__file__).with_name("alerts.yml")


def _folder(home: Home) -> Path:
    return home.path / "prometheus"


def prometheus_process(home: Home, program: str, port: int) -> Process:
    folder = _folder(home)
    # Both names are patterns to Prometheus. Relative ones are safe from whatever the home's path holds.
    configuration = {
        "global": {"scrape_interval": "5s", "evaluation_interval": "15s"},
        "rule_files": ["alerts.yml"],
        "scrape_configs": [
            {"job_name": "credid", "file_sd_configs": [{"files": ["targets.json"], "refresh_interval": "30s"}]}
        ],
    }
    write_private(folder / "prometheus.yml", yaml.safe_dump(configuration))
    write_private(folder / "alerts.yml", ALERTS_FILE.read_text())
    # Ports of an earlier run may now be another stack's.
    write_private(folder / "targets.json", "[]")
    command = [
        program,
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        "--storage.tsdb.retention.time=15d",
        "--storage.tsdb.retention.size=1GB",
        f"--web.listen-address={LOOPBACK}:{port}",
        "--web.cors.origin=",  # by default any web page may read the answers
    ]
    process = bystander(home, "prometheus", command, port)
    process.folder = folder
    return process


def write_targets(home: Home, status: Status) -> None:
    """Prometheus watches the file, so it follows restarts and new vendors."""
    if _folder(home).is_dir():
        targets = [urlsplit(url).netloc for url in status.metrics]
        write_private(_folder(home) / "targets.json", json.dumps([{"targets": targets}]))
