"""The operator's side of a vendor or a named submitter joining or leaving: the TTP and the cluster, in step."""

import logging
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from credid.ops.kafka.access import AGENTS, KafkaRole, grants
from credid.ops.kafka.cluster import Cluster
from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import KafkaSettings, Settings, as_toml
from credid.pipeline.runtime.tls import ca_pem
from credid.pipeline.wire.topics import Topics
from credid.ttp.client import OperatorClient, read_token
from credid.vendor_adapters.enrolment import Invitation, Offer
from credid.vendor_adapters.identity import checked_name

logger = logging.getLogger(__name__)

_SHARED = {"bootstrap", "mechanism", "prefix", "oauth_token_url", "oauth_scope", "oauth_extensions"}


def operator_client(home: Home, settings: Settings, timeout_s: float = 60) -> OperatorClient:
    return OperatorClient(settings.ttp, read_token(home, settings.ttp, "operator"), timeout_s)


def approve_offer(ttp: OperatorClient, vendor: str, offer: Offer) -> None:
    """For a scheme that the operator itself has named."""
    if offer.scheme and not offer.leaves_its_key_to_the_ttp:
        from credid.watermark import get_scheme

        get_scheme(offer.scheme)  # so that a slip of the keyboard stays out of the log
        ttp.approve(vendor, offer.scheme)


def _admit(kafka: KafkaSettings, role: KafkaRole, name: str, kafka_user: str | None) -> dict[str, Any]:
    """Topics and rights for an outsider. Returns its Kafka settings, without the secret of a user that exists."""
    # Only what differs from the default, since a vendor of release 0.1.0 refuses a setting that it does not know.
    access = kafka.model_dump(include=_SHARED, exclude_defaults=True) | {"prefix": kafka.prefix}
    access |= {"tls": kafka.tls or kafka.has_credentials, "ca": ca_pem(kafka.ca)}
    with Cluster(kafka) as cluster:
        if kafka.has_credentials and kafka_user is None and not cluster.makes_users:
            raise SettingsError("only SCRAM users can be made from here: name one that exists, with --kafka-user")
        cluster.create_topics([name] if role == "vendor" else [], submitters=[name] if role == "named" else [])
        if not kafka_user:
            if kafka_user is None and cluster.makes_users:
                access["username"], access["password"] = cluster.add_user(role, name)
            return access
        try:
            cluster.allow(role, name, user=kafka_user)
        except SettingsError as error:
            needed = ", ".join(map(str, grants(Topics(kafka.prefix), role, name)))
            logger.warning("%s Have the cluster's owner give User:%s %s.", error, kafka_user, needed)
    # Under the other mechanisms, what one logs in with is not what the ACLs name.
    return access | ({"username": kafka_user} if kafka.username and kafka.mechanism != "OAUTHBEARER" else {})


def _shut_out(kafka: KafkaSettings, role: KafkaRole, name: str) -> None:
    if kafka.has_credentials:
        try:
            with Cluster(kafka) as cluster:
                cluster.remove_user(role, name)
        except SettingsError as error:
            raise SettingsError(f"the TTP has shut {name} out, but its Kafka user keeps its rights: {error}") from None


def _ttp_access(settings: Settings) -> dict[str, Any]:
    return {"url": settings.ttp.url, "ca": ca_pem(settings.ttp.ca)}


def invite(
    home: Home, settings: Settings, vendor: str, *, schemes: Sequence[str] = (), kafka_user: str | None = None
) -> Invitation:
    """`schemes` are approved for it. `kafka_user` is one that exists; an empty name leaves users and ACLs alone."""
    with operator_client(home, settings) as ttp:
        token = ttp.invite(checked_name(vendor)).token
        enrolled = [model for info in ttp.vendors() if info.vendor == vendor for model in info.models]
        for scheme in schemes:
            ttp.approve(vendor, scheme)
    connection = {"kafka": _admit(settings.kafka, "vendor", vendor, kafka_user), "ttp": _ttp_access(settings)}
    return Invitation(vendor=vendor, token=token, connection=connection, enrolled=enrolled)


def dismiss(
    home: Home, settings: Settings, vendor: str, *, for_good: bool, exposed_since: datetime | None = None
) -> None:
    with operator_client(home, settings) as ttp:
        if for_good:
            ttp.retire(checked_name(vendor))
        else:
            ttp.revoke(checked_name(vendor), exposed_since)
    _shut_out(settings.kafka, "vendor", vendor)


def add_submitter(
    home: Home, settings: Settings, name: str, *, kafka_user: str | None = None
) -> tuple[str, dict[str, dict[str, Any]]]:
    """Its token for the console, and its settings by section."""
    with operator_client(home, settings) as ttp:
        ttp.submitters()  # so that no password is changed for want of an operator's token
        access = _admit(settings.kafka, "named", checked_name(name, "submitter"), kafka_user)
        with Cluster(settings.kafka) as cluster:
            for role in AGENTS if cluster.makes_users and not kafka_user else ():
                cluster.allow(role)  # on a cluster from before there were named submitters, they lack its topics
        token = ttp.add_submitter(name).token
    return token, {"kafka": access | {"submitter": name}, "ttp": _ttp_access(settings)}


def submitter_file(token: str, sections: dict[str, dict[str, Any]]) -> str:
    """Its `credid.toml`, with the token in a comment."""
    return f"# token: {token}\n{as_toml(sections)}"


def remove_submitter(home: Home, settings: Settings, name: str) -> None:
    """Its topics stay, and empty themselves."""
    with operator_client(home, settings) as ttp:
        ttp.remove_submitter(checked_name(name, "submitter"))
    _shut_out(settings.kafka, "named", name)
