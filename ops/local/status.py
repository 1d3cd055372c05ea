"""What runs in a home. `credid up` writes it, and holds a lock for as long as it is true."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from pydantic import BaseModel

from credid.pipeline.errors import SettingsError, UnavailableError
from credid.pipeline.runtime.home import Home, write_private

_LOCK_TRIES = 10


class RunningProcess(BaseModel):
    role: str
    vendor: str | None
    pid: int
    metrics: str | None = None


class Status(BaseModel):
    kafka: str
    ttp: str
    metrics: list[str]
    processes: list[RunningProcess]
    pages: dict[str, str] = {}
    """What there is to open in a browser, by name."""

    def save(self, home: Home) -> None:
        write_private(home.status_file, self.model_dump_json())


def _try_lock(file: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def sole_stack(home: Home) -> Iterator[None]:
    home.create()
    with (home.path / "up.lock").open("a") as file:
        for _ in range(_LOCK_TRIES):
            if _try_lock(file, fcntl.LOCK_EX):
                break
            time.sleep(0.05)  # `credid status` holds the lock for an instant
        else:
            raise SettingsError(f"a stack already runs in {home.path}; give this one another --home")
        home.status_file.unlink(missing_ok=True)
        try:
            yield
        finally:
            home.status_file.unlink(missing_ok=True)


def read_status(home: Home) -> Status:
    try:
        with (home.path / "up.lock").open() as file:
            if not _try_lock(file, fcntl.LOCK_SH):
                if not home.status_file.exists():
                    raise UnavailableError(f"the stack in {home.path} is still starting")
                return Status.model_validate_json(home.status_file.read_bytes())
    except FileNotFoundError:
        pass
    raise UnavailableError(f"no stack runs in {home.path}: start one with `credid up`")
