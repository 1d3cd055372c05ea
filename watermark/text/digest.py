"""The keyed digest by which an untouched reply is told from an edited one."""

import hmac
import unicodedata

import regex

from credid.watermark.prf import derive_key

# Composing is quadratic in a run of combining marks, so runs longer than any real text has (UAX #15) are cut.
_LONG_RUN = regex.compile(r"(\p{M}{31,64})")


def text_digest(key: bytes, text: str) -> str:
    """Hex HMAC-SHA-256 of the text, blind only to what cannot change its meaning: composition and white space."""
    if not text.isascii():
        text = "".join(unicodedata.normalize("NFC", piece) for piece in _LONG_RUN.split(text))
    plain = " ".join(text.split())
    return hmac.digest(derive_key(key, "text-digest/1"), plain.encode(errors="surrogatepass"), "sha256").hex()
