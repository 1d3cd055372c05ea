"""The chat setting's texts through a real stack, whose vendors are given the keys that those texts were marked with."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from tempfile import TemporaryDirectory

from sqlalchemy import update

from credid.ops.local.background import running_stack
from credid.pipeline import Verdict
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.settings import load_settings
from credid.toolkit.stack_runs.traffic import Sample, Traffic
from credid.ttp.authority import Authority
from credid.ttp.storage import tables
from credid.ttp.storage.database import Lock
from credid.vendor_adapters import Vendor
from credid.watermark import Epoch


def vendor_name(number: int) -> str:
    return f"vendor-{number}"


@contextmanager
def stack_with_keys(model: str, epochs: Sequence[Epoch], settings: str = "") -> Iterator[Traffic]:
    with TemporaryDirectory(prefix="credid-chat-") as folder:
        home = Home(folder)
        write_private(home.settings_file, f"stack.monitoring = false\nstack.console = false\n{settings}")
        vendors = [f"--vendor={vendor_name(number)}={model}:{epoch.scheme}" for number, epoch in enumerate(epochs)]
        with running_stack(home, vendors):
            authority = Authority(home, load_settings(home))
            with closing(authority.database):
                for number, epoch in enumerate(epochs):
                    with Vendor(vendor_name(number), home=home, seeds_ahead=0) as vendor:
                        name = vendor.begin()[0].epoch.id
                    # Before any text, so that nothing has read the key that the TTP drew.
                    with authority.database.write(Lock.REGISTRY) as connection:
                        sealed = authority.vault.seal(epoch.key, f"epoch/{name}")
                        connection.execute(update(tables.epochs).filter_by(id=name).values(sealed_key=sealed))
            with Traffic(home) as traffic:
                yield traffic


def drain(traffic: Traffic, texts: Sequence[str]) -> tuple[float, list[Verdict]]:
    """Texts a second, and the verdicts."""
    started = time.perf_counter()
    names = [traffic.send(Sample(text)) for text in texts]
    traffic.latencies_s(names)
    return len(texts) / (time.perf_counter() - started), [verdict for _, verdict in traffic.verdicts(names)]
