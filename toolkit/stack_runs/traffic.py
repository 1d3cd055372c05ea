"""Texts of known origin go in, and every verdict that comes out is kept."""

import json
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Self

from credid.pipeline import read_keys, verify_verdict
from credid.pipeline.errors import UnavailableError, VerificationError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import load_settings
from credid.pipeline.wire.topics import Topics
from credid.pipeline.wire.verdicts import Verdict

_PATIENCE_S = 180


@dataclass(frozen=True)
class Sample:
    text: str = field(repr=False)
    vendor: str | None = None
    generation_id: str | None = None


class Traffic:
    def __init__(self, home: Home, label: str = "text") -> None:
        """`label` starts each id."""
        self._home, self.kafka, self._label = home, load_settings(home).kafka, label
        self.topics = Topics(self.kafka.prefix)
        self.samples: dict[str, Sample] = {}
        self.sent_at: dict[str, float] = {}
        self.heard_at: dict[str, float] = {}
        self.values: dict[str, list[bytes]] = defaultdict(list)
        self._deliveries: dict[str, Any] = {}
        self._numbers = count()
        self._heard, self._closed = threading.Condition(), False
        self._producer = brokers.new_producer(self.kafka)
        self._reader = brokers.new_reader(self.kafka, self.topics.verdicts, from_start=False)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def send(self, sample: Sample) -> str:
        name = f"{self._label}-{next(self._numbers)}"
        self.samples[name], self.sent_at[name] = sample, time.perf_counter()
        value = json.dumps({"id": name, "text": sample.text}).encode()
        self._deliveries[name] = self._producer.send(self.topics.audit, key=name.encode(), value=value)
        return name

    def send_paced(self, samples: Iterable[Sample], per_second: float) -> list[str]:
        started, names = time.perf_counter(), []
        for number, sample in enumerate(samples):
            time.sleep(max(0.0, started + number / per_second - time.perf_counter()))
            names.append(self.send(sample))
        return names

    def accepted(self) -> list[str]:
        """The texts that the broker took: the promise covers these."""
        self._producer.flush()
        return [name for name, delivery in self._deliveries.items() if delivery.succeeded()]

    def wait_for(self, names: Sequence[str]) -> list[str]:
        """Until all have a verdict, or none has come for a long time. Returns those that have none."""
        for name in names:
            with self._heard:
                while name not in self.heard_at:
                    if not self._heard.wait(_PATIENCE_S):
                        return [name for name in names if name not in self.heard_at]
        return []

    def latencies_s(self, names: Sequence[str]) -> list[float]:
        if missing := self.wait_for(names):
            raise UnavailableError(f"{len(missing)} texts got no verdict: see {self._home.logs_folder}")
        return [self.heard_at[name] - self.sent_at[name] for name in names]

    def verdicts(self, names: Iterable[str]) -> Iterable[tuple[Sample, Verdict]]:
        keys = read_keys(self._home.keys_file)
        for name in names:
            sample = self.samples[name]
            yield sample, verify_verdict(self.values[name][0], keys, text=sample.text)

    def require_right(self, names: Iterable[str]) -> None:
        """Speed counts only if the work was done, by every vendor."""
        for sample, verdict in self.verdicts(names):
            named = [(one.vendor, one.generation_id) for one in verdict.attributions]
            is_right = named == ([(sample.vendor, sample.generation_id)] if sample.vendor else [])
            if not is_right or any(vote.status not in ("match", "no_match") for vote in verdict.votes):
                raise VerificationError(f"{verdict.id} of {sample.vendor} came back {verdict.outcome}: {verdict.votes}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._listener.join()
        self._reader.close()
        self._producer.close(timeout=5)

    def _listen(self) -> None:
        while not self._closed:
            records = [record for batch in self._reader.poll(timeout_ms=200).values() for record in batch]
            now = time.perf_counter()
            with self._heard:
                for record in records:
                    self.values[record.key.decode()].append(record.value)
                    self.heard_at.setdefault(record.key.decode(), now)
                if records:
                    self._heard.notify_all()
