"""What the agents need once Kafka and the TTP run: topics, a Kafka user each, tokens, and a first vendor."""

from contextlib import closing
from pathlib import Path

from credid.ops import membership
from credid.ops.deploy.service_secrets import write_kafka_login
from credid.ops.kafka.access import AGENTS, KafkaRole, user_name
from credid.ops.kafka.cluster import Cluster
from credid.ops.local.preparation import VendorOffer
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.settings import Settings, load_settings
from credid.pipeline.wire.topics import Topics
from credid.ttp import api
from credid.ttp.authority import open_database
from credid.ttp.registry import credentials
from credid.ttp.storage.database import Lock
from credid.vendor_adapters import enrolment


def make_accounts(root: Path, vendor: VendorOffer) -> None:
    """Safe to repeat: a service that has its credentials keeps them."""
    operator = Home(root / "operator")
    settings = load_settings(operator)
    _give_token(operator, "operator", settings)
    with Cluster(settings.kafka) as cluster:
        cluster.create_topics(update=True)
        for role in AGENTS:
            _give_token(Home(root / role), "checker" if role == "checker" else "agent", settings)
            _give_login(Home(root / role), cluster, role)
        _give_login(Home(root / "console"), cluster, "submitter", "console")
        cluster.allow("console", user=user_name(Topics(settings.kafka.prefix), "submitter", "console"))
        # Beside the vendor's own user, so that `credid doctor` and `credid audit` work there.
        _give_login(Home(root / "vendor"), cluster, "submitter", "vendor")
    home, (name, offer) = Home(root / "vendor"), vendor
    with membership.operator_client(operator, settings) as ttp:
        membership.approve_offer(ttp, name, offer)
    if name in home.vendor_names():
        enrolment.add_model(home, name, offer)
    else:
        enrolment.enrol(home, membership.invite(operator, settings, name), offer)


def _give_token(home: Home, role: api.Role, settings: Settings) -> None:
    if not home.token_file(role).exists():
        with closing(open_database(home, settings)) as database, database.write(Lock.REGISTRY) as connection:
            token = credentials.issue(connection, role, home.path.name).token
        write_private(home.token_file(role), token + "\n")


def _give_login(home: Home, cluster: Cluster, role: KafkaRole, name: str | None = None) -> None:
    if home.addresses_file.exists():
        cluster.allow(role, name)  # an upgrade may have given the role more to do
    else:
        write_kafka_login(home, *cluster.add_user(role, name))
