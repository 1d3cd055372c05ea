"""Credentials for those outside the containers, who reach Kafka and the TTP at their published addresses."""

import json

from credid.ops import membership
from credid.ops.kafka.cluster import Cluster
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import load_settings
from credid.pipeline.runtime.tls import ca_pem
from credid.vendor_adapters.identity import checked_name


def invitation(operator: Home, vendor: str, bootstrap: str, ttp_url: str) -> str:
    invited = membership.invite(operator, load_settings(operator), vendor)
    invited.connection["kafka"]["bootstrap"] = bootstrap
    invited.connection["ttp"]["url"] = ttp_url
    return invited.code()


def submitter_settings(operator: Home, name: str, bootstrap: str, ttp_url: str) -> str:
    """A whole `credid.toml`."""
    settings = load_settings(operator)
    kafka = settings.kafka
    with Cluster(kafka) as cluster:
        username, password = cluster.add_user("submitter", checked_name(name))
    values = {
        "kafka.bootstrap": bootstrap,
        "kafka.prefix": kafka.prefix,
        "kafka.username": username,
        "kafka.password": password,
        "kafka.ca": ca_pem(kafka.ca),
        "ttp.url": ttp_url,
        "ttp.ca": ca_pem(settings.ttp.ca),
    }
    return "\n".join(f"{setting} = {json.dumps(value)}" for setting, value in values.items())
