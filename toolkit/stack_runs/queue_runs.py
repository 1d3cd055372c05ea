"""Whether what waits in the queues delays, or fails, what should be quick: long texts, and a backlog at start-up."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

from credid.ops.local.background import running_stack
from credid.pipeline.runtime.home import Home, write_private
from credid.toolkit.stack_runs.texts import WordSalad
from credid.toolkit.stack_runs.traffic import Sample, Traffic
from credid.vendor_adapters import Vendor

_NAMES = ("acme", "borealis", "cygnus")
_OFFERS = [f"--vendor={name}=openai-community/gpt2:trellis" for name in _NAMES]
_PAGES_OFF = "stack.monitoring = false\nstack.console = false\n"
_SHORT_TEXTS = 8  # so that some share a partition with the long ones


@dataclass
class LongTextReport:
    long_s: float
    """From publishing the first long text to the verdict on the last."""
    short_s: tuple[float, float]
    """The median and the slowest, of short texts that were published right behind them."""
    share: float


def _marked_by_each(home: Home, salad: WordSalad) -> list[Sample]:
    samples = []
    for name in _NAMES:
        with Vendor(name, home=home, seeds_ahead=0) as vendor:
            samples += [Sample(reply.text, name, reply.generation_id) for reply in salad.marked(vendor, 3)]
    return samples


def run_long_texts(home: Home, count: int, size: int, say: Callable[[str], None]) -> LongTextReport:
    """`home` must be new."""
    write_private(home.settings_file, _PAGES_OFF + 'vendor.second_pass = false\nchecker.proxy = ""\n')
    say("starting a stack with three vendors")
    with running_stack(home, _OFFERS), Traffic(home) as traffic:
        salad = WordSalad()
        samples, texts = _marked_by_each(home, salad), salad.unmarked(count, size // 3)
        traffic.latencies_s([traffic.send(sample) for sample in samples])
        long = [traffic.send(Sample(text[:size])) for text in texts]
        traffic.accepted()
        short = [traffic.send(sample) for sample in samples[:_SHORT_TEXTS]]
        short_s = traffic.latencies_s(short)
        traffic.latencies_s(long)
        traffic.require_right([*long, *short])
        long_s = max(traffic.heard_at[name] for name in long) - traffic.sent_at[long[0]]
    return LongTextReport(long_s, (median(short_s), max(short_s)), max(short_s) / long_s)


@dataclass
class ColdStart:
    seconds: float
    missing: int
    outcomes: dict[str, int]
    votes: dict[str, int]
    reasons: dict[str, int]
    """Of the inconclusive verdicts, up to any colon."""


def run_cold_starts(home: Home, texts: Sequence[str], runs: int, say: Callable[[str], None]) -> list[ColdStart]:
    """At the default settings, the texts go in the moment that the stack is ready. `home` must be new."""
    write_private(home.settings_file, _PAGES_OFF)
    with running_stack(home, _OFFERS):
        _marked_by_each(home, WordSalad())  # so that each vendor has an epoch to search
    results = []
    for run in range(runs):
        with running_stack(home, []), Traffic(home, label=f"run-{run}") as traffic:
            started, names = time.perf_counter(), [traffic.send(Sample(text)) for text in texts]
            missing = set(traffic.wait_for(names))
            seconds = time.perf_counter() - started
            verdicts = [verdict for _, verdict in traffic.verdicts(name for name in names if name not in missing)]
        outcomes, votes = (
            Counter(one.outcome for one in verdicts),
            Counter(vote.status for one in verdicts for vote in one.votes),
        )
        reasons = Counter(one.reason.partition(":")[0] for one in verdicts if one.reason)
        results.append(ColdStart(seconds, len(missing), dict(outcomes), dict(votes), dict(reasons)))  # type: ignore[arg-type]
        say(f"run {run + 1}: {results[-1]}")
    return results
