"""A properly enrolled vendor whose extractor does whatever a test tells it."""

import threading
from contextlib import closing, contextmanager

from credid.ops import membership
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home
from credid.pipeline.wire.messages import Claim, JobBatch, Manifest, Report, ReportBatch, SeedGuess
from credid.vendor_adapters import Vendor, enrolment
from credid.vendor_adapters.identity import Account
from tests.harness.stacks import GPT2, eventually, salad


class Puppet:
    def __init__(self, stack, folder, name, scheme):
        self.stack, self.name, self.home = stack, name, Home(folder / name)
        enrolment.enrol(
            self.home,
            membership.invite(stack.home, stack.settings, name, schemes=[scheme]),
            enrolment.Offer(GPT2, scheme),
        )
        self.account = Account(self.home, name)
        with Vendor(name, home=self.home, seeds_ahead=0) as vendor:
            (self.spare,) = vendor.begin()
            vendor.finish(self.spare, "a reply that it never made", 200)
        self.jobs, self.records = {}, []
        self.behave()
        self._reader = brokers.new_reader(stack.settings.kafka, stack.topics.extract(name), from_start=True)
        self._producer = brokers.new_producer(stack.settings.kafka)
        self._closed = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def behave(self, answer=lambda text: []):
        """`answer` gives a text's claims, or None to stay silent."""
        self._answer = answer

    def marked(self):
        with Vendor(self.name, home=self.home, seeds_ahead=0) as vendor:
            return salad().marked(vendor)[0]

    def claim(self, text, log10_p=-99.0):
        """Overwhelming evidence, made up, for a seed that it really holds."""
        guess = SeedGuess(seed=f"{self.spare.seed:x}", log10_p=log10_p, confidence=1)
        return Claim(epoch=self.spare.epoch.id, guesses=[guess], log10_p_any=log10_p, spans=[(0, len(text))])

    def job_for(self, text):
        return eventually(lambda: self.jobs.get(text))

    def report(self, text, claims):
        return ReportBatch(vendor=self.name, reports=[Report(**self.job_for(text).model_dump(), claims=claims)])

    def send(self, value):
        self._producer.send(self.stack.topics.reports, value, b"key", partition=0).get()

    def close(self):
        self._closed = True
        self._thread.join()
        self._reader.close()
        self._producer.close()
        self.account.close()

    def _run(self):
        while not self._closed:
            for record in (one for batch in self._reader.poll(timeout_ms=100).values() for one in batch):
                self.records.append(record)
                batch = JobBatch.model_validate_json(record.value)
                self.jobs.update(zip(batch.texts, Manifest.model_validate(batch.manifest).jobs, strict=True))
                for text in batch.texts:
                    if (claims := self._answer(text)) is not None:
                        self.send(self.report(text, claims).signed_bytes(self.account.key))


@contextmanager
def puppet(stack, folder, name, scheme):
    with closing(Puppet(stack, folder, name, scheme)) as vendor:
        yield vendor
