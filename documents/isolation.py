"""Readers run in a child process, so that a file that hangs one, crashes it or fills its memory costs only itself.

It needs no signals, so it works in any thread. A child is kept for the next call, since starting one is slow.
"""

import atexit
import faulthandler
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from credid.pipeline.errors import InputError

T = TypeVar("T")

MAX_RESULT_BYTES = 128 * 1024 * 1024  # since the parent has no cap on its memory
_IDLE_SECONDS = 30
_START = "from credid.documents.isolation import serve; serve()"
# Each thread of a numeric library reserves memory, which would count against the limit.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}

_at_once = threading.BoundedSemaphore(4)
_idle: dict[int, "_Child"] = {}  # by our own process id, so that a fork does not share it


class _Child:
    def __init__(self) -> None:
        # What readers print or log may quote the file.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
        )
        self.retirement = threading.Timer(0, _retire)

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: tuple[Any, ...]) -> tuple[str, Any]:
        assert self._process.stdin and self._process.stdout  # noqa: PT018
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            answer: tuple[str, Any] = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return "died", None
        return answer

    def rest(self) -> None:
        self.retirement = threading.Timer(_IDLE_SECONDS, _retire)
        self.retirement.daemon = True
        self.retirement.start()
        if _idle.setdefault(os.getpid(), self) is not self:
            self.close()

    def close(self) -> None:
        self.retirement.cancel()
        with suppress(OSError), self._process:
            self._process.kill()


@atexit.register
def _retire() -> None:
    if child := _idle.pop(os.getpid(), None):
        child.close()


def _ready_child() -> _Child:
    if child := _idle.pop(os.getpid(), None):
        child.retirement.cancel()
        if child.is_alive():
            return child
        child.close()
    try:
        return _Child()
    except OSError as error:
        raise InputError(f"no process could be started to read it: {error.strerror}") from None


def call(what: str, reader: Callable[..., T], arguments: tuple[object, ...], *, seconds: float, memory: int) -> T:
    """The reader's result, or `InputError` however it failed."""
    with _at_once:
        child, started, outcome = _ready_child(), time.monotonic(), "died"
        try:
            outcome, value = child.ask((reader, arguments, seconds, memory))
        finally:
            child.close() if outcome in ("died", "full") else child.rest()
    if outcome == "read":
        result: T = value
        return result
    if outcome == "died" and time.monotonic() - started >= seconds:
        raise InputError(f"{what} took longer to read than the limit of {seconds:.3g} s")
    too_large = f"needs more memory than the limit of {memory:,} bytes"
    reasons = {"full": too_large, "died": f"is damaged, or {too_large}", "failed": "is damaged or incomplete"}
    raise InputError(value if outcome == "refused" else f"{what} {reasons[outcome]}")


def _limit_memory(size: int) -> None:
    # Windows has no such limits, and macOS refuses some.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a dump would hold the text
        resource.setrlimit(resource.RLIMIT_DATA, (size, resource.getrlimit(resource.RLIMIT_DATA)[1]))


def _answer(reader: Callable[..., object], arguments: tuple[object, ...]) -> bytes:
    try:
        answer = pickle.dumps(("read", reader(*arguments)))
        if len(answer) > MAX_RESULT_BYTES:
            raise InputError(f"what it holds unpacks to more than the limit of {MAX_RESULT_BYTES:,} bytes")
        return answer
    except InputError as error:
        return pickle.dumps(("refused", str(error)))
    except ImportError as error:
        return pickle.dumps(("refused", f"a library that reads it, {error.name}, cannot be loaded; install it again"))
    except MemoryError:
        return pickle.dumps(("full", None))
    except Exception:  # on a damaged file, libraries raise errors of most kinds, and may quote it
        return pickle.dumps(("failed", None))


def serve() -> None:
    """The child's life. It ends when the parent closes the pipe."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while True:
        reader, arguments, seconds, memory = pickle.load(sys.stdin.buffer)
        _limit_memory(memory)
        # This watchdog is a native thread: it ends a call that is stuck in a library, even if the parent has died.
        faulthandler.dump_traceback_later(seconds, exit=True)
        answers.write(_answer(reader, arguments))
        answers.flush()
        faulthandler.cancel_dump_traceback_later()
        del arguments
