"""The server's metrics. No label holds anything that a caller chose."""

from prometheus_client import Counter, Gauge, Histogram

from credid.pipeline.runtime.metrics import EVIDENCE_BUCKETS

REQUESTS = Counter("credid_serve_requests", "Requests, by the HTTP status of their answer.", ["status"])
REPLIES = Counter("credid_serve_replies", "Replies, by how they ended: stop, length or abandoned.", ["ending"])
TOKENS = Counter("credid_serve_tokens", "Tokens generated.")
IN_FLIGHT = Gauge("credid_serve_in_flight", "Requests that are running or waiting for the model.")
FIRST_TEXT_SECONDS = Histogram(
    "credid_serve_first_text_seconds",
    "From having a request's seeds to its first text, the wait for the model included.",
    buckets=(0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120),
)
EVIDENCE = Histogram(
    "credid_serve_evidence_nats", "The evidence in each reply, read with no model.", buckets=EVIDENCE_BUCKETS
)

for _ending in ("stop", "length", "abandoned"):
    REPLIES.labels(_ending)
for _status in ("200", "503"):
    REQUESTS.labels(_status)
