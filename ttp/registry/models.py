"""Vendors' models: the scheme, parameters and tokenizer that their next epoch will freeze."""

from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from credid.pipeline.errors import InputError
from credid.pipeline.runtime import memory
from credid.pipeline.wire.strict_json import canonical
from credid.ttp import api, log
from credid.ttp.authority import Authority
from credid.ttp.bridge import RECOMPUTED_SCHEMES, engine_scheme, epoch_of
from credid.ttp.errors import ConflictError, NotFoundError
from credid.ttp.registry import approvals, epochs
from credid.ttp.storage import tables
from credid.ttp.storage.tables import models, tokenizers
from credid.watermark import Tokenizer, WatermarkError, get_scheme
from credid.watermark.text.tokenizer_files import refuse_swelling

_MAX_PARAMS_BYTES = 4096
_MAX_MODELS_PER_VENDOR = 256


@dataclass(frozen=True)
class CheckedModel:
    columns: dict[str, Any]
    tokenizer_json: str
    outline: str = ""
    engine_key: str | None = field(default=None, repr=False)


def check(registration: api.ModelRegistration) -> CheckedModel:
    """The slow part of registering, done outside any transaction."""
    if len(canonical(registration.params)) > _MAX_PARAMS_BYTES:
        raise InputError(f"the parameters take more than {_MAX_PARAMS_BYTES} bytes")
    columns = registration.model_dump(exclude={"tokenizer", "engine_key"})
    engine, brought = engine_scheme(registration.scheme), registration.engine_key
    if brought is not None and engine is None:
        raise InputError(f"the scheme {registration.scheme} takes no key from a vendor")
    try:
        tokenizer = Tokenizer.from_json(registration.tokenizer)
        serialised = tokenizer.to_json()
        refuse_swelling(serialised)
        outline = tokenizer.outline
        if engine:
            columns["params"] = engine.resolve_params(registration.params, registration.bits, brought)
        elif registration.scheme in RECOMPUTED_SCHEMES:
            columns["params"] = get_scheme(registration.scheme).resolve_params(registration.params, registration.bits)
    except WatermarkError as error:
        raise InputError(str(error)) from None
    checked = CheckedModel(columns | {"tokenizer_fingerprint": tokenizer.fingerprint}, serialised, outline, brought)
    del tokenizer
    memory.return_freed_memory()
    return checked


def register(authority: Authority, connection: Connection, vendor: str, model: CheckedModel) -> None:
    """Registering the same again changes nothing. Other settings close the model's epoch."""
    row = {"vendor": vendor, **model.columns}
    name = {part: row[part] for part in ("vendor", "model", "version")}
    fingerprint = row["tokenizer_fingerprint"]
    known = connection.execute(select(models).filter_by(**name)).mappings().first()
    if known is not None:
        stored = connection.execute(select(tokenizers).filter_by(fingerprint=known["tokenizer_fingerprint"])).one()
        # Release 0.1.0 filed a tokenizer under its outline.
        same = {"tokenizer_fingerprint": stored.fingerprint} if stored.serialised == model.tokenizer_json else {}
        is_same = (row | same).items() <= dict(known).items()
        if _is_in_use(model, epochs.open_spec(authority, connection, name), is_same):
            return
        if known["withdrawn"]:
            raise ConflictError("the operator has withdrawn this version; register the model as a new version")
        if stored.outline != model.outline:
            raise ConflictError("this version was enrolled with another tokenizer; register the model as a new version")
    elif len(of(connection, vendor)) >= _MAX_MODELS_PER_VENDOR:
        raise ConflictError(f"a vendor may register {_MAX_MODELS_PER_VENDOR} models")
    approvals.require(connection, vendor, row["scheme"], row["params"])
    if not connection.execute(select(tokenizers.c.fingerprint).filter_by(fingerprint=fingerprint)).first():
        values = {"fingerprint": fingerprint, "serialised": model.tokenizer_json, "outline": model.outline}
        connection.execute(insert(tokenizers).values(values))
    connection.execute(delete(models).filter_by(**name))
    connection.execute(insert(models).values(row))
    epochs.close_open(connection, **name)
    log.record(connection, "model", **name, scheme=row["scheme"], tokenizer_fingerprint=fingerprint)
    epochs.open_for_engine(authority, connection, name, model.engine_key)


def _is_in_use(model: CheckedModel, current: api.EpochSpec | None, has_same_settings: bool) -> bool:
    """A key that the TTP drew stays the TTP's if the vendor hands it back."""
    engine = engine_scheme(model.columns["scheme"])
    if engine is None:
        return has_same_settings
    if current is None or model.engine_key is None:
        return has_same_settings and current is not None
    is_alike = all(getattr(current, part) == model.columns[part] for part in ("scheme", "tokenizer_fingerprint"))
    return is_alike and engine.mark_of(epoch_of(current)) == engine.mark_with(model.columns["params"], model.engine_key)


def withdraw(connection: Connection, vendor: str, withdrawal: api.Withdrawal) -> None:
    """Nobody searches its epochs until this is undone. Only the operator may, or a vendor could disown its texts."""
    name = {"vendor": vendor, "model": withdrawal.model, "version": withdrawal.version}
    if not connection.execute(update(models).filter_by(**name).values(withdrawn=withdrawal.withdrawn)).rowcount:
        raise NotFoundError(f"{vendor} has not registered that model and version")
    epochs.close_open(connection, **name)
    connection.execute(update(tables.epochs).filter_by(**name).values(withdrawn=withdrawal.withdrawn))
    log.record(connection, "withdrawal" if withdrawal.withdrawn else "reinstatement", **name)


def of(connection: Connection, vendor: str) -> list[api.EnrolledModel]:
    query = select(models, tokenizers.c.outline).join(tokenizers).where(models.c.vendor == vendor)
    rows = connection.execute(query.order_by(models.c.model, models.c.version)).mappings()
    return [api.EnrolledModel.model_validate({**row, "tokenizer_fingerprint": row["outline"]}) for row in rows]


def tokenizer_json(connection: Connection, fingerprint: str) -> str:
    serialised = connection.scalar(select(tokenizers.c.serialised).filter_by(fingerprint=fingerprint))
    if serialised is None:
        raise NotFoundError("no tokenizer has that fingerprint")
    return str(serialised)


def fingerprints(connection: Connection) -> list[str]:
    return sorted(connection.scalars(select(models.c.tokenizer_fingerprint).where(~models.c.withdrawn).distinct()))
