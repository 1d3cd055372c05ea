"""What a worker asks of a role, and what it offers."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Generic, Protocol, Self, TypeVar

from credid.agents.losses import Losses
from credid.pipeline.errors import TooLargeError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings
from credid.pipeline.wire.limits import LONG_TEXT_BYTES
from credid.pipeline.wire.topics import Topics
from credid.ttp import api
from credid.ttp.client import AgentClient, PublisherClient, read_token

_TTP_TIMEOUT_S = 600  # beyond the most that `audit.search_timeout_s` can be
ROLL_KEY = b"credid/roll"  # with no value: a record that only makes the broker start a new segment
_LONG = b"long/"
_Item = TypeVar("_Item")
_Client = TypeVar("_Client", bound=PublisherClient)


@dataclass(frozen=True)
class Record:
    """As it lies on a topic: unverified."""

    key: bytes | None
    value: bytes | None = field(repr=False)
    partition: int
    offset: int
    timestamp: float
    topic: str = ""
    is_dated_by_broker: bool = False
    """If not, its sender chose the timestamp."""


@dataclass(frozen=True)
class Outbound:
    topic: str
    value: bytes = field(repr=False)
    key: bytes | None = None


class Broker(Protocol):
    """Calls block, and raise `UnavailableError` if the broker does not answer, or `TooLargeError` if it never will."""

    def send(self, records: Sequence[Outbound]) -> None:
        """Return once the broker has every record."""

    def has_topic(self, topic: str) -> bool: ...


def long_key(ticket: str, text: str) -> bytes | None:
    """The key of a record of jobs that starts with this one. A long text has its record to itself."""
    return _LONG + ticket.encode() if len(text.encode()) > LONG_TEXT_BYTES else None


def in_halves(
    items: Sequence[_Item], send: Callable[[Sequence[_Item]], None], give_up: Callable[[_Item, TooLargeError], None]
) -> None:
    """Send them all, in as many parts as it takes."""
    try:
        send(items)
    except TooLargeError as error:
        if len(items) < 2:
            for item in items:
                give_up(item, error)
            return
        for half in (items[: len(items) // 2], items[len(items) // 2 :]):
            in_halves(half, send, give_up)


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
    holds_texts: ClassVar[bool] = False
    """Its topic does."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.topics = settings, Topics(settings.kafka.prefix)

    @property
    @abstractmethod
    def topic(self) -> str: ...

    @property
    def pattern(self) -> str | None:
        """Of all the topics that it reads, if there are more."""
        return None

    @cached_property
    def losses(self) -> Losses:
        return Losses(self.name, self.vendor)

    @abstractmethod
    def start(self) -> None:
        """Check credentials and load what is needed, before any partition is taken."""

    @abstractmethod
    def handle(self, records: Sequence[Record], broker: Broker) -> None:
        """Finish with the records, or raise. It is called again after `UnavailableError`, and after a crash.

        After `TooLargeError` it is called with fewer, down to one, which then goes to `give_up`.
        """

    def give_up(self, record: Record, cause: TooLargeError, broker: Broker) -> None:
        self.losses.count("undeliverable", 1, f"{record.topic}-{record.partition}-{record.offset}: {cause}")

    def is_long(self, record: Record) -> bool:
        """Whether it waits in the queue for long texts."""
        return self.holds_texts and (record.key or b"").startswith(_LONG)

    def for_long_texts(self) -> Self:
        """The role that handles those, on another thread."""
        return self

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
        """One that no topic will take stays in the TTP's database, and comes back if its text is sent again."""
        if not verdicts:
            return
        gone = {
            name
            for name in {one.submitter for one in verdicts}
            if name and not broker.has_topic(self.topics.of(name).verdicts)
        }
        records = [
            Outbound(self.topics.of(one.submitter).verdicts, one.value.encode(), one.id.encode())
            for one in verdicts
            if one.submitter not in gone
        ]
        in_halves(
            records, broker.send, lambda one, error: self.losses.count("undeliverable", 1, f"{one.topic}: {error}")
        )
        if gone:
            detail = f"the verdict topic of {', '.join(sorted(map(str, gone)))} is missing or closed to this user"
            self.losses.count("undeliverable", len(verdicts) - len(records), detail)
        # Until it hears this, the TTP hands the same bytes to a voter again.
        self.ttp.confirm_published([one.ticket for one in verdicts])


class TTPRole(PublishingRole[AgentClient]):
    """One that holds an agent's token, and so no watermark key."""

    def __init__(self, home: Home, settings: Settings) -> None:
        super().__init__(home, settings, AgentClient)
