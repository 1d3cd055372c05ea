"""How `credid up` starts its companions. Scripts stand in for Grafana, and for a broken Prometheus."""

import json
import os
import re
from pathlib import Path

import pytest

from credid.ops.local import companions
from credid.ops.local.status import Status
from credid.ops.monitoring.grafana_server import PROVISIONING_FOLDER
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings
from tests.harness.stacks import eventually, live_stack


def program(folder, name, content="#!/bin/sh\n"):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(content)
    (folder / name).chmod(0o755)


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The companions by role, given the programs on the PATH and the settings."""
    monkeypatch.setenv("PATH", str(tmp_path / "usr" / "bin"))

    def started(*programs, home="home", **settings):
        for name in programs:
            program(tmp_path / "usr" / "bin", name)
        return {one.role: one for one in companions.processes(Home(tmp_path / home), Settings(**settings))}

    return started


@pytest.mark.parametrize(
    ("programs", "switches", "roles"),
    [
        ([], {}, ["console"]),
        (["grafana"], {}, ["console"]),
        (["prometheus"], {}, ["console", "prometheus"]),
        (["prometheus", "grafana-server"], {"console": False}, ["prometheus", "grafana"]),
        (["prometheus", "grafana"], {"monitoring": False}, ["console"]),
    ],
)
def test_what_starts_follows_the_path_and_the_switches(started, programs, switches, roles):
    assert list(started(*programs, stack=switches)) == roles


def test_pages_keep_their_addresses_from_run_to_run_and_homes_do_not_share_them(started):
    first, again, other = ([one.page_url for one in started("prometheus", home=home).values()] for home in "aab")
    assert first == again
    assert not set(first) & set(other)
    assert started(console={"port": 8123})["console"].page_url.startswith("http://127.0.0.1:8123/#token=")


def test_grafana_gets_loopback_its_own_password_and_all_that_its_provisioning_needs(started, tmp_path):
    program(tmp_path / "usr" / "share" / "grafana" / "conf", "defaults.ini")
    processes = started("prometheus", "grafana")
    variables = processes["grafana"].environment

    assert processes["grafana"].command[-2:] == ["server", f"--homepath={tmp_path}/usr/share/grafana"]
    assert variables["GF_SERVER_HTTP_ADDR"] == "127.0.0.1"
    assert Path(variables["GF_PATHS_DATA"]).parent == tmp_path / "home"
    elsewhere = started(home="other")["grafana"].environment
    assert variables["GF_SECURITY_ADMIN_PASSWORD"] != elsewhere["GF_SECURITY_ADMIN_PASSWORD"]
    provisioning = "".join(file.read_text() for file in PROVISIONING_FOLDER.glob("*/*.yml"))
    assert set(re.findall(r"\$\{(\w+)\}", provisioning)) == {"PROMETHEUS_URL", "DASHBOARDS_PATH"}
    assert f"{variables['PROMETHEUS_URL']}/" == processes["prometheus"].page_url
    assert Path(variables["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]) in Path(variables["DASHBOARDS_PATH"]).iterdir()


def test_the_targets_follow_the_stack_and_an_earlier_runs_are_dropped(started, tmp_path):
    def targets():
        return json.loads((tmp_path / "home" / "prometheus" / "targets.json").read_text())

    started("prometheus")
    for ports in ([1], [1, 2]):
        urls = [f"http://127.0.0.1:{port}/metrics" for port in ports]
        companions.follow(Home(tmp_path / "home"), Status(kafka="", ttp="", metrics=urls, processes=[]))
        assert targets() == [{"targets": [f"127.0.0.1:{port}" for port in ports]}]
    started()
    assert targets() == []


def test_a_broken_prometheus_and_a_hung_grafana_do_not_keep_the_stack_from_serving(stack, tmp_path):
    program(tmp_path / "bin", "prometheus", "#!/no/such/interpreter\n")
    program(tmp_path / "bin", "grafana", "#!/bin/sh\nexec sleep 600\n")
    options = {
        "bootstrap": stack.status.kafka,
        "settings": {"stack": {"monitoring": True, "console": False}},
        "environment": {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"},
    }
    with live_stack(tmp_path / "home", [], **options) as limping:
        assert limping.audit("Some words.").outcome == "inconclusive"
        assert eventually(lambda: limping.metric("credid_restarts_total", role="prometheus"))
        assert "prometheus died" in (limping.home.logs_folder / "up.log").read_text()
        grafana = limping.pid("grafana")
    with pytest.raises(ProcessLookupError):
        os.kill(grafana, 0)
