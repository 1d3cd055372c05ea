"""Vendors' signed records, checked before anything reads them."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from pydantic import ValidationError

from credid.pipeline.errors import InputError, VerificationError
from credid.pipeline.proofs.signing import verify_signature
from credid.pipeline.wire import strict_json
from credid.pipeline.wire.messages import EventBatch, ReportBatch
from credid.ttp.authority import Authority
from credid.ttp.metrics import REFUSED
from credid.ttp.registry.credentials import vendor_keys

Batch = TypeVar("Batch", ReportBatch, EventBatch)


def authentic(authority: Authority, records: Iterable[bytes], shape: type[Batch], kind: str) -> Iterator[Batch]:
    """The unverified `records` that are well formed and signed by the vendor they name. The rest are counted."""
    return (batch for _, batch in authentic_by_place(authority, records, shape, kind))


def authentic_by_place(
    authority: Authority, records: Iterable[bytes], shape: type[Batch], kind: str
) -> Iterator[tuple[int, Batch]]:
    with authority.database.read() as connection:
        keys = vendor_keys(connection)
    for place, record in enumerate(records):
        try:
            document = strict_json.loads(record)
            batch = shape.model_validate(document)
            verify_signature(document, keys.get(batch.vendor, {}))
        except (InputError, ValidationError):
            REFUSED.labels(kind, "malformed").inc()
        except VerificationError:
            REFUSED.labels(kind, "forged").inc()
        else:
            yield place, batch
