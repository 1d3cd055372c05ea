"""Limits that are part of the wire contract, and so are not settings."""

MAX_TEXT_BYTES = 512_000  # in UTF-8
MAX_ID_CHARS = 256
MAX_METADATA_BYTES = 16_384  # in RFC 8785 form
MAX_METADATA_DEPTH = 16
# JSON can spend six bytes on one byte of text, and the longest text must still fit in a record.
MAX_RECORD_BYTES = 4 * 1024 * 1024
MAX_JOBS_PER_RECORD = 128
MAX_CLAIMS_PER_REPORT = 64
MAX_SPANS_PER_CLAIM = 64  # the longest are kept, so that no report can make a verdict too large to publish
MAX_SEEDS_PER_REQUEST = 4096
STRENGTH_TOKENS_MIN = 100  # a shorter reply says little about how strongly its vendor marks
LONG_TEXT_BYTES = 32_000  # longer ones wait in a queue of their own
