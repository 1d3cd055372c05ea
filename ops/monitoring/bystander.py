"""A process that the stack can do without."""

from collections.abc import Mapping, Sequence

from credid.ops.local.processes import Process
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.ports import LOOPBACK


def bystander(
    home: Home, role: str, command: Sequence[str], port: int, environment: Mapping[str, str] | None = None
) -> Process:
    # Through `nice` it yields to the audits, and a file that cannot be executed is one more early death.
    return Process(
        role,
        ["nice", *command],
        home.logs_folder / f"{role}.log",
        is_ready=lambda: True,
        environment=environment or {},
        page_url=f"http://{LOOPBACK}:{port}/",
        is_essential=False,
    )
