"""What the TTP counts. Each is counted after the one transaction that made it true, so a replay adds nothing."""

from functools import partial
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram

from credid.pipeline.runtime.metrics import EVIDENCE_BUCKETS
from credid.pipeline.wire.verdicts import Outcome

# Exported through the collector of the database's state, which first starts each vendor's series at zero.
COUNTED = CollectorRegistry()
_counter, _histogram = partial(Counter, registry=COUNTED), partial(Histogram, registry=COUNTED)

VERDICTS = _counter("credid_verdicts", "Decisions, by outcome.", ["outcome"])
ATTRIBUTIONS = _counter("credid_attributions", "Attributed texts, once for each model named.", ["vendor", "model"])
VOTES = _counter("credid_votes", "Vendors' votes in decisions.", ["vendor", "status"])
EVIDENCE = _histogram(
    "credid_evidence", "Minus log10 p of attributions.", ["vendor"], buckets=(6, 8, 10, 15, 20, 30, 50, 75, 100, 200)
)
AUDIT_SECONDS = _histogram(
    "credid_audit_seconds",
    "From a text reaching the broker to its decision.",
    buckets=(0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800),
)
CANARIES = _counter("credid_canaries", "Canary texts answered: passed, or claimed.", ["vendor", "result"])
SEEDS_ISSUED = _counter("credid_seeds_issued", "Seeds issued.", ["vendor", "model"])
GENERATION_EVENTS = _counter("credid_generation_events", "Generation events entered in the ledger.", ["vendor"])
REPLY_EVIDENCE = _histogram(
    "credid_reply_evidence_nats",
    "The evidence in each reply, as its vendor reads it with no model.",
    ["vendor"],
    buckets=EVIDENCE_BUCKETS,
)
MARK_STRENGTH = _histogram(
    "credid_mark_strength",
    "The same for each 100 tokens, in replies that have as many.",
    ["vendor"],
    buckets=(1, 3, 5, 7.5, 10, 15, 25, 50),
)
UNREAD = _counter("credid_unread_texts", "Texts on which a vendor's tokenizer failed in the TTP's search.", ["vendor"])
REFUSED = _counter("credid_refused_messages", "Reports and events that changed nothing.", ["kind", "cause"])

for _outcome in get_args(Outcome):
    VERDICTS.labels(_outcome)
for _cause in ("malformed", "forged", "replayed", "other_text", "not_asked", "other_epoch", "bad_span", "late"):
    REFUSED.labels("report", _cause)
for _cause in ("malformed", "forged", "replayed", "not_issued"):
    REFUSED.labels("event", _cause)
