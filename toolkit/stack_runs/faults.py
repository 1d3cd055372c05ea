"""Things that go wrong with a running stack. Each is a context: texts flow while it is open."""

import os
import signal
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import partial

from credid.ops.local.processes import credid_process, stop_all
from credid.ops.local.status import read_status
from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime.home import Home
from credid.pipeline.wire.topics import Topics
from credid.toolkit.stack_runs.postgres import LocalPostgres
from credid.toolkit.stack_runs.three_brokers import ThreeBrokers

Fault = Callable[[], AbstractContextManager[None]]

PARTITIONS = 2
DEADLINE_S = 12
AGENTS = ("dispatcher", "checker", "extractor", "voter", "recorder")
_DATABASE_AWAY_S = 5
_START_S = 180


class Saboteur:
    """Touches only the processes of the stack in `home`, and of extractors only that of `victim`."""

    def __init__(
        self, home: Home, victim: str, postgres: LocalPostgres | None, cluster: ThreeBrokers | None = None
    ) -> None:
        self._home, self._victim, self._postgres, self._cluster = home, victim, postgres, cluster

    def faults(self) -> dict[str, Fault]:
        roles, cluster = (*AGENTS, "ttp", *(() if self._cluster else ("kafka",))), self._cluster
        topics = (Topics().audit, Topics().reports, Topics().verdicts)
        return {
            **{f"kill the leader of {topic}": partial(cluster.leader_killed, topic) for topic in topics if cluster},
            **{f"kill the {role}": partial(self._signal, signal.SIGKILL, role) for role in roles},
            "kill all at once": partial(self._signal, signal.SIGKILL, *roles),
            "stop the agents mid-batch": partial(self._signal, signal.SIGTERM, *AGENTS),
            "freeze an extractor": self._freeze,
            "two workers of each agent, and back": partial(self._more_workers, AGENTS),
            "more workers than partitions": partial(self._more_workers, ("dispatcher", "voter") * PARTITIONS),
            "take the database away": self._lose_database,
        }

    def _pids(self, *roles: str) -> list[int]:
        everyone = {"ttp", "extractor"} <= set(roles)
        running = read_status(self._home).processes
        return [one.pid for one in running if one.role in roles and (everyone or one.vendor in (None, self._victim))]

    @contextmanager
    def _signal(self, number: int, *roles: str) -> Iterator[None]:
        pids = self._pids(*roles)
        if len(pids) < len(roles):
            raise UnavailableError(f"not all of {', '.join(roles)} were running")
        for pid in pids:
            os.kill(pid, number)
        yield

    @contextmanager
    def _freeze(self) -> Iterator[None]:
        """Open until a verdict has come without the vendor, which takes the deadline."""
        (pid,) = self._pids("extractor")
        os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)

    @contextmanager
    def _more_workers(self, roles: tuple[str, ...]) -> Iterator[None]:
        workers = [
            credid_process(
                self._home,
                role,
                ["agent", role, *(["--vendor", self._victim] if role == "extractor" else [])],
                label=f"extra-{role}-{number}",
            )
            for number, role in enumerate(roles)
        ]
        try:
            for worker in workers:
                worker.start()
            give_up_at = time.monotonic() + _START_S
            while late := next((worker for worker in workers if not worker.is_ready()), None):
                if late.pid is None or time.monotonic() > give_up_at:
                    raise UnavailableError(f"a second {late.role} did not start: {late.last_words()}")
                time.sleep(0.2)
            yield
        finally:
            stop_all(workers)

    @contextmanager
    def _lose_database(self) -> Iterator[None]:
        if self._postgres:
            self._postgres.crash()
            time.sleep(_DATABASE_AWAY_S)
            self._postgres.start()
        else:
            with closing(sqlite3.connect(self._home.database_file, timeout=60)) as holder:
                holder.execute("BEGIN EXCLUSIVE")
                time.sleep(_DATABASE_AWAY_S)
        yield
