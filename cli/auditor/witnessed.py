"""The options with which `credid verify` requires witnesses."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from credid.cli.options import existing_file
from credid.pipeline.errors import InputError
from credid.pipeline.runtime.home import Home, write_private

if TYPE_CHECKING:
    from credid.pipeline.proofs.cosignatures import Testimony
    from credid.pipeline.proofs.signing import PublicKeys
    from credid.pipeline.wire.verdicts import Verdict


class Witnesses:
    def __init__(self, home: Home, verifier_keys: tuple[str, ...], quorum: int | None, saved: Path | None) -> None:
        from credid.pipeline.proofs.cosignatures import WitnessKey

        self._home, self._is_offline = home, saved is not None
        self._trusted = set(map(WitnessKey.parse, verifier_keys))
        self._quorum = quorum or len(self._trusted)
        if self._quorum > len(self._trusted) or (saved and not self._trusted):
            raise click.UsageError(f"name at least {self._quorum or 1} with --witness")
        self._by_size: dict[int, list[Testimony]] = {}
        for testimony in _read(saved) if saved else ():
            self._by_size.setdefault(testimony.old_size, []).append(testimony)

    def require(self, verdict: "Verdict", keys: "PublicKeys") -> None:
        """Raises `VerificationError` unless enough of them have cosigned a log that holds this verified verdict."""
        from credid.pipeline.proofs.checkpoints import open_checkpoint
        from credid.pipeline.proofs.cosignatures import verify_witnessed

        if self._trusted:
            size = open_checkpoint(verdict.log.checkpoint, keys).size
            if size not in self._by_size and not self._is_offline:
                self._by_size[size] = self._fetch(size)
            verify_witnessed(verdict.log, keys, self._by_size.get(size, ()), self._trusted, self._quorum)

    def save(self, file: Path) -> None:
        write_private(file, "".join(f"{one.model_dump_json()}\n" for some in self._by_size.values() for one in some))

    def _fetch(self, size: int) -> list["Testimony"]:
        from credid.pipeline.runtime.settings import load_settings
        from credid.ttp.client import PublicClient

        with PublicClient(load_settings(self._home).ttp) as ttp:
            return ttp.cosignatures(size)


def _read(file: Path) -> list["Testimony"]:
    from credid.documents import read_documents
    from credid.pipeline.proofs.cosignatures import Testimony

    try:
        return [Testimony.model_validate_json(document) for document in read_documents(file)]
    except ValueError:
        raise InputError(f"{file} is not a file that --save-cosignatures wrote") from None


def witness_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command gets `witnesses`."""

    @click.option(
        "--witness", "verifier_keys", multiple=True, metavar="KEY", help="Require its cosignature. Repeatable."
    )
    @click.option("--quorum", type=click.IntRange(1), help="How many of those witnesses are enough.  [default: all]")
    @click.option("--cosignatures", "saved", type=existing_file, help="Read them from this file, not from the TTP.")
    @click.option(
        "--save-cosignatures", "target", type=click.Path(dir_okay=False, path_type=Path), help="Write that file."
    )
    @wraps(command)
    def with_witnesses(
        verifier_keys: tuple[str, ...], quorum: int | None, saved: Path | None, target: Path | None, **rest: Any
    ) -> None:
        witnesses = Witnesses(rest["home"], verifier_keys, quorum, saved)
        command(witnesses=witnesses, **rest)
        if target:
            witnesses.save(target)

    return with_witnesses
