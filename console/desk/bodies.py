"""JSON bodies, read only after the gate has admitted their caller."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from credid.pipeline.errors import InputError, describe_invalid

Body = TypeVar("Body", bound=BaseModel)


def parsed(kind: type[Body], body: bytes) -> Body:
    try:
        return kind.model_validate_json(body, strict=True)
    except ValidationError as error:
        raise InputError(describe_invalid(error)) from None
