"""`credid up` as a child process, for programs that need a stack for a while."""

import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import environ

from credid.ops.local.processes import die_with_parent
from credid.ops.local.status import Status, read_status
from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime.command import CREDID_COMMAND
from credid.pipeline.runtime.home import Home

_STOP_S = 40


@contextmanager
def running_stack(
    home: Home, arguments: Sequence[str], environment: Mapping[str, str] | None = None
) -> Iterator[Status]:
    home.logs_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    log_file = home.logs_folder / "up.log"
    with log_file.open("w") as log:
        supervisor = subprocess.Popen(
            [*CREDID_COMMAND, "up", "--home", str(home.path), *arguments],
            env={**environ, **(environment or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            preexec_fn=die_with_parent,
        )
    with supervisor:
        try:
            if not any(line.startswith("ready") for line in supervisor.stdout or ()):
                raise UnavailableError(
                    f"the stack did not start: {log_file.read_text().rpartition('Error: ')[2].strip()}"
                )
            yield read_status(home)
        finally:
            supervisor.terminate()
            try:
                supervisor.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                supervisor.kill()
