"""A scheme with two faults on purpose, to show that one text cannot stop a vendor's queue."""

import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from credid.watermark import Epoch, LanguageModel, Scorer
from credid.watermark.schemes.trellis.scheme import TrellisScheme
from credid.watermark.text.contexts import Tokens

# Texts that start with these. In gpt2's vocabulary, a printable character's id is its place after the space.
RAISES, KILLS = "~", "^"


class BrittleScheme(TrellisScheme):
    def read(self, texts: Sequence[Tokens], epochs: Sequence[Epoch], model: LanguageModel | None) -> list[list[Scorer]]:
        openings = {chr(ord("!") + tokens.ids[0]) for tokens in texts if len(tokens)}
        if KILLS in openings:
            os.kill(os.getpid(), signal.SIGKILL)
        if RAISES in openings:
            raise RuntimeError("this scheme cannot read that text")
        return super().read(texts, epochs, model)


@contextmanager
def scheme_offered(folder: Path) -> Iterator[None]:
    """Make `brittle` an entry point for this process and its children, and for no others."""
    record = folder / "credid_brittle-0.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: credid-brittle\nVersion: 0\n")
    (record / "entry_points.txt").write_text(f"[credid.schemes]\nbrittle = {__name__}:{BrittleScheme.__name__}\n")
    inherited = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    with patch.dict(os.environ, PYTHONPATH=inherited), patch.object(sys, "path", [*sys.path, str(folder)]):
        yield
