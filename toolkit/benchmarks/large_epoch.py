"""The memory that a disclosure and a sweep take, on an epoch with very many seeds and as many expired verdicts."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from sqlalchemy import text as sql
from sqlalchemy import update

from credid.ops.local.processes import credid_process, stop_all
from credid.pipeline.proofs.signing import SigningKey, to_base64
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.ports import LOOPBACK, free_port
from credid.pipeline.runtime.settings import Settings, TTPSettings
from credid.toolkit.benchmarks.figures import Figure
from credid.toolkit.errors import ToolkitError
from credid.ttp import api, bundles
from credid.ttp.authority import Authority
from credid.ttp.client import AgentClient, OperatorClient
from credid.ttp.registry import credentials, epochs, seeds, vendors
from credid.ttp.storage import tables
from credid.watermark import Tokenizer

_NUMBERS = "WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < :rows)"
_FILL_LEDGER = sql(f"""
    {_NUMBERS} INSERT INTO ledger (generation_id, epoch, serial, seed, issued_at)
    SELECT printf('%032x', n), :epoch, n, printf('1%015x', n), 0 FROM numbers
""")
_FILL_VERDICTS = sql(f"""
    {_NUMBERS} INSERT INTO verdicts (ticket, value, decided_at) SELECT printf('%032x', n), '{{}}', n FROM numbers
""")
_SWEEPS = 20


def _filled(home: Home, rows: int) -> tuple[str, dict[str, str]]:
    """Returns the closed epoch, and tokens by role."""
    authority = Authority(home, Settings())
    with closing(authority.database) as database:
        tokenizer = Tokenizer.from_pretrained("openai-community/gpt2").to_json()
        key = api.KeyRegistration(public_key=to_base64(SigningKey.generate().public_key))
        token = vendors.invite(authority, "acme").token
        with database.read() as connection:
            invitee = credentials.identify(connection, token)
        assert invitee is not None
        vendors.enrol(
            authority,
            invitee,
            api.Enrolment(key=key, model=api.ModelRegistration(model="m", bits=64, tokenizer=tokenizer)),
        )
        epoch = seeds.issue(authority, "acme", api.SeedRequest(model="m")).epochs[0].id
        with database.write() as connection:
            connection.execute(_FILL_LEDGER, {"rows": rows, "epoch": epoch})
            connection.execute(_FILL_VERDICTS, {"rows": rows})
            connection.execute(update(tables.epochs).values(issued=rows))
            epochs.close_open(connection, id=epoch)
            roles: tuple[api.Role, ...] = ("operator", "agent")
            return epoch, {role: credentials.issue(connection, role, "bench").token for role in roles}


def _growth_mb(processes: list[psutil.Process], work: Callable[[], object]) -> str:
    """Of each one's resident memory, sampled twenty times a second."""
    before = [process.memory_info().rss for process in processes]
    peaks, done = list(before), threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            peaks[:] = (max(peak, process.memory_info().rss) for peak, process in zip(peaks, processes, strict=True))

    threading.Thread(target=watch, daemon=True).start()
    try:
        work()
    finally:
        done.set()
    return ", ".join(f"{(peak - start) / 1e6:.0f}" for peak, start in zip(peaks, before, strict=True))


def _measured(folder: Path, rows: int) -> Iterator[Figure]:
    home, port = Home(folder), free_port()
    epoch, tokens = _filled(home, rows)
    write_private(home.settings_file, f"ttp.port = {port}\naudit.verdict_retention_days = 1\n")
    ttp, address = credid_process(home, "ttp", ["ttp", "serve"]), TTPSettings(url=f"http://{LOOPBACK}:{port}")
    ttp.start()
    try:
        while not ttp.is_ready():
            if ttp.pid is None:
                raise ToolkitError(f"the TTP did not start: {ttp.last_words()}")
            threading.Event().wait(0.2)
        both, file = [psutil.Process(ttp.pid), psutil.Process()], folder / "bundle.json"
        with (
            OperatorClient(address, tokens["operator"], 3600) as operator,
            AgentClient(address, tokens["agent"]) as agent,
        ):
            growth = _growth_mb(both, lambda: write_private(file, operator.bundle_file(epoch)))
            yield Figure(f"MB more to disclose {rows:,} seeds: the TTP, the command", growth)
            keys = operator.keys().by_id()
            growth = _growth_mb(both[1:], lambda: sum(1 for _ in bundles.read_bundle(file, keys).issued()))
            yield Figure(f"MB more to read that bundle of {file.stat().st_size / 1e6:.0f} MB", growth)
            heartbeat = api.Heartbeat(voter="0" * 32, behind_s=0)
            growth = _growth_mb(both[:1], lambda: [agent.sweep(heartbeat) for _ in range(_SWEEPS)])
            yield Figure(f"MB more for {_SWEEPS} sweeps, with {rows:,} verdicts due to expire", growth)
    finally:
        stop_all([ttp])


def large_epoch(rows: int) -> Iterator[Figure]:
    for size in (max(rows // 100, 2), rows):
        with TemporaryDirectory(prefix="credid-epoch-") as folder:
            yield from _measured(Path(folder), size)
