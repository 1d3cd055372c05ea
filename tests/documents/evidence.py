"""The share of a marked reply's evidence that each format keeps: `python -m tests.documents.evidence CACHE_FOLDER`.

With LibreOffice installed, the files that it writes are measured too.
"""

import math
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from credid.documents import Extract, read_bytes
from credid.watermark import SeedSpace, extract
from tests.documents import savers
from tests.harness import chat
from tests.harness.stacks import CHAT_FOLDER

TYPED = savers.WITH_PARAGRAPHS | savers.WITHOUT_PARAGRAPHS | {"form-field.pdf": savers.form}
SCANNED = {
    "screenshot.png": lambda text: savers.png(savers.picture(text)),
    "scan.pdf": lambda text: savers.scan(savers.picture(text)),
}
_CONVERTED = {"body.docx": "doc odt rtf pdf", "slides.pptx": "ppt odp", "sheet.xlsx": "xls ods"}


@cache
def _strength(text, seed, with_proxy):
    space, options = SeedSpace(chat.epoch(), 1, (seed,)), {"proxy": chat.proxy()} if with_proxy else {}
    (found,) = extract([text], chat.writer().tokenizer, [space], floor=math.inf, threshold=-math.inf, **options)
    return max((-one.candidates[0].log10_p for one in found.findings if one.candidates[0].seed == seed), default=0)


@cache
def _read_back(name, save, text):
    """The file's longest text, since the others are covers and labels."""
    return max((one.text for one in read_bytes(name, save(text)) if isinstance(one, Extract)), key=len)


def kept(name, save, *, with_proxy=False):
    """Over all the replies, and for the worst. Evidence is -log10 p for the reply's own seed."""
    pairs = [
        [_strength(text, reply.seed, with_proxy) for text in (_read_back(name, save, reply.text), reply.text)]
        for reply in chat.replies()
    ]
    return sum(read for read, _ in pairs) / sum(bare for _, bare in pairs), min(read / bare for read, bare in pairs)


def _converter(source, suffix):
    def convert(text):
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / source).write_bytes(TYPED[source](text))
            subprocess.run(
                ["soffice", "--headless", "--convert-to", suffix, source], cwd=folder, check=True, capture_output=True
            )
            return (Path(folder) / source).with_suffix(f".{suffix}").read_bytes()

    return convert


if __name__ == "__main__":
    os.environ[CHAT_FOLDER], *wanted = sys.argv[1:]
    converted = {
        f"libreoffice.{to}": _converter(name, to) for name, all_to in _CONVERTED.items() for to in all_to.split()
    }
    print(f"{'':22} table: all, worst   proxy: all, worst")
    for name, save in (TYPED | SCANNED | (converted if shutil.which("soffice") else {})).items():
        if name in wanted or not wanted:
            shares = (*kept(name, save), *kept(name, save, with_proxy=True))
            print(f"{name:22}", *(f"{share:9.0%}" for share in shares), flush=True)
