"""JSON logs on standard error, one object a line."""

import json
import logging
import traceback
from datetime import UTC, datetime

from credid.pipeline.errors import CredIDError


class JSONFormatter(logging.Formatter):
    """Adds the members of `extra={"fields": {...}}`."""

    def __init__(self, role: str) -> None:
        super().__init__()
        self._role = role

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self._role,
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and (error := record.exc_info[1]):
            # Others' exceptions may quote a text or a key, so only their type and place are kept.
            line["error"] = str(error) if isinstance(error, CredIDError) else type(error).__name__
            line["stack"] = [f"{at.filename}:{at.lineno} {at.name}" for at in traceback.extract_tb(error.__traceback__)]
        return json.dumps(line)


def log_as_json(role: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JSONFormatter(role))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("credid").setLevel(logging.INFO)
    logging.captureWarnings(True)
