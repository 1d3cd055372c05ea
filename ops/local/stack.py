"""The local stack: Kafka, the TTP and the agents, as child processes that are restarted when they die."""

import logging
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from prometheus_client import Counter

from credid.ops.kafka.broker import LocalBroker
from credid.ops.local import companions, preparation
from credid.ops.local.preparation import VendorOffer
from credid.ops.local.processes import Process, credid_process, stop_all
from credid.ops.local.status import RunningProcess, Status, sole_stack
from credid.pipeline.errors import CredIDError, SettingsError, UnavailableError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.metrics import serve_monitoring
from credid.pipeline.runtime.ports import LOOPBACK, free_port
from credid.pipeline.runtime.settings import MetricsSettings, load_settings

logger = logging.getLogger(__name__)

RESTARTS = Counter("credid_restarts", "Processes that died and were started again.", ["role", "vendor"])

_POLL_S = 0.2
_ROLL_CALL_S = 2.0
_START_S = 3600  # a model may have to be downloaded


class _StoppedError(BaseException):
    """A signal came."""


class Stack:
    def __init__(self, home: Home, offers: Sequence[VendorOffer] = (), bootstrap: str | None = None) -> None:
        self._home, self._offers, self._bootstrap = home, offers, bootstrap
        self._processes: list[Process] = []
        self._metrics_port = free_port()
        self._is_ready = False

    def run(self, on_ready: Callable[[Status], None]) -> None:
        """Until SIGINT, SIGTERM or SIGHUP. Call it from the main thread."""
        signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

        def ignore_signals() -> None:
            for number in signals:
                signal.signal(number, lambda *_: None)

        def on_signal(*_: object) -> None:
            ignore_signals()
            raise _StoppedError

        with sole_stack(self._home), suppress(_StoppedError):
            try:
                for number in signals:
                    # Under nohup, a closed terminal is no reason to stop.
                    if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                        signal.signal(number, on_signal)
                self._start()
                on_ready(self._save_status())
                self._supervise()
            finally:
                ignore_signals()
                # Agents first, so that they can commit their offsets and leave their groups.
                stop_all(process for process in self._processes if process.role not in ("kafka", "ttp"))
                stop_all(self._processes)

    def _start(self) -> None:
        home = self._home
        chosen = load_settings(home, local_addresses=False)
        if self._bootstrap and chosen.kafka.bootstrap not in ("", self._bootstrap):
            raise SettingsError(f"--bootstrap differs from kafka.bootstrap in the settings, {chosen.kafka.bootstrap}")
        external = self._bootstrap or chosen.kafka.bootstrap
        broker = None if external else LocalBroker(home.kafka_folder, chosen.stack)
        preparation.write_addresses(home, chosen, broker.bootstrap if broker else external)
        self._settings = settings = load_settings(home)
        serve_monitoring(MetricsSettings(port=self._metrics_port), "supervisor", lambda: self._is_ready)

        logger.info("starting the TTP%s", " and Kafka" if broker else "")
        self._add(credid_process(home, "ttp", ["ttp", "serve"]))
        if broker:
            log_file = home.logs_folder / "kafka.log"
            self._add(Process("kafka", broker.prepare(), log_file, broker.is_listening, folder=home.kafka_folder))
        self._wait_until_ready()
        self._make_tokens(preparation.missing_tokens(home, settings))
        offers = self._offers or ([] if home.vendor_names() or external else [preparation.DEFAULT_VENDOR])
        preparation.enrol_vendors(home, settings, offers, owns_broker=not external)

        logger.info("starting the agents")
        for role in ("recorder", "dispatcher", "checker", "voter"):
            self._add(credid_process(home, role, ["agent", role]))
        self._follow_vendors()
        for companion in companions.processes(home, settings):
            self._add(companion)
        self._wait_until_ready()
        self._is_ready = True

    def _make_tokens(self, roles: Sequence[str]) -> None:
        if roles:
            command = [sys.executable, "-P", "-m", "credid.ops.local.tokens", str(self._home.path), *roles]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                raise SettingsError(f"the stack's tokens could not be made: {done.stderr.strip()}")

    def _add(self, process: Process) -> None:
        self._processes.append(process)
        RESTARTS.labels(process.role, process.vendor or "")
        process.start()

    def _follow_vendors(self) -> bool:
        """Run an extractor for each active vendor whose credentials are in the home. True if that changed anything."""
        wanted = preparation.active_local_vendors(self._home, self._settings)
        running = {process.vendor: process for process in self._processes if process.vendor}
        gone = [process for vendor, process in running.items() if vendor not in wanted]
        stop_all(gone)
        self._processes = [process for process in self._processes if process not in gone]
        for vendor in wanted:
            if vendor not in running:
                self._add(
                    credid_process(self._home, "extractor", ["agent", "extractor", "--vendor", vendor], vendor=vendor)
                )
        return set(wanted) != running.keys()

    def _wait_until_ready(self) -> None:
        waiting, give_up_at = self._processes, time.monotonic() + _START_S
        while waiting := [process for process in waiting if not process.is_ready()]:
            for process in self._processes:
                if process.pid is None and process.is_essential:
                    raise SettingsError(f"the {process.name} did not start: {process.last_words()}")
            if time.monotonic() > give_up_at:
                raise UnavailableError(f"the {waiting[0].name} is not ready: see {waiting[0].log_file}")
            time.sleep(_POLL_S)

    def _supervise(self) -> None:
        roll_call_at = time.monotonic()
        while True:
            time.sleep(_POLL_S)
            revived = [process for process in self._processes if process.revive()]
            for process in revived:
                RESTARTS.labels(process.role, process.vendor or "").inc()
            if revived:
                self._save_status()
            if time.monotonic() > roll_call_at:
                for process in self._processes:
                    process.trim_log()
                with suppress(CredIDError):
                    if self._follow_vendors():
                        self._save_status()
                roll_call_at = time.monotonic() + _ROLL_CALL_S

    def _save_status(self) -> Status:
        urls = [process.metrics_url for process in self._processes if process.metrics_url]
        status = Status(
            kafka=self._settings.kafka.bootstrap,
            ttp=self._settings.ttp.url,
            metrics=[*urls, f"http://{LOOPBACK}:{self._metrics_port}/metrics"],
            processes=[
                RunningProcess(role=process.role, vendor=process.vendor, pid=pid, metrics=process.metrics_url)
                for process in self._processes
                if (pid := process.pid)
            ],
            pages={process.role: process.page_url for process in self._processes if process.page_url},
        )
        companions.follow(self._home, status)
        status.save(self._home)
        return status
