"""Secrets that are made on first use."""

import secrets
from collections.abc import Callable
from pathlib import Path

from credid.pipeline.runtime.home import write_private


def kept_secret(file: Path, make: Callable[[], str] = lambda: secrets.token_hex(24)) -> str:
    """The file's secret, which is made once: databases and callers remember the first one."""
    if not file.exists():
        write_private(file, make() + "\n")
    return file.read_text().strip()
