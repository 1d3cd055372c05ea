"""A batch with every kind of verdict. `python -m tests.reports.samples FILE` writes its report."""

import sys
from pathlib import Path

from credid.documents import Unreadable
from credid.reports import write_report
from credid.ttp.api import Coverage, Covered
from tests.reports.notary import entry, found

MARKUP = '</script><!--<img src=x onerror="window.injected=1"> 😀 &amp;'
TEXT = "😀 Ann wrote this.\r\nA model wrote these words, and Ann wrote the end."
TIME = "2026-03-01T09:30:00Z"
LATE = {"verbatim_rests_on": "vendor_after_audit"}
CHANGES = {
    "whole": {"attributions": [found(spans=[(0, len(TEXT))], verbatim=True, issued_at=TIME, weighting="proxy")]},
    "passage": {"attributions": [found(spans=[(18, 40)], verbatim_span=[19, 44], log10_p=-12.25, **LATE)]},
    "unknown": {"attributions": [found(spans=[(2, 5), (19, 44)], verbatim=None, generation_id=None, log10_p=-7)]},
    "brought": {"attributions": [found(assurance="attested", key_origin="vendor", weighting="none")]},
    "public": {"attributions": [found(key_known=True, key_origin="ttp", weighting="model")], "proxy": "small"},
    "three": {"attributions": [found(name, [(at * 9, at * 9 + 5)]) for at, name in enumerate(("c", "acme", "b"))]},
    "disputed": {
        "outcome": "disputed",
        "reason": "both hold it",
        "attributions": [found(spans=[(0, 8)]), found("borealis", [(4, 12)], key_known=True, key_exposed_at=TIME)],
        "votes": [{"vendor": name, "status": name} for name in ("match", "no_match", "silent", "error", "refuted")],
    },
    "unmarked": {"outcome": "unmarked", "metadata": {"unread": ["page 2 is only a picture"], "class": "7é"}},
    "secret": {
        **{"outcome": "inconclusive", "reason": "a vendor was not asked", "confidential": True},
        **{"votes": [], "unchecked_vendors": ["acme"]},
    },
    "rejected": {"outcome": "rejected", "reason": "the text is too large for this installation", "votes": []},
}


def entries():
    plain = [entry(TEXT, name, f"class/{name}.txt", **{"outcome": "attributed"} | one) for name, one in CHANGES.items()]
    odd = f"{MARKUP}\x00\x1b\N{RIGHT-TO-LEFT OVERRIDE}"
    return [*plain, entry(f"{odd} [acme: {odd}]", odd, odd, (odd,), metadata={odd: odd, "unread": 7})]


def report():
    model = Covered(vendor="acme", model=MARKUP, version="1", since=TIME, assurance="recomputed", obstacle=None)
    others = ({"assurance": "attested", "since": None}, {"obstacle": "the model has been withdrawn"})
    coverage = Coverage(at=TIME, models=[model, *(model.model_copy(update=one) for one in others)])
    return write_report(entries(), [Unreadable(f"{MARKUP}.docx", "it is damaged")], coverage).decode()


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(report().encode())
