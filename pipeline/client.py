"""The auditor's API: publish texts, await their verdicts, follow the stream."""

from __future__ import annotations

import logging
import os
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import cached_property, partial
from itertools import islice
from typing import Any, Protocol, Self

from kafka import KafkaConsumer, KafkaProducer

from credid.pipeline.errors import UnavailableError, VerificationError
from credid.pipeline.proofs.keyring import Keyring
from credid.pipeline.proofs.verifier import verify_verdict
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings, load_settings
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.limits import MAX_ID_CHARS
from credid.pipeline.wire.records import Submission, checked_confidential, checked_id, checked_metadata, checked_text
from credid.pipeline.wire.topics import Topics
from credid.pipeline.wire.verdicts import Verdict

logger = logging.getLogger(__name__)

_IN_FLIGHT = 2000  # texts published ahead of the oldest one that has no verdict
_Name = tuple[str, str, bool]  # of an audit: its id, its text's digest, and whether it is confidential


def submission(
    text: str,
    id: str | int | None = None,  # noqa: A002
    metadata: dict[str, Any] | None = None,
    *,
    confidential: bool = False,
) -> Submission:
    """A text that the service will accept, or `InputError`. Without an id it gets a random one.

    No vendor receives a `confidential` one.
    """
    return Submission(
        id=uuid.uuid4().hex if id in (None, "") else checked_id(id),
        text=checked_text(text),
        metadata=checked_metadata(metadata),
        confidential=checked_confidential(confidential),
    )


def _checked(item: str | Submission) -> Submission:
    if isinstance(item, str):
        return submission(item)
    return submission(item.text, item.id, item.metadata, confidential=item.confidential)


class Journal(Protocol):
    """Where a batch keeps its verdicts as they come, so that it can be taken up again."""

    run: str
    """Eight hex digits that name the batch, and end the ids that `again` makes."""

    def find(self, audit_id: str, text_sha256: str, confidential: bool) -> bytes | None:
        """A kept verdict, which the client verifies again."""

    def keep(self, verdict: Verdict) -> None: ...


def _name_of(verdict: Verdict) -> _Name:
    return verdict.id, verdict.text_sha256, bool(verdict.confidential)


def _renamed(item: Submission, journal: Journal | None) -> Submission:
    suffix = f"~{journal.run if journal else uuid.uuid4().hex[:8]}"
    return item.model_copy(update={"id": item.id[: MAX_ID_CHARS - len(suffix)] + suffix})


