"""A throwaway PostgreSQL server on loopback, from the machine's own binaries."""

import os
import secrets
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime.ports import LOOPBACK, free_port


def find_binaries() -> Path | None:
    on_path = shutil.which("pg_ctl")
    found = [Path(on_path)] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))
    return found[-1].parent if found else None


class LocalPostgres:
    def __init__(self, binaries: Path, folder: Path) -> None:
        self._binaries, self._folder, self._port = binaries, folder, free_port()
        password = secrets.token_hex(16)
        self.url = f"postgresql+psycopg://credid:{password}@{LOOPBACK}:{self._port}/postgres"
        # The server refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        (folder / "password").write_text(password)
        if self._user:
            for path in (folder, folder / "password"):
                shutil.chown(path, self._user)
        self._run("initdb", "-U", "credid", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync")

    def start(self) -> None:
        options = f"-p {self._port} -c listen_addresses={LOOPBACK} -c unix_socket_directories="
        self._run("pg_ctl", "start", "--log=log", "-o", options)

    def crash(self) -> None:
        self._run("pg_ctl", "stop", "--mode=immediate")

    @property
    def is_running(self) -> bool:
        return (self._folder / "data" / "postmaster.pid").exists()

    def _run(self, program: str, *arguments: str) -> None:
        command = [str(self._binaries / program), "-D", "data", *arguments]
        done = subprocess.run(command, cwd=self._folder, user=self._user, capture_output=True, text=True, check=False)
        if done.returncode:
            raise UnavailableError(f"PostgreSQL's {program} failed: {done.stderr.strip()}")


@contextmanager
def running_postgres() -> Iterator[LocalPostgres]:
    binaries = find_binaries()
    if binaries is None:
        raise UnavailableError("PostgreSQL's server is not installed")
    with tempfile.TemporaryDirectory(prefix="credid-postgres-") as folder:
        server = LocalPostgres(binaries, Path(folder))
        try:
            server.start()
            yield server
        finally:
            if server.is_running:
                server.crash()
