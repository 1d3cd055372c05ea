"""What a CSV or a report is made from."""

from dataclasses import dataclass

from pydantic import ValidationError

from credid.pipeline.errors import CredIDError
from credid.pipeline.runtime.settings import TTPSettings
from credid.pipeline.wire.verdicts import Verdict
from credid.ttp.api import Coverage
from credid.ttp.client import PublicClient


@dataclass(frozen=True)
class Entry:
    """A verified verdict with its text. `origin` and `skipped` are the reader's word, and are not signed."""

    verdict: Verdict
    text: str
    origin: str = ""
    skipped: tuple[str, ...] = ()


def current_coverage(ttp: TTPSettings) -> Coverage | None:
    """None if the TTP does not say, which must not cost a finished batch its report."""
    try:
        with PublicClient(ttp, timeout_s=10) as client:
            return client.coverage()
    except (CredIDError, ValidationError):
        return None