class Client:
    """Talks to the cluster that the home's settings name. Every verdict that it returns has been verified."""

    def __init__(self, home: Home | str | os.PathLike[str] | None = None, *, settings: Settings | None = None) -> None:
        """`settings` take the place of the home's. The TTP's public keys are kept in the home either way."""
        home = Home(home)
        settings = settings or load_settings(home)
        self._kafka = settings.kafka
        self._topics = Topics(settings.kafka.prefix, settings.kafka.submitter)
        self._keyring = Keyring(home, settings.ttp)

    def publish(self, texts: Iterable[str | Submission], *, submitter: str = "") -> list[str]:
        """Put texts on the audit topic, or on a named `submitter`'s. Returns their ids once the broker has all."""
        submissions = [_checked(item) for item in texts]
        with brokers.explained(self._kafka):
            for delivery in [self._send(item, submitter) for item in submissions]:
                delivery.get()
        return [item.id for item in submissions]

    def audit(self, text: str | Submission, *, timeout_s: float = 300) -> Verdict:
        (verdict,) = self.audit_many([text], timeout_s=timeout_s)
        return verdict

    def audit_many(
        self,
        texts: Iterable[str | Submission],
        *,
        timeout_s: float = 300,
        again: bool = False,
        journal: Journal | None = None,
    ) -> Iterator[Verdict]:
        """Yield verdicts in input order. Raises `UnavailableError` after `timeout_s` in which none of them came.

        A verdict is final, so `again` audits each `inconclusive` text anew under its id with `~` and a suffix.
        A text whose verdict is in the `journal` is not sent.
        """
        if not again:
            yield from self._await_verdicts(map(_checked, texts), timeout_s, journal)
            return
        unsent = map(_checked, texts)
        while batch := list(islice(unsent, _IN_FLIGHT)):
            first = list(self._await_verdicts(iter(batch), timeout_s, journal))
            doubtful = [at for at, verdict in enumerate(first) if verdict.outcome == "inconclusive"]
            second = self._await_verdicts((_renamed(batch[at], journal) for at in doubtful), timeout_s, journal)
            replaced = dict(zip(doubtful, second, strict=True))
            yield from (replaced.get(at, verdict) for at, verdict in enumerate(first))

    def _recalled(self, journal: Journal, name: _Name) -> Verdict | None:
        if (value := journal.find(*name)) is None:
            return None
        try:
            verdict = self._keyring.check(partial(verify_verdict, value))
        except VerificationError:
            return None
        return verdict if _name_of(verdict) == name else None

    def _await_verdicts(
        self, unsent: Iterator[Submission], timeout_s: float, journal: Journal | None
    ) -> Iterator[Verdict]:
        order: deque[tuple[_Name, Any]] = deque()
        wanted: Counter[_Name] = Counter()
        arrived: dict[_Name, Verdict] = {}
        with closing(self._reader(from_start=False)) as reader, brokers.explained(self._kafka):
            give_up_at = time.monotonic() + timeout_s
            while True:
                while len(order) < _IN_FLIGHT and (item := next(unsent, None)):
                    name = (item.id, text_sha256(item.text), item.confidential)
                    if journal and name not in arrived and (kept := self._recalled(journal, name)):
                        arrived[name] = kept
                    order.append((name, None if name in arrived else self._send(item)))
                    wanted[name] += 1
                    give_up_at = time.monotonic() + timeout_s
                if not order:
                    return
                for verdict in self._poll(reader, keys={audit_id.encode() for audit_id, *_ in wanted}):
                    name = _name_of(verdict)
                    if name in wanted and verdict.answers_a_sound_record:
                        if journal and name not in arrived:
                            journal.keep(verdict)
                        arrived[name] = verdict
                        give_up_at = time.monotonic() + timeout_s
                while order and (name := order[0][0]) in arrived:
                    order.popleft()
                    yield arrived[name]
                    wanted[name] -= 1
                    if not wanted[name]:
                        del wanted[name], arrived[name]
                    give_up_at = time.monotonic() + timeout_s
                if order and order[0][1].failed():
                    raise order[0][1].exception
                if time.monotonic() > give_up_at:
                    raise UnavailableError(
                        f"no verdict came for {timeout_s:g} s, and {len(order)} are missing. "
                        "Auditing the same ids and texts again collects them."
                    )

    def follow(self, *, from_start: bool = False, idle_timeout_s: float | None = None) -> Iterator[Verdict]:
        """Yield every verdict from now on, repeats included, until none has come for `idle_timeout_s`."""
        return self._follow(self._reader(from_start=from_start), idle_timeout_s)

    def close(self) -> None:
        if "_producer" in vars(self):
            self._producer.close(timeout=10)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _producer(self) -> KafkaProducer:
        return brokers.new_producer(self._kafka)

    def _send(self, item: Submission, submitter: str = "") -> Any:
        topics = self._topics.of(submitter) if submitter else self._topics
        return self._producer.send(topics.audit, key=item.id.encode(), value=item.model_dump_json().encode())

    def _reader(self, *, from_start: bool) -> KafkaConsumer:
        return brokers.new_reader(self._kafka, self._topics.verdicts, from_start=from_start)

    def _follow(self, reader: KafkaConsumer, idle_timeout_s: float | None) -> Iterator[Verdict]:
        with closing(reader), brokers.explained(self._kafka):
            heard_at = time.monotonic()
            while idle_timeout_s is None or time.monotonic() - heard_at < idle_timeout_s:
                for verdict in self._poll(reader):
                    yield verdict
                    heard_at = time.monotonic()

    def _poll(self, reader: KafkaConsumer, keys: set[bytes] | None = None) -> Iterator[Verdict]:
        for records in reader.poll(timeout_ms=250).values():
            for record in records:
                if keys is None or record.key in keys:
                    try:
                        yield self._keyring.check(partial(verify_verdict, record.value or b""))
                    except VerificationError as error:
                        logger.warning("passed over a record on the verdict topic: %s", error)
