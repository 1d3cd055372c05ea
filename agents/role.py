"""What a worker asks of a role, and what it offers."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import ClassVar, Generic, Protocol, TypeVar

from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings
from credid.pipeline.wire.topics import Topics
from credid.ttp import api
from credid.ttp.client import AgentClient, PublisherClient, read_token

_TTP_TIMEOUT_S = 600  # long texts under many epochs take a while, and asking again would only double the work
_Client = TypeVar("_Client", bound=PublisherClient)


@dataclass(frozen=True)
class Record:
    """As it lies on a topic: unverified."""

    key: bytes | None
    value: bytes | None = field(repr=False)
    partition: int
    offset: int
    timestamp: float


@dataclass(frozen=True)
class Outbound:
    topic: str
    value: bytes = field(repr=False)
    key: bytes | None = None


class Broker(Protocol):
    """Calls block, and raise `UnavailableError` if the broker does not answer."""

    def send(self, records: Sequence[Outbound]) -> None:
        """Return once the broker has every record."""

    def has_topic(self, topic: str) -> bool: ...


class Leisure:
    """Tells a person's audit from a feed: a few texts that find a worker idle may have all its care."""

    IDLE_S, FEW_TEXTS = 1.0, 4

    def __init__(self, is_allowed: bool) -> None:
        self._is_allowed, self._busy_at = is_allowed, -math.inf

    @contextmanager
    def working(self, texts: int) -> Iterator[bool]:
        """Yields whether to be thorough."""
        yield self._is_allowed and texts <= self.FEW_TEXTS and time.monotonic() - self._busy_at >= self.IDLE_S
        self._busy_at = time.monotonic()


class Role(ABC):
    name: ClassVar[str]
    vendor = ""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.topics = settings, Topics(settings.kafka.prefix)

    @property
    @abstractmethod
    def topic(self) -> str: ...

    @abstractmethod
    def start(self) -> None:
        """Check credentials and load what is needed, before any partition is taken."""

    @abstractmethod
    def handle(self, records: Sequence[Record], broker: Broker) -> None:
        """Finish with the records, or raise. It is called again after `UnavailableError`, and after a crash."""

    def tick(self, behind_s: float, broker: Broker) -> None:  # noqa: B027
        """Called each second while the broker answers. Every record older than `behind_s` has been handled."""


class PublishingRole(Role, Generic[_Client]):
    """A role on the TTP's side."""

    def __init__(self, home: Home, settings: Settings, client: type[_Client]) -> None:
        super().__init__(settings)
        self.ttp = client(settings.ttp, read_token(home, settings.ttp, client.role), _TTP_TIMEOUT_S)

    def start(self) -> None:
        self.ttp.confirm_published([])

    def publish(self, verdicts: Sequence[api.Outgoing], broker: Broker) -> None:
        if verdicts:
            broker.send([Outbound(self.topics.verdicts, one.value.encode(), one.id.encode()) for one in verdicts])
            # Until it hears this, the TTP hands the same bytes to a voter again.
            self.ttp.confirm_published([one.ticket for one in verdicts])


class TTPRole(PublishingRole[AgentClient]):
    """One that holds an agent's token, and so no watermark key."""

    def __init__(self, home: Home, settings: Settings) -> None:
        super().__init__(home, settings, AgentClient)
