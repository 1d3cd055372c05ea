"""What the live view shows: recent verdicts, and their counts over time."""

import time
from collections import Counter
from typing import Any

from credid.console.archive import Archive

_STEPS = 30
_LISTED = 25
_LISTED_FIELDS: dict[str, Any] = dict.fromkeys(("id", "outcome", "reason", "decided_at"), True) | {
    "attributions": {"__all__": {"vendor", "log10_p"}}
}


def recent_activity(archive: Archive, minutes: int, submitter: str = "") -> dict[str, Any]:
    step_s = minutes * 60 // _STEPS
    since = (int(time.time()) // step_s + 1 - _STEPS) * step_s
    unchecked = archive.check_since(since, submitter)
    steps: list[Counter[str]] = [Counter() for _ in range(_STEPS)]
    models: Counter[tuple[str, str]] = Counter()
    for step, outcome, sources, count in archive.counts(since, step_s, submitter):
        # The TTP's clock may be ahead of this one.
        steps[min(step, _STEPS - 1)][outcome] += count
        if outcome == "attributed":
            for vendor, model in sources:
                models[vendor, model] += count
    return {
        "since": since,
        "step_s": step_s,
        "steps": steps,
        "outcomes": sum(steps, Counter[str]()),
        "models": [{"vendor": vendor, "model": model, "count": n} for (vendor, model), n in models.most_common()],
        "verdicts": [one.model_dump(include=_LISTED_FIELDS) for one in archive.newest(since, _LISTED, submitter)],
        "unchecked": unchecked,
    }
