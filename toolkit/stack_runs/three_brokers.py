"""A cluster of three Kafka nodes on loopback, each of them a broker and a controller."""

import json
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from signal import SIGKILL

from credid.ops.kafka.broker import LocalBroker
from credid.ops.local.processes import Process, stop_all
from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import write_private
from credid.pipeline.runtime.ports import LOOPBACK, free_port
from credid.pipeline.runtime.settings import KafkaSettings, StackSettings

_START_S = 300
_NODES = (1, 2, 3)


class ThreeBrokers:
    def __init__(self, folder: Path) -> None:
        controllers = {node: f"{LOOPBACK}:{free_port()}" for node in _NODES}
        self.nodes: dict[int, Process] = {}
        addresses = []
        for node, controller in controllers.items():
            own = folder / str(node)
            write_private(own / "node.json", json.dumps({"cluster_id": "Y3JlZGlkLWZhdWx0LXJ1bg"}))
            broker = LocalBroker(own, StackSettings())
            properties = {
                "node.id": node,
                "controller.quorum.voters": ",".join(f"{name}@{address}" for name, address in controllers.items()),
                "listeners": f"CLIENT://{broker.bootstrap},CONTROLLER://{controller}",
                "offsets.topic.replication.factor": 3,
                "broker.session.timeout.ms": 6000,
            }
            self.nodes[node] = Process(
                "kafka", broker.prepare(properties), own / "kafka.log", broker.is_listening, folder=own
            )
            addresses.append(broker.bootstrap)
        self.bootstrap = ",".join(addresses)

    def await_all(self, topic: str | None = None) -> None:
        """Until each is a member, and has all of the topic."""
        give_up_at = time.monotonic() + _START_S
        while not (all(node.is_ready() for node in self.nodes.values()) and self._are_in_step(topic)):
            if time.monotonic() > give_up_at:
                raise UnavailableError(f"the brokers did not come together: see {self.nodes[1].log_file}")
            time.sleep(0.5)

    @contextmanager
    def leader_killed(self, topic: str) -> Iterator[None]:
        """It stays dead while this is open, so another must take over."""
        with closing(brokers.new_admin(KafkaSettings(bootstrap=self.bootstrap))) as admin:
            leader = self.nodes[admin.describe_topics([topic])[0]["partitions"][0]["leader_id"]]
        leader.signal(SIGKILL)
        try:
            yield
        finally:
            leader.start()
        self.await_all(topic)

    def _are_in_step(self, topic: str | None) -> bool:
        with closing(brokers.new_admin(KafkaSettings(bootstrap=self.bootstrap))) as admin:
            partitions = admin.describe_topics([topic])[0]["partitions"] if topic else []
            sizes = [len(admin.describe_cluster()["brokers"]), *(len(one["isr_nodes"]) for one in partitions)]
        return set(sizes) == {len(_NODES)}


@contextmanager
def three_brokers(folder: Path) -> Iterator[ThreeBrokers]:
    cluster = ThreeBrokers(folder)
    try:
        for node in cluster.nodes.values():
            node.start()
        cluster.await_all()
        yield cluster
    finally:
        stop_all(cluster.nodes.values())
