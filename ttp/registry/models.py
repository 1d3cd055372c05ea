"""Vendors' models: the scheme, parameters and tokenizer that their next epoch will freeze."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, delete, insert, select

from credid.pipeline.errors import InputError
from credid.pipeline.runtime import memory
from credid.pipeline.wire.strict_json import canonical
from credid.ttp import api, log
from credid.ttp.bridge import RECOMPUTED_SCHEMES
from credid.ttp.errors import ConflictError, NotFoundError
from credid.ttp.registry import epochs
from credid.ttp.storage.tables import models, tokenizers
from credid.watermark import Tokenizer, WatermarkError, get_scheme

_MAX_PARAMS_BYTES = 4096
_MAX_MODELS_PER_VENDOR = 256


@dataclass(frozen=True)
class CheckedModel:
    columns: dict[str, Any]
    tokenizer_json: str


def check(registration: api.ModelRegistration) -> CheckedModel:
    """The slow part of registering, done outside any transaction."""
    if len(canonical(registration.params)) > _MAX_PARAMS_BYTES:
        raise InputError(f"the parameters take more than {_MAX_PARAMS_BYTES} bytes")
    columns = registration.model_dump(exclude={"tokenizer"})
    try:
        tokenizer = Tokenizer.from_json(registration.tokenizer)
        if registration.scheme in RECOMPUTED_SCHEMES:
            columns["params"] = get_scheme(registration.scheme).resolve_params(registration.params, registration.bits)
    except WatermarkError as error:
        raise InputError(str(error)) from None
    checked = CheckedModel(columns | {"tokenizer_fingerprint": tokenizer.fingerprint}, tokenizer.to_json())
    del tokenizer
    memory.return_freed_memory()
    return checked


def register(connection: Connection, vendor: str, model: CheckedModel) -> None:
    """Registering the same again changes nothing. Other settings close the model's epoch."""
    row = {"vendor": vendor, **model.columns}
    name = {part: row[part] for part in ("vendor", "model", "version")}
    fingerprint = row["tokenizer_fingerprint"]
    known = connection.execute(select(models).filter_by(**name)).mappings().first()
    if known is not None and dict(known) == row:
        return
    if known is not None and known["tokenizer_fingerprint"] != fingerprint:
        raise ConflictError("this version was enrolled with another tokenizer; register the model as a new version")
    if known is None and len(of(connection, vendor)) >= _MAX_MODELS_PER_VENDOR:
        raise ConflictError(f"a vendor may register {_MAX_MODELS_PER_VENDOR} models")
    if not connection.execute(select(tokenizers.c.fingerprint).filter_by(fingerprint=fingerprint)).first():
        connection.execute(insert(tokenizers).values(fingerprint=fingerprint, serialised=model.tokenizer_json))
    connection.execute(delete(models).filter_by(**name))
    connection.execute(insert(models).values(row))
    epochs.close_open(connection, **name)
    log.record(connection, "model", **name, scheme=row["scheme"], tokenizer_fingerprint=fingerprint)


def of(connection: Connection, vendor: str) -> list[api.EnrolledModel]:
    rows = connection.execute(select(models).filter_by(vendor=vendor).order_by(models.c.model, models.c.version))
    return [api.EnrolledModel.model_validate(dict(row)) for row in rows.mappings()]


def tokenizer_json(connection: Connection, fingerprint: str) -> str:
    serialised = connection.scalar(select(tokenizers.c.serialised).filter_by(fingerprint=fingerprint))
    if serialised is None:
        raise NotFoundError("no tokenizer has that fingerprint")
    return str(serialised)


def fingerprints(connection: Connection) -> list[str]:
    return list(connection.scalars(select(models.c.tokenizer_fingerprint).distinct()))
