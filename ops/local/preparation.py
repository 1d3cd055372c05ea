"""What a home needs before its processes can run: addresses, tokens and enrolled vendors."""

import json
import logging
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import urlsplit

from credid.ops import membership
from credid.ops.kafka.cluster import Cluster
from credid.pipeline.errors import InputError, SettingsError
from credid.pipeline.proofs.keyring import fetch_keys, save_keys
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.ports import free_port, local_url
from credid.pipeline.runtime.settings import Settings
from credid.vendor_adapters import enrolment
from credid.vendor_adapters.enrolment import Offer
from credid.vendor_adapters.identity import checked_name

logger = logging.getLogger(__name__)

VendorOffer = tuple[str, Offer]

_TOPIC_SETTINGS = {
    "partitions",
    "text_retention_days",
    "retention_days",
    "min_insync_replicas",
    "erase_decided_texts",
    "erase_segment_s",
}
DEFAULT_VENDOR: VendorOffer = ("acme", Offer("openai-community/gpt2"))


def parse_vendor(argument: str) -> VendorOffer:
    name, _, rest = argument.partition("=")
    model, colon, scheme = rest.rpartition(":")
    if not colon:
        model, scheme = rest, ""
    if not model:
        raise InputError(f"{argument!r} is not NAME=MODEL:SCHEME, such as acme=openai-community/gpt2:lanes")
    return checked_name(name), Offer(model, scheme or None)


def write_addresses(home: Home, settings: Settings, bootstrap: str) -> None:
    """Tell every command in this home where things are. The TTP keeps its port from run to run if it can."""
    ttp = settings.ttp
    if "port" in ttp.model_fields_set:
        port = ttp.port or free_port()
    elif ttp.url:
        try:
            port = urlsplit(ttp.url).port or ttp.port
        except ValueError as error:
            raise SettingsError(f"ttp.url is not a URL ({error})") from None
    else:
        earlier: Mapping[str, Any] = json.loads(home.addresses_file.read_text()) if home.addresses_file.exists() else {}
        port = free_port(earlier.get("ttp", {}).get("port"))
    url = local_url(ttp.host, port, tls=bool(ttp.tls_cert))
    write_private(
        home.addresses_file, json.dumps({"kafka": {"bootstrap": bootstrap}, "ttp": {"url": url, "port": port}})
    )


def missing_tokens(home: Home, settings: Settings) -> list[str]:
    given = {
        "agent": settings.ttp.agent_token,
        "checker": settings.ttp.checker_token,
        "operator": settings.ttp.operator_token,
    }
    return [role for role, token in given.items() if not (token.get_secret_value() or home.token_file(role).exists())]


def enrol_vendors(home: Home, settings: Settings, offers: Sequence[VendorOffer], *, owns_broker: bool = False) -> None:
    save_keys(home, fetch_keys(settings.ttp))
    with membership.operator_client(home, settings) as ttp:
        known = {info.vendor: info for info in ttp.vendors()}
        for name, offer in offers:
            membership.approve_offer(ttp, name, offer)
        submitters = ttp.submitters()
    with Cluster(settings.kafka) as cluster:
        cluster.create_topics(known, submitters=submitters)
    # On a cluster of others, the topics may have been set up by hand, and our defaults must not undo that.
    if owns_broker or _TOPIC_SETTINGS & settings.kafka.model_fields_set:
        try:
            with Cluster(settings.kafka) as cluster:
                cluster.create_topics(update=True)
        except SettingsError as error:
            logger.warning("the topics stay as they are: %s", error)
    enrolled = {name for name in home.vendor_names() if name in known and known[name].active}
    for name, offer in offers:
        if name in enrolled:
            enrolment.add_model(home, name, offer)
            continue
        # Where no user can be made, a local vendor shares the home's.
        shares_user = settings.kafka.has_credentials and not Cluster(settings.kafka).makes_users
        invitation = membership.invite(home, settings, name, kafka_user="" if shares_user else None)
        # The home's own addresses may change from run to run; only a Kafka user is the vendor's alone.
        kafka = invitation.connection["kafka"]
        own = {"kafka": {part: kafka[part] for part in ("username", "password")}} if "password" in kafka else {}
        enrolment.enrol(home, invitation.model_copy(update={"connection": own}), offer)
        enrolled.add(name)  # it may be named again, with another model


def active_local_vendors(home: Home, settings: Settings) -> list[str]:
    # Briefly: the supervisor asks, and restarts nothing meanwhile.
    with membership.operator_client(home, settings, timeout_s=5) as ttp:
        return [info.vendor for info in ttp.vendors() if info.active and info.vendor in home.vendor_names()]
