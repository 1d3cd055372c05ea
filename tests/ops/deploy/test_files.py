"""What can be told from the deployment's files without running them."""

import re
import shutil
import subprocess
import tomllib
from unittest.mock import MagicMock

import pytest
from cryptography import x509
from cryptography.x509.verification import PolicyBuilder, Store, VerificationError

from credid.ops.deploy import outsiders
from credid.ops.deploy.service_secrets import make_secrets
from credid.ops.kafka.jars import LOCK_FILE
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import load_settings
from credid.pipeline.runtime.tls import check_exposure
from tests.harness.compose import DEPLOY, compose_config, mounts
from tests.harness.stacks import write_settings

pytestmark = pytest.mark.quick

ROOT = DEPLOY.parents[1]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


@pytest.fixture(scope="module")
def services():
    return compose_config()


def state_folders(services):
    return [target.removeprefix("/state/") for _, target, _ in mounts(services["secrets"])]


def with_secrets(services, root, public_host="localhost"):
    for name in state_folders(services):
        (root / name).mkdir(parents=True)
    make_secrets(root, public_host)
    return root


def test_every_server_has_a_health_check_and_is_published_on_loopback(services):
    servers = {name: service for name, service in services.items() if service["restart"] != "no"}
    assert servers.keys() >= {"kafka", "postgres", "ttp", "extractor", "console", "prometheus", "grafana"}
    assert all("healthcheck" in service for service in servers.values())
    assert {port.split(":")[0] for service in servers.values() for port in service.get("ports", ())} == {"127.0.0.1"}


def test_only_what_has_tls_and_a_login_can_be_published_further():
    services = compose_config(variables={"BIND": "0.0.0.0"})
    exposed = {name for name, one in services.items() for port in one.get("ports", ()) if port.startswith("0.0.0.0")}
    assert exposed == {"kafka", "ttp", "console", "serve"}


def test_no_password_is_written_in_the_file_and_no_two_are_alike(services, tmp_path):
    variables = [name for service in services.values() for name in service.get("environment", {})]
    assert [name for name in variables if re.search("(PASSWORD|TOKENS?|MASTER_KEY|API_KEY)$", name)] == []
    homes = [with_secrets(services, tmp_path / name) for name in ("one", "two")]
    tokens = [path.read_text() for root in homes for path in root.rglob("*.token")]
    assert len(set(tokens)) == len(tokens) == 10


def test_a_server_mounts_no_other_services_secrets(services):
    for name, service in services.items():
        held = [source for source, target, _ in mounts(service) if target.startswith("/state/")]
        assert name in ("secrets", "accounts") or set(held) <= {"vendor" if name in ("extractor", "serve") else name}
    on_database_network = {name for name, service in services.items() if "database" in service.get("networks", ())}
    assert on_database_network == {"postgres", "ttp", "accounts"}


def test_certificates_hold_for_the_service_and_the_public_host_only(services, tmp_path):
    root = with_secrets(services, tmp_path, "credid.example")
    policy = PolicyBuilder().store(Store(x509.load_pem_x509_certificates((root / "voter" / "ca.pem").read_bytes())))
    for host, file in {"ttp": "ttp/tls.crt", "kafka": "kafka/keystore.pem", "console": "console/tls.crt"}.items():
        certificate = x509.load_pem_x509_certificate((root / file).read_bytes())
        for name in (host, "credid.example"):
            policy.build_server_verifier(x509.DNSName(name)).verify(certificate, [])
        with pytest.raises(VerificationError):
            policy.build_server_verifier(x509.DNSName("other.example")).verify(certificate, [])


def test_the_ttp_accepts_its_settings_before_they_are_mapped_to_loopback(services, tmp_path, monkeypatch):
    monkeypatch.chdir(with_secrets(services, tmp_path) / "ttp")
    for name, value in services["ttp"]["environment"].items():
        monkeypatch.setenv(name, value)
    ttp = load_settings(Home()).ttp
    assert ttp.host == "0.0.0.0"
    check_exposure(ttp.host, ttp.tls_cert, ttp.tls_key, ttp.behind_proxy, section="ttp")


def test_the_gpu_override_moves_the_services_that_hold_a_model_and_no_others(services, tmp_path, monkeypatch):
    on_gpu = compose_config("compose.gpu.yaml")
    for part in ("image", "environment", "deploy"):
        assert {name for name in services if on_gpu[name].get(part) != services[name].get(part)} == {
            "checker",
            "extractor",
            "serve",
        }
    extractor = on_gpu["extractor"]
    assert extractor["deploy"]["resources"]["reservations"]["devices"][0]["capabilities"] == ["gpu"]
    assert all(f"ARG {name}=" in DOCKERFILE for name in extractor["build"]["args"])
    for name, value in extractor["environment"].items():
        monkeypatch.setenv(name, value)
    assert load_settings(Home(tmp_path)).vendor.device == load_settings(Home(tmp_path)).checker.device == "cuda"


def test_grafana_gets_its_dashboards_and_the_variables_that_its_provisioning_names(services):
    environment = services["grafana"]["environment"]
    mounted = {target: ROOT / source for source, target, _ in mounts(services["grafana"])}
    assert list(mounted[environment["DASHBOARDS_PATH"]].glob("*.json"))
    provisioning = "".join(path.read_text() for path in mounted["/etc/grafana/provisioning"].rglob("*.yml"))
    assert set(re.findall(r"\$\{(\w+)}", provisioning)) == {"PROMETHEUS_URL", "DASHBOARDS_PATH"} <= environment.keys()


def test_prometheus_accepts_its_configuration():
    if not shutil.which("promtool"):
        pytest.skip("promtool is not installed")
    subprocess.run(["promtool", "check", "config", "--syntax-only", DEPLOY / "prometheus.yml"], check=True)


def test_kafkas_image_is_the_version_that_the_tests_run(services):
    assert f"org.apache.kafka:kafka_2.13:{services['kafka']['image'].partition(':')[2]} " in LOCK_FILE.read_text()


def test_the_image_gets_the_whole_package_and_owns_every_volume(services):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {*project["tool"]["setuptools"]["package-dir"].values(), project["project"]["readme"], "constraints.txt"}
    assert {f"!{name}" for name in needed} <= set((ROOT / ".dockerignore").read_text().splitlines())
    extras = re.search(r'"\.\[(.*)]"', DOCKERFILE)[1].split(",")
    assert set(extras) <= project["project"]["optional-dependencies"].keys()
    assert re.search(r"-g credid (checker.*)", DOCKERFILE)[1].split() == state_folders(services)


def test_a_submitter_gets_each_servers_own_authority(tmp_path, monkeypatch):
    cluster = MagicMock()
    cluster.__enter__.return_value.add_user.return_value = ("user", "password")
    monkeypatch.setattr(outsiders, "Cluster", lambda _: cluster)
    operator = write_settings(tmp_path, {"kafka": {"ca": "-----BEGIN kafka"}, "ttp": {"ca": "-----BEGIN ttp"}})
    given = tomllib.loads(outsiders.submitter_settings(operator, "newsroom", "localhost:9094", "https://localhost"))
    assert (given["kafka"]["ca"], given["ttp"]["ca"]) == ("-----BEGIN kafka", "-----BEGIN ttp")
