"""The operator's side of a vendor joining or leaving: the TTP and the cluster, in step."""

from typing import Any

from credid.ops.kafka.cluster import Cluster
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings
from credid.pipeline.runtime.tls import ca_pem
from credid.ttp.client import OperatorClient, read_token
from credid.vendor_adapters.enrolment import Invitation
from credid.vendor_adapters.identity import checked_name


def operator_client(home: Home, settings: Settings, timeout_s: float = 60) -> OperatorClient:
    return OperatorClient(settings.ttp, read_token(home, settings.ttp, "operator"), timeout_s)


def invite(home: Home, settings: Settings, vendor: str) -> Invitation:
    kafka = settings.kafka
    with operator_client(home, settings) as ttp:
        token = ttp.invite(checked_name(vendor)).token
        enrolled = [model for info in ttp.vendors() if info.vendor == vendor for model in info.models]
    access: dict[str, Any] = kafka.model_dump(include={"bootstrap", "tls", "mechanism", "prefix"})
    with Cluster(kafka) as cluster:
        cluster.create_topics([vendor])
        if kafka.username:
            access["username"], access["password"] = cluster.add_user("vendor", vendor)
    connection = {
        "kafka": access | {"ca": ca_pem(kafka.ca)},
        "ttp": {"url": settings.ttp.url, "ca": ca_pem(settings.ttp.ca)},
    }
    return Invitation(vendor=vendor, token=token, connection=connection, enrolled=enrolled)


def dismiss(home: Home, settings: Settings, vendor: str, *, for_good: bool) -> None:
    with operator_client(home, settings) as ttp:
        (ttp.retire if for_good else ttp.revoke)(checked_name(vendor))
    if settings.kafka.username:
        with Cluster(settings.kafka) as cluster:
            cluster.remove_user("vendor", vendor)
