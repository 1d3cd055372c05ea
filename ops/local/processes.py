"""A process of the local stack, and how it is started, watched and stopped."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from credid.pipeline.runtime.command import CREDID_COMMAND
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.ports import LOOPBACK, free_port

logger = logging.getLogger(__name__)

_LOG_BYTES_MAX = 20 * 1024 * 1024
_STOP_S = 10.0
_STEADY_S = 60.0
_PAUSE_MAX_S = 15.0
_PR_SET_PDEATHSIG = 1
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def die_with_parent() -> None:
    if _LIBC is not None:
        _LIBC.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def unwind_on_sigterm() -> None:
    """Exit as Ctrl-C would, through every `finally`, so that a stack that this process started is stopped in order."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))


def answers(port: int, path: str) -> bool:
    connection = HTTPConnection(LOOPBACK, port, timeout=2)
    try:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


@dataclass(eq=False)
class Process:
    role: str
    command: Sequence[str]
    log_file: Path
    is_ready: Callable[[], bool]
    vendor: str | None = None
    environment: Mapping[str, str] = field(default_factory=dict, repr=False)
    folder: Path | None = None
    metrics_url: str | None = None
    page_url: str | None = None
    """Where people open it in a browser."""
    is_essential: bool = True
    """The stack does not start without it."""
    _popen: subprocess.Popen[bytes] | None = None
    _started_at: float = 0.0
    _pause_s: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.role} of {self.vendor}" if self.vendor else self.role

    @property
    def pid(self) -> int | None:
        return self._popen.pid if self._popen and self._popen.poll() is None else None

    def start(self) -> None:
        """Call from a thread that outlives the process: on Linux, the process dies with that thread."""
        self.signal(signal.SIGKILL)
        self.log_file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self.log_file.open("ab") as log:
            self._popen = subprocess.Popen(
                self.command,
                cwd=self.folder,
                env={**os.environ, **self.environment},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # A group of its own, so that Ctrl-C reaches only the supervisor, which stops things in order.
                start_new_session=True,
                preexec_fn=die_with_parent,
            )
        self._started_at = time.monotonic()

    def revive(self) -> bool:
        """Start it again if it died: at once, unless it keeps dying."""
        age_s = time.monotonic() - self._started_at
        if self.pid is not None or age_s < self._pause_s:
            return False
        self._pause_s = 0.0 if age_s > _STEADY_S else min(2 * self._pause_s + 1, _PAUSE_MAX_S)
        logger.warning("the %s died, and starts again: see %s", self.name, self.log_file)
        self.start()
        return True

    def signal(self, number: int) -> None:
        if self._popen is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._popen.pid, number)
            if number == signal.SIGKILL:
                self._popen.wait()
                self._popen = None

    def trim_log(self) -> None:
        """Keep the log and one predecessor. The process appends, so the file can be emptied beneath it."""
        with suppress(FileNotFoundError):
            if self.log_file.stat().st_size > _LOG_BYTES_MAX:
                self.log_file.with_suffix(".log.1").write_bytes(self.log_file.read_bytes())
                os.truncate(self.log_file, 0)

    def last_words(self) -> str:
        lines = self.log_file.read_text(errors="replace").strip().splitlines()
        return lines[-1][:1000].removeprefix("Error: ") if lines else "it said nothing"


def credid_process(
    home: Home, role: str, arguments: Sequence[str], *, vendor: str | None = None, label: str | None = None
) -> Process:
    """One of our own long-running commands, with a port for its metrics."""
    port = free_port()
    return Process(
        role,
        [*CREDID_COMMAND, *arguments, "--home", str(home.path)],
        home.logs_folder / f"{label or (f'{role}-{vendor}' if vendor else role)}.log",
        lambda: answers(port, "/readyz"),
        vendor,
        environment={"CREDID_METRICS__HOST": LOOPBACK, "CREDID_METRICS__PORT": str(port)},
        metrics_url=f"http://{LOOPBACK}:{port}/metrics",
    )


def stop_all(processes: Iterable[Process]) -> None:
    processes = list(processes)
    for process in processes:
        process.signal(signal.SIGTERM)
        process.signal(signal.SIGCONT)
    give_up_at = time.monotonic() + _STOP_S
    while any(process.pid for process in processes) and time.monotonic() < give_up_at:
        time.sleep(0.05)
    for process in processes:
        process.signal(signal.SIGKILL)
