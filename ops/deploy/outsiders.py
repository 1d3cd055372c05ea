"""Credentials for those outside the containers, who reach Kafka and the TTP at their published addresses."""

from credid.ops import membership
from credid.ops.kafka.cluster import Cluster
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import as_toml, load_settings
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
    login = {"username": username, "password": password, "ca": ca_pem(kafka.ca)}
    ttp = {"url": ttp_url, "ca": ca_pem(settings.ttp.ca)}
    return as_toml({"kafka": {"bootstrap": bootstrap, "prefix": kafka.prefix, **login}, "ttp": ttp})


def named_submitter_settings(operator: Home, name: str, bootstrap: str, ttp_url: str) -> str:
    """The same for one that sees only its own verdicts."""
    token, sections = membership.add_submitter(operator, load_settings(operator), name)
    sections["kafka"]["bootstrap"], sections["ttp"]["url"] = bootstrap, ttp_url
    return membership.submitter_file(token, sections)
