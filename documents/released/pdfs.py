"""The text layer of a PDF."""

import io
import logging
import re
import statistics
import unicodedata

from pypdf import PdfReader

from credid.documents.sources import TEXT_TOO_LONG
from credid.pipeline.errors import InputError
from credid.pipeline.wire.limits import MAX_TEXT_BYTES

MAX_PAGES = 2000
_LIGATURES = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB00, 0xFB07)}
_HYPHENATION = re.compile(r"(?<=[a-z])[-\xad]\n(?=[a-z])")

# Its warnings quote the file.
logging.getLogger("pypdf").setLevel(logging.CRITICAL + 1)


def _pages(raw: bytes) -> list[str]:
    reader = PdfReader(io.BytesIO(raw))
    # A PDF that only forbids editing opens with the empty password.
    if reader.is_encrypted and not reader.decrypt(""):
        raise InputError("the PDF is encrypted; save a copy without the password")
    if len(reader.pages) > MAX_PAGES:
        raise InputError(f"the PDF has {len(reader.pages):,} pages; the limit is {MAX_PAGES:,}")
    pages, length = [], 0
    for page in reader.pages:
        pages.append(page.extract_text())
        length += len(pages[-1].strip())
        if length > MAX_TEXT_BYTES:
            raise InputError(TEXT_TOO_LONG)
    return pages


def _unwrapped(lines: list[str]) -> str:
    """Most line ends are the typesetter's. A line that stops well short ends its paragraph."""
    full = statistics.median_high(map(len, lines))
    text = "".join(line + ("\n\n" if len(line) < 0.7 * full else "\n") for line in lines).rstrip()
    return re.sub(r"(?<!\n)\n(?!\n)", " ", _HYPHENATION.sub("", text))


def pdf_text(raw: bytes) -> str:
    try:
        pages = _pages(raw)
    except InputError:
        raise
    except Exception:  # on a damaged file, pypdf raises built-in errors of most kinds
        raise InputError("the PDF is damaged or incomplete") from None
    lines = [line.strip() for page in pages for line in page.splitlines() if line.strip()]
    if not lines:
        raise InputError("the PDF has no text layer, so it is probably scanned; run OCR on it first")
    # A font's table can give the halves of a surrogate pair apart, or only one.
    text = _unwrapped(lines).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return text.translate(_LIGATURES)
