"""The files under a folder."""

import re
from collections.abc import Iterator
from pathlib import Path

from credid.documents.extracts import Unreadable
from credid.documents.sources import spelled

# Hidden files, editors' locks and backups, and what file managers leave behind.
CLUTTER = re.compile(r"\..*|~\$.*|.*~|#.*#|.*\.lock|thumbs\.db|desktop\.ini|__macosx", re.IGNORECASE | re.DOTALL)


def inaccessible(path: Path, error: OSError) -> Unreadable:
    return Unreadable(spelled(str(path)), (error.strerror or "it cannot be read").lower())


def files_under(folder: Path) -> Iterator[Path | Unreadable]:
    """Depth first, sorted by name. Links are followed, and no folder is entered twice."""
    waiting, entered = [folder], set()
    while waiting:
        path = waiting.pop()
        try:
            status = path.stat()
            if path.is_file():
                yield path
            elif not path.is_dir():
                # Opening a named pipe would wait for ever.
                yield Unreadable(spelled(str(path)), "it is not a regular file")
            elif (identity := (status.st_dev, status.st_ino)) not in entered:
                entered.add(identity)
                waiting += sorted((one for one in path.iterdir() if not CLUTTER.fullmatch(one.name)), reverse=True)
        except OSError as error:
            yield inaccessible(path, error)
