"""How release 0.1.0 read a document. Its verdicts name the digest of that text, so these readers never change."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from credid.documents.sources import MAX_DOCUMENT_BYTES
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import decode_text


def texts_as_released(file: Path) -> Iterator[str]:
    """Each text that it may have made of the file. It took mail, subtitles and their like as plain text."""
    from credid.documents.released.pdfs import pdf_text
    from credid.documents.released.web_pages import page_text
    from credid.documents.released.word_files import word_text

    if not file.is_file() or file.stat().st_size > MAX_DOCUMENT_BYTES:
        return
    raw = file.read_bytes()
    is_zip, is_pdf = raw.startswith(b"PK\x03\x04"), b"%PDF-" in raw[:1024]
    for reader in [word_text] if is_zip else [pdf_text, decode_text] if is_pdf else [page_text, decode_text]:
        with suppress(InputError):
            yield reader(raw)
