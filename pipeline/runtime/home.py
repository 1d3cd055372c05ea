"""The folder that holds one installation's settings, credentials and state."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path


class Home:
    def __init__(self, path: "Home | str | os.PathLike[str] | None" = None) -> None:
        """Default: `CREDID_HOME`, or else `~/.credid`."""
        if isinstance(path, Home):
            path = path.path
        self.path: Path = Path(path or os.environ.get("CREDID_HOME") or "~/.credid").expanduser().absolute()
        self.settings_file = self.path / "credid.toml"
        self.addresses_file = self.path / "addresses.json"
        self.status_file = self.path / "status.json"
        self.keys_file = self.path / "keys.json"
        self.monitor_file = self.path / "monitor.json"
        self.database_file = self.path / "ttp.db"
        self.master_key_file = self.path / "secrets" / "master.key"
        self.kafka_folder = self.path / "kafka"
        self.logs_folder = self.path / "logs"
        self.vendors_folder = self.path / "vendors"

    def create(self) -> None:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)

    def token_file(self, role: str) -> Path:
        return self.path / "secrets" / f"{role}.token"

    def vendor_file(self, vendor: str) -> Path:
        return self.vendors_folder / f"{vendor}.json"

    def vendor_names(self) -> list[str]:
        return sorted(file.stem for file in self.vendors_folder.glob("*.json"))


def write_private(path: Path, content: str | Iterable[bytes]) -> None:
    """Replace a file in one step, readable by its owner alone, so that a crash never leaves half a key."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("wb", dir=path.parent, suffix=".tmp", delete=False) as draft:
        try:
            draft.writelines([content.encode()] if isinstance(content, str) else content)
            draft.flush()
            os.fsync(draft.fileno())
        except BaseException:
            Path(draft.name).unlink()
            raise
    Path(draft.name).replace(path)
