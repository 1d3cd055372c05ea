"""The examiner, in a process of its own. A text that kills or hangs it costs one `error`, and never the queue."""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any

from credid.pipeline.errors import CredIDError, SettingsError
from credid.pipeline.runtime.logs import log_as_json
from credid.pipeline.runtime.settings import VendorSettings
from credid.ttp import api
from credid.vendor_adapters.extraction.findings import Claims
from credid.vendor_adapters.identity import LocalModel

logger = logging.getLogger("credid.vendor_adapters.extraction.isolation")

_PULSE_S = 1.0
_TIMEOUT_BYTES = 10_000
_TRIES_ALONE = 2  # the first death may have been no fault of the text

Pulse = Callable[[], None]


class _LostError(Exception):
    """The process died, or was given up on."""


class IsolatedExaminer:
    def __init__(self, settings: VendorSettings) -> None:
        self._settings = settings
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._table: tuple[api.SeedTable, Sequence[LocalModel]] | None = None
        self._child_has_table = False

    def use(self, table: api.SeedTable, local_models: Sequence[LocalModel], pulse: Pulse = lambda: None) -> None:
        """Raises `SettingsError` if a model or tokenizer is missing or wrong."""
        self._table, self._child_has_table = (table, local_models), False
        self._prepare(pulse)

    def examine(self, texts: Sequence[str], pulse: Pulse, thorough: bool = False) -> list[Claims | None]:
        """Each text's claims, or None where it could not be examined. Calls `pulse` each second meanwhile."""
        # Several texts come together only if they are expected to be quick.
        timeout_s = self._settings.extract_timeout_s * max(
            1, len(texts[0].encode()) / _TIMEOUT_BYTES if len(texts) == 1 else 1
        )
        for _ in range(_TRIES_ALONE if len(texts) == 1 else 1):
            self._prepare(pulse)
            try:
                if (claims := self._ask([list(texts), thorough], pulse, timeout_s)) is not None:
                    return list(claims)
                break
            except _LostError as error:
                logger.warning("the examiner %s on %d texts", error, len(texts))
        # One at a time: halving would kill the process, and load its model, once for each halving.
        return [self.examine([text], pulse, thorough)[0] for text in texts] if len(texts) > 1 else [None]

    def close(self) -> None:
        if self._child is not None:
            (process, connection), self._child = self._child, None
            process.kill()
            process.wait()
            connection.close()

    def _prepare(self, pulse: Pulse) -> None:
        if self._child is None or self._child[0].poll() is not None:
            self.close()
            ours, theirs = socket.socketpair()
            with theirs:
                command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
                self._child = subprocess.Popen(command, pass_fds=[theirs.fileno()]), Connection(ours.detach())
            self._child[1].send(self._settings)
            self._child_has_table = False
        if not self._child_has_table:
            try:
                refusal = self._ask(self._table, pulse, float("inf"))
            except _LostError:
                refusal = "the examiner died while it loaded the models"
            if refusal:
                raise SettingsError(refusal)
            self._child_has_table = True

    def _ask(self, request: object, pulse: Pulse, timeout_s: float) -> Any:
        assert self._child is not None
        connection, started = self._child[1], time.monotonic()
        answered = False
        try:
            connection.send(request)
            while not connection.poll(_PULSE_S):
                if time.monotonic() - started > timeout_s:
                    raise _LostError("ran out of time")
                pulse()
            answer, answered = connection.recv(), True
            return answer
        except (EOFError, ConnectionError):
            raise _LostError("died") from None
        finally:
            # Otherwise its late answer would be taken for that of the next request.
            if not answered:
                self.close()


def _leave_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_PULSE_S)
    os._exit(1)


def _serve(connection: Connection) -> None:
    from credid.vendor_adapters.extraction.examiner import Examiner
    from credid.watermark import WatermarkError

    examiner = Examiner(connection.recv())
    while True:
        request = connection.recv()
        answer: object = None
        if isinstance(request, tuple):
            try:
                examiner.use(*request)
            except (CredIDError, WatermarkError) as error:
                answer = str(error)
        else:
            try:
                answer = examiner.examine(*request)
            except Exception:
                logger.exception("extraction failed")
        connection.send(answer)


if __name__ == "__main__":
    # The parent decides when work stops.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    log_as_json("examiner")
    threading.Thread(target=_leave_with_parent, args=[os.getppid()], daemon=True).start()
    try:
        _serve(Connection(int(sys.argv[1])))
    except (EOFError, ConnectionError):
        os._exit(0)
