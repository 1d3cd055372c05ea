"""The promise, tried: every text that the broker took gets one decision, whatever breaks meanwhile."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import cycle, islice

from credid.ops.local.background import running_stack
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.settings import load_settings
from credid.toolkit.stack_runs import brittle
from credid.toolkit.stack_runs.faults import DEADLINE_S, PARTITIONS, Fault, Saboteur
from credid.toolkit.stack_runs.postgres import running_postgres
from credid.toolkit.stack_runs.texts import WordSalad
from credid.toolkit.stack_runs.three_brokers import three_brokers
from credid.toolkit.stack_runs.traffic import Sample, Traffic
from credid.ttp.client import PublicClient
from credid.ttp.monitor import check_log
from credid.vendor_adapters import Vendor

# cygnus's scheme is private, so its attributions rest on its own extractor: the one that is attacked.
_SCHEMES = {"acme": "trellis", "borealis": "trellis", "cygnus": "brittle"}
_VICTIM = "cygnus"
_FLOW_S = 10  # each fault's share of the texts is spread over about this long
_FLUSH_S = 120
_PROBES = 2 * PARTITIONS


@dataclass
class FaultReport:
    database: str
    accepted: int = 0
    repeats: int = 0
    outcomes: dict[str, int] = field(default_factory=dict)
    recovery_s: dict[str, float] = field(default_factory=dict)
    """From each fault until texts published after it have their verdicts."""
    broken: dict[str, int] = field(default_factory=dict)
    """Each way in which the promise could fail, and how often it did."""


class _FaultRun:
    def __init__(self, home: Home, traffic: Traffic, vendors: Sequence[Vendor]) -> None:
        self._home, self._traffic, self._vendors = home, traffic, vendors
        self._salad = WordSalad()
        self._marked: list[Sample] = []

    def fresh_samples(self) -> list[Sample]:
        """Made during each fault, from seeds fetched ahead."""
        new = [
            Sample(reply.text, vendor.name, reply.generation_id)
            for vendor in self._vendors
            for reply in self._salad.marked(vendor, 1, 100)
        ]
        self._marked += new
        # An attested claim counts only if its event reached the broker before the text's audit.
        next(vendor for vendor in self._vendors if vendor.name == _VICTIM).flush(_FLUSH_S)
        return [
            sample for pair in zip(new, map(Sample, self._salad.unmarked(len(new))), strict=True) for sample in pair
        ]

    def endure(self, fault: Fault, share: int) -> tuple[float, list[str]]:
        """The seconds until verdicts flow, and the texts that showed it."""
        traffic, hurry = self._traffic, threading.Event()
        samples = self.fresh_samples()

        def flow() -> None:
            for sample in islice(cycle(samples), share):
                traffic.send(sample)
                hurry.wait(_FLOW_S / share)

        with ThreadPoolExecutor(1) as pool:
            flowing = pool.submit(flow)
            time.sleep(0.5)
            started = time.perf_counter()
            with fault():
                probes = [traffic.send(sample) for sample in self.fresh_samples()[:_PROBES]]
                traffic.wait_for(probes)
                seconds = time.perf_counter() - started
            hurry.set()
            flowing.result()
        return seconds, probes

    def poison(self) -> list[str]:
        good = self.fresh_samples()
        bad = [Sample(opening + good[1].text) for opening in (brittle.RAISES, brittle.KILLS)]
        names = [self._traffic.send(sample) for sample in [*good, *bad, *good]]
        return names[len(good) : -len(good)]

    def settle(self) -> list[str]:
        """Once calm has returned, every reply must be whole again: attributed, with its generation event."""
        for vendor in self._vendors:
            vendor.flush()
        self._traffic.wait_for(self._traffic.accepted())
        return [self._traffic.send(sample) for sample in self._marked]

    def judge(self, report: FaultReport, *, frozen: list[str], poisoned: list[str], settled: list[str]) -> None:
        traffic = self._traffic
        accepted = traffic.accepted()
        lost = traffic.wait_for(accepted)
        decided = dict(zip(traffic.heard_at, traffic.verdicts(traffic.heard_at), strict=True))
        statuses = {name: {vote.vendor: vote.status for vote in one.votes} for name, (_, one) in decided.items()}
        faults = Counter(dict.fromkeys(("wrongly attributed", "mark missed", "innocent error or refutation"), 0))
        for name, (sample, verdict) in decided.items():
            named = [(one.vendor, one.generation_id) for one in verdict.attributions if one.verbatim is not False]
            if verdict.attributions:
                faults["wrongly attributed"] += named != [(sample.vendor, sample.generation_id)]
            elif sample.vendor:
                faults["mark missed"] += (sample.vendor, statuses[name][sample.vendor]) != (_VICTIM, "silent")
            faults["innocent error or refutation"] += name not in poisoned and bool(
                {"error", "refuted"} & set(statuses[name].values())
            )
        report.accepted, report.repeats = len(accepted), sum(len(values) - 1 for values in traffic.values.values())
        report.outcomes = dict(Counter(verdict.outcome for _, verdict in decided.values()))
        report.broken = {
            "lost": len(lost),
            "verdicts that differ": sum(len(set(values)) > 1 for values in traffic.values.values()),
            **faults,
            "frozen vendor not silent": sum(statuses.get(name, {}).get(_VICTIM) != "silent" for name in frozen),
            "poison without an error": sum(statuses.get(name, {}).get(_VICTIM) != "error" for name in poisoned),
            "events lost": sum(
                name not in decided or [one.verbatim for one in decided[name][1].attributions] != [True]
                for name in settled
            ),
            "log entries without one verdict": abs(self._logged_verdicts() - len(decided)),
        }

    def _logged_verdicts(self) -> int:
        """Raises if the log is not consistent with what it was before."""
        others: list[object] = []
        with PublicClient(load_settings(self._home).ttp) as ttp:
            check_log(ttp, self._home.monitor_file, lambda _: None)
            return check_log(ttp, self._home.path / "whole-log.json", others.append).size - len(others)


def run_faults(
    home: Home, texts: int, *, postgres: bool, say: Callable[[str], None], replicated: bool = False
) -> FaultReport:
    """`home` must be new."""
    report = FaultReport("PostgreSQL" if postgres else "SQLite")
    with ExitStack() as cleanup:
        server = cleanup.enter_context(running_postgres()) if postgres else None
        lines = [f"kafka.partitions = {PARTITIONS}", f"audit.deadline_s = {DEADLINE_S}"]
        lines += ["stack.monitoring = false", "stack.console = false", "vendor.second_pass = false"]
        lines += ['checker.proxy = ""']  # no model has anything to say about random words
        lines += [f'ttp.database = "{server.url}"'] if server else []
        cluster = cleanup.enter_context(three_brokers(home.path / "brokers")) if replicated else None
        if cluster:
            lines += [f'kafka.bootstrap = "{cluster.bootstrap}"', "kafka.replicas = 3", "kafka.min_insync_replicas = 2"]
        write_private(home.settings_file, "\n".join(lines) + "\n")
        cleanup.enter_context(brittle.scheme_offered(home.path / "plugins"))
        say(f"starting a stack on {report.database}")
        offers = [f"--vendor={name}=openai-community/gpt2:{scheme}" for name, scheme in _SCHEMES.items()]
        cleanup.enter_context(running_stack(home, offers))
        vendors = [cleanup.enter_context(Vendor(name, home=home)) for name in _SCHEMES]
        run = _FaultRun(home, cleanup.enter_context(Traffic(home)), vendors)
        faults, probes = Saboteur(home, _VICTIM, server, cluster).faults(), {}
        for name, fault in faults.items():
            with PublicClient(load_settings(home).ttp) as ttp:
                check_log(ttp, home.monitor_file, lambda _: None)
            report.recovery_s[name], probes[name] = run.endure(fault, -(-texts // len(faults)))
            say(f"{name}: verdicts after {report.recovery_s[name]:.1f} s")
        say("sending texts that make an extractor raise and die")
        poisoned = run.poison()
        run.judge(report, frozen=probes["freeze an extractor"], poisoned=poisoned, settled=run.settle())
    return report
