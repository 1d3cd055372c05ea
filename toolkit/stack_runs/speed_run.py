"""The pipeline's throughput, latency and memory, each beside its yardstick from the same run."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle, islice
from statistics import fmean

import numpy as np
import psutil

from credid.ops.local.background import running_stack
from credid.ops.local.status import read_status
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.settings import KafkaSettings
from credid.toolkit.stack_runs.plain_loop import Workload, plain_rate
from credid.toolkit.stack_runs.texts import WordSalad
from credid.toolkit.stack_runs.traffic import Sample, Traffic
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.identity import Account

_MODEL = "openai-community/gpt2"
_MARKED_TEXTS = 120
_PLAIN_EXTRACTIONS = 12_000
_HALF_LOAD_S = 15
_IDLE_PAUSE_S = 0.05


@dataclass
class Backlog:
    texts: int
    per_second: float
    plain_per_second: tuple[float, float]
    """Just before, and just after: a shared machine's speed drifts by more than the target's margin."""
    share_of_plain: float
    cpu_ms_per_text: dict[str, float]
    """By role, over all of its processes."""
    peak_mb: dict[str, float]
    """By role, of its largest process."""


@dataclass
class SpeedReport:
    vendors: int
    backlogs: list[Backlog] = field(default_factory=list)
    latency_ms: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The median and the 99th percentile."""


def _processes(home: Home) -> Iterator[tuple[str, psutil.Process]]:
    for running in read_status(home).processes:
        process = psutil.Process(running.pid)
        yield running.role, process
        yield from (("examiner", child) for child in process.children())


def _cpu_s(processes: Sequence[tuple[str, psutil.Process]]) -> dict[str, float]:
    spent: dict[str, float] = Counter()  # type: ignore[assignment]
    for role, process in [*processes, ("this benchmark", psutil.Process())]:
        spent[role] += sum(process.cpu_times()[:2])
    return spent


def _drain(home: Home, traffic: Traffic, samples: Sequence[Sample], texts: int, plain: Callable[[], float]) -> Backlog:
    """Publishing is many times faster than auditing, so nearly all of the texts wait on the topic."""
    processes, done = list(_processes(home)), threading.Event()
    peaks: dict[str, float] = {}

    def watch_memory() -> None:
        while not done.wait(0.5):
            for role, process in processes:
                peaks[role] = max(peaks.get(role, 0), process.memory_info().rss / 1e6)

    plain_before = plain()
    threading.Thread(target=watch_memory, daemon=True).start()
    before, started = _cpu_s(processes), time.perf_counter()
    try:
        names = [traffic.send(sample) for sample in islice(cycle(samples), texts)]
        traffic.latencies_s(names)
    finally:
        done.set()
    rate = texts / (time.perf_counter() - started)
    cpu = {role: 1000 * (spent - before[role]) / texts for role, spent in _cpu_s(processes).items()}
    plain_rates = plain_before, plain()
    traffic.require_right(names)
    return Backlog(texts, rate, plain_rates, rate / fmean(plain_rates), cpu, peaks)


def _bare_round_trips_s(kafka: KafkaSettings, value: bytes, count: int) -> list[float]:
    topic, seconds = f"{kafka.prefix}.round-trip", []
    with closing(brokers.new_admin(kafka)) as admin:
        admin.create_topics({topic: {"num_partitions": kafka.partitions}}, wait_for_metadata=True)
    with (
        closing(brokers.new_producer(kafka)) as producer,
        closing(brokers.new_reader(kafka, topic, from_start=True)) as reader,
    ):
        for _ in range(count):
            reader.poll(timeout_ms=1000 * _IDLE_PAUSE_S)
            started = time.perf_counter()
            producer.send(topic, value)
            while not reader.poll(timeout_ms=1000):
                pass
            seconds.append(time.perf_counter() - started)
    return seconds


def _one_at_a_time_s(traffic: Traffic, samples: Sequence[Sample], count: int) -> list[float]:
    seconds = []
    for sample in islice(cycle(samples), count):
        time.sleep(_IDLE_PAUSE_S)
        seconds += traffic.latencies_s([traffic.send(sample)])
    return seconds


def _summary_ms(seconds: Sequence[float]) -> tuple[float, float]:
    median, tail = 1000 * np.percentile(seconds, [50, 99])
    return float(median), float(tail)


def _prepare(home: Home, names: Sequence[str]) -> tuple[list[Sample], Workload]:
    salad, samples, entries, generation_ids = WordSalad(_MODEL), [], [], {}
    for name in names:
        with Vendor(name, home=home, seeds_ahead=0) as vendor:
            generations = vendor.begin(-(-_MARKED_TEXTS // len(names)))
            texts = salad.marked_with(generations[0].epoch, [one.seed for one in generations])
            for generation, text, other in zip(generations, texts, salad.unmarked(len(texts), 200), strict=True):
                vendor.finish(generation, text, 200)
                samples += [Sample(text, name, generation.id), Sample(other)]
                generation_ids[f"{generation.seed:x}"] = generation.id
        with closing(Account(home, name)) as account:
            entries += account.ttp.table().entries
    return samples, Workload(_MODEL, entries, generation_ids, [sample.text for sample in samples])


def run_speed(home: Home, vendors: int, backlogs: Sequence[int], trips: int, say: Callable[[str], None]) -> SpeedReport:
    """`home` must be new. With no `trips`, latency is not measured."""
    report, names = SpeedReport(vendors), [f"vendor-{number}" for number in range(vendors)]
    # The plain loop runs no model either.
    left_out = ("stack.monitoring = false", "stack.console = false", "vendor.second_pass = false", 'checker.proxy = ""')
    write_private(home.settings_file, "\n".join(left_out) + "\n")
    with ExitStack() as cleanup:
        say(f"starting a stack with {vendors} vendors")
        cleanup.enter_context(running_stack(home, [f"--vendor={name}={_MODEL}:trellis" for name in names]))
        samples, workload = _prepare(home, names)
        traffic = cleanup.enter_context(Traffic(home))
        traffic.latencies_s([traffic.send(sample) for sample in samples * 2])
        plain = partial(plain_rate, workload, _PLAIN_EXTRACTIONS // vendors)
        for texts in backlogs:
            say(f"draining a backlog of {texts:,}, between two runs of the plain loop")
            report.backlogs.append(_drain(home, traffic, samples, texts, plain))
        if trips:
            say("timing single texts")
            bare = _bare_round_trips_s(traffic.kafka, samples[0].text.encode(), trips)
            report.latency_ms["bare round trip"] = _summary_ms(bare)
            report.latency_ms["idle"] = _summary_ms(_one_at_a_time_s(traffic, samples, trips))
            half = report.backlogs[-1].per_second / 2
            paced = traffic.send_paced(islice(cycle(samples), int(half * _HALF_LOAD_S)), half)
            report.latency_ms["half load"] = _summary_ms(traffic.latencies_s(paced))
    return report
