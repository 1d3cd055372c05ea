"""What the servers need before they first start. Each service has a folder, which is a volume that only it mounts."""

import json
import secrets
from pathlib import Path

from credid.ops.deploy.certificates import Pair, new_authority, new_server
from credid.pipeline.proofs.signing import to_base64
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.kept_secrets import kept_secret

KAFKA_ADMIN = "admin"

_TLS_SERVICES = {"ttp": "ttp", "console": "console", "vendor": "serve"}  # folder: host name


def write_kafka_login(home: Home, username: str, password: str) -> None:
    """In the weakest of the settings' layers, which leaves `credid.toml` to the operator."""
    write_private(home.addresses_file, json.dumps({"kafka": {"username": username, "password": password}}))


def _share(file: Path, content: str) -> None:
    """For another project's image, which runs as another user. The volume is what keeps it private."""
    write_private(file, content)
    file.chmod(0o644)


def _authority(operator: Home) -> Pair:
    certificate, key = operator.path / "ca.pem", operator.path / "secrets" / "ca.key"
    if not certificate.exists():
        made = new_authority()
        write_private(key, made.key)
        write_private(certificate, made.certificate)
    return Pair(certificate.read_text(), key.read_text())


def make_secrets(root: Path, public_host: str) -> None:
    """Safe to repeat. Only the servers' certificates are made anew, which renews them and follows `public_host`."""
    operator, ttp = Home(root / "operator"), Home(root / "ttp")
    authority, outside = _authority(operator), [public_host, "localhost", "127.0.0.1"]
    for folder in root.iterdir():
        write_private(folder / "ca.pem", authority.certificate)
    for name, host in _TLS_SERVICES.items():
        pair = new_server(authority, host, [host, *outside])
        write_private(root / name / "tls.crt", pair.certificate)
        write_private(root / name / "tls.key", pair.key)

    broker = new_server(authority, "kafka", ["kafka", *outside])
    _share(root / "kafka" / "keystore.pem", broker.key + broker.certificate)
    cluster_id = kept_secret(operator.path / "cluster.id", lambda: to_base64(secrets.token_bytes(16)))
    _share(root / "kafka" / "cluster.id", cluster_id.translate(str.maketrans("+/", "-_", "=")))
    password = kept_secret(operator.token_file("kafka"))
    _share(root / "kafka" / "admin.password", password)
    write_kafka_login(operator, KAFKA_ADMIN, password)

    password = kept_secret(ttp.token_file("postgres"))
    _share(root / "postgres" / "password", password)
    write_private(ttp.path / "secrets" / "pgpass", f"*:*:*:*:{password}\n")
    _share(root / "grafana" / "admin.password", kept_secret(operator.token_file("grafana")))
    kept_secret(Home(root / "console").token_file("console"))
    kept_secret(Home(root / "vendor").token_file("api"))
