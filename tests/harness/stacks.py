"""Real stacks for tests, and the things that tests do with them."""

import json
import os
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from functools import cache

import httpx
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from credid.cli.main import main
from credid.ops.kafka.broker import LocalBroker
from credid.ops.local.background import running_stack
from credid.ops.local.processes import Process, stop_all
from credid.ops.local.status import read_status
from credid.ops.membership import operator_client
from credid.pipeline import Client
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import StackSettings, load_settings
from credid.pipeline.wire.topics import Topics

GPT2 = "openai-community/gpt2"
DISTILGPT2 = "distilbert/distilgpt2"
CHAT_FOLDER = "TEST_CHAT_FOLDER"  # in the environment: where a run keeps its chat replies

# Closed after the last test that shares it, and not with the session: an idle stack takes a fifth of a core.
shared_stack = ExitStack()


def credid(*arguments, home=None, stdin=None, check=True, environment=None, prefix=(), timeout_s=400):
    command = [*prefix, sys.executable, "-P", "-m", "credid.cli", *map(str, arguments)]
    variables = {**os.environ, **(environment or {})}
    if home is not None:
        variables["CREDID_HOME"] = str(Home(home).path)
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, env=variables, timeout=timeout_s)
    assert not (check and done.returncode), done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def credid_here(*arguments, home, status=0):
    """In this process, for a command that would spend most of its time importing torch."""
    done = CliRunner().invoke(main, ["--home", str(Home(home).path), *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def json_lines(text):
    return [json.loads(line) for line in text.split("\n") if line]


def eventually(condition, timeout_s=90):
    """The condition's first true value."""
    give_up_at = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up_at, "the condition never came true"
        time.sleep(0.1)
    return value


def write_settings(home, sections):
    home = Home(home)
    home.create()
    lines = [
        f"{section}.{name} = {json.dumps(value)}" for section in sections for name, value in sections[section].items()
    ]
    home.settings_file.write_text("\n".join(lines) + "\n")
    return home


@cache
def _http():
    """To make a client takes far longer than a request. Idle connections are not kept, as their servers come and go."""
    return httpx.Client(timeout=30, limits=httpx.Limits(max_keepalive_connections=0))


def scrape(urls, name, **labels):
    """The sum of a metric's samples that have these labels."""
    families = [family for url in urls for family in text_string_to_metric_families(_http().get(url).text)]
    samples = [sample for family in families for sample in family.samples]
    return sum(one.value for one in samples if one.name == name and labels.items() <= one.labels.items())


@cache
def salad():
    from credid.toolkit.stack_runs.texts import WordSalad

    return WordSalad()


class LiveStack:
    def __init__(self, home):
        self.home = home
        self.settings = load_settings(home)
        self.topics = Topics(self.settings.kafka.prefix)
        self.client = Client(home)
        self.operator = operator_client(home, self.settings)

    @property
    def status(self):
        return read_status(self.home)

    def run(self, *arguments, **options):
        return credid(*arguments, home=self.home, **options)

    def audit(self, text):
        return self.client.audit(text, timeout_s=120)

    def marked(self, vendor, count=1, tokens=200):
        """Replies of random words with a real seed, mark and event: no model to wait for."""
        from credid.vendor_adapters import Vendor

        with Vendor(vendor, home=self.home, seeds_ahead=0) as account:
            return salad().marked(account, count, tokens)

    def unmarked(self, count=1, tokens=400):
        return salad().unmarked(count, tokens)

    def metric(self, name, **labels):
        return scrape(self.status.metrics, name, **labels)

    def pid(self, role, vendor=None):
        return next(one.pid for one in self.status.processes if (one.role, one.vendor) == (role, vendor))

    def produce(self, topic, value, key=None):
        with closing(brokers.new_producer(self.settings.kafka)) as producer:
            return producer.send(topic, key=key, value=value).get()

    def records(self, topic):
        """All that the topic holds now."""
        with closing(brokers.new_reader(self.settings.kafka, topic, from_start=True)) as reader:
            ends, found = reader.end_offsets(list(reader.assignment())), []
            while any(reader.position(partition) < end for partition, end in ends.items()):
                found += [record for batch in reader.poll(timeout_ms=200).values() for record in batch]
            return found

    def close(self):
        self.client.close()
        self.operator.close()


@contextmanager
def live_stack(folder, vendors, *, bootstrap=None, settings=None, environment=None):
    """`credid up` with `vendors` as NAME=MODEL:SCHEME. On a shared broker: own topics, no pages, no proxy."""
    sections = {name: dict(values) for name, values in (settings or {}).items()}
    if bootstrap:
        sections["stack"] = {"console": False, "monitoring": False, **sections.get("stack", {})}
        sections["checker"] = {"proxy": "", **sections.get("checker", {})}
        sections["kafka"] = {"bootstrap": bootstrap, "prefix": f"t{uuid.uuid4().hex[:8]}", **sections.get("kafka", {})}
    home = write_settings(folder, sections) if sections else Home(folder)
    with running_stack(home, [f"--vendor={one}" for one in vendors], environment), closing(LiveStack(home)) as stack:
        yield stack


@contextmanager
def running(process):
    """One `credid.ops.processes.Process`, once it is ready."""
    process.start()
    try:
        eventually(lambda: process.pid is None or process.is_ready(), timeout_s=180)
        assert process.pid, process.last_words()
        yield process
    finally:
        stop_all([process])


@contextmanager
def live_broker(folder, properties=None, format_options=(), host="127.0.0.1"):
    broker = LocalBroker(folder, StackSettings(), host)
    command = broker.prepare(properties, format_options)
    with running(Process("kafka", command, folder / "kafka.log", broker.is_listening, folder=folder)):
        yield broker.bootstrap


def votes(verdict):
    return {vote.vendor: vote.status for vote in verdict.votes}


def named(verdict):
    return [(found.vendor, found.generation_id, found.assurance) for found in verdict.attributions]
