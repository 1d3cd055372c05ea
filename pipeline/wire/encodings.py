"""Bytes to text, for records and files alike.

Valid UTF-8 comes back unchanged, line ends included, but for a leading byte-order mark.
"""

import codecs
import re
from collections import Counter
from contextlib import suppress

from credid.pipeline.errors import InputError

BOM = "\ufeff"
_SAMPLE_BYTES = 16_384

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# In order of preference: a tie goes to the first. The East Asian pages have curly quotes too.
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "mac_roman", "iso8859_2", "cp1257", "cp932", "gb18030", "cp850")
_OTHER_PAGES = (
    *("cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874"),
    *("cp932", "euc_jp", "gb18030", "cp950", "cp949"),
)
# The letters beyond ASCII of each language. The right code page gives letters of one language only.
_ALPHABETS = (
    *("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúü", "áàâãçéêíóôõúü", "àèéìíòóùú", "àçèéíïòóúü", "åäöéšž", "æøåéóò"),
    *("áðéíóúýþæöø", "äöõüšž", "ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž"),
    *("ăâîşţ", "âçğıİîöşûü", "ąčęėįšųūž", "āčēģīķļņšūž"),
)
_SIGNATURES = {
    "a PDF": rb"%PDF-\d\.\d\s*[%\r\n]",
    "a zip archive": rb"PK(\x03\x04|\x05\x06)",
    "an old or password-protected Office file (.doc, .xls, .ppt)": rb"\xd0\xcf\x11\xe0",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a.{0,6}[\0-\x08]|II\*\0|MM\0\*|RIFF....WEBP|BM....\0\0\0\0",
    "sound, video or a photograph": rb"RIFF....(WAVE|AVI )|ID3[\2-\4]|OggS\0|\0\0..ftyp|\x1aE\xdf\xa3",
    "a compressed file": rb"\x1f\x8b|BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18",
    "a tar archive": rb".{257}ustar(\0|  \0)",
    "a program": rb"\x7fELF|MZ\x90\0",
    "a database or a Parquet file": rb"SQLite format 3\0|PAR1\x15",
}

_CONTROLS = re.compile(rb"[\0-\x08\x0e-\x1a\x1c-\x1f]+")
_LEGACY_WORD = re.compile(rb"[A-Za-z]?[\x80-\xff][^ \r\n]*")
_BEYOND_PUNCTUATION = re.compile(rb"[\x80-\x83\x86-\x90\x98-\x9f\xa1-\xff]")  # of the Windows pages
_ALPHABETIC = re.compile("[\t\n\r -\u1fff\u2010-\u2027\U0001f000-\U0001faff]")
_MISPLACED = re.compile(
    r"""[\x80-\x9f\u2500-\u259f\u3040-\ufffd]  # what no Latin text holds
    | [¤¦¨¬¯¸ƒˆ˜ˇ˘˙˛˝‗]  # nor, in practice, these
    | (?<=[^\W\d_])[‚„†‡‰‹¡¿¢£¥§©±¶¹³¼½¾÷](?=[^\W\d_])  # a sign inside a word
    | (?<=[a-z])[„¡¿]  # an opening mark at the end of a word
    | (?<![^\W\d_])[ÒÔ](?=[A-Z][a-z])  # the opening quotes of Mac Roman
    """,  # noqa: RUF001
    re.VERBOSE,
)
_AFTER_SMALL_LETTER = re.compile(r"(?<=[a-z])[^\0-\x7f]")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def binary_kind(raw: bytes) -> str | None:
    """What the first bytes say that this is, if it is a well-known format other than text."""
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, raw, re.DOTALL)), None)


def _is_printable(text: str) -> bool:
    unprintable = sum(not (character.isprintable() or character.isspace()) for character in text)
    return unprintable <= max(1, len(text) // 16)


def _is_east_asian(text: str) -> bool:
    """Other bytes, read as UTF-16, give ideographs too, but half of them rare ones."""
    characters = "".join(set(text))
    common = (characters.encode(page, "ignore").decode(page) for page in ("gb2312", "big5", "shift_jis", "iso2022_kr"))
    return len(characters) >= 12 and max(map(len, common)) >= 0.95 * len(characters)


def _wide_encoding(sample: bytes) -> str | None:
    """UTF-16 or UTF-32, with or without a mark."""
    for encoding in WIDE_ENCODINGS:
        if sample.startswith(BOM.encode(encoding)) and _is_printable(sample.decode(encoding, "replace")[1:]):
            return encoding
    has_controls = _CONTROLS.search(sample) is not None
    shares = {}
    for encoding in WIDE_ENCODINGS:
        with suppress(UnicodeDecodeError):
            text = codecs.getincrementaldecoder(encoding)().decode(sample)
            if text and _is_printable(text):
                if _is_east_asian(text):
                    shares[encoding] = 1.0
                elif has_controls:
                    shares[encoding] = len(_ALPHABETIC.findall(text)) / len(text) + ("32" in encoding)
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best and shares[best] > 0.7 else None


def _is_mostly_utf8(raw: bytes) -> bool:
    """Legacy text seldom forms UTF-8 sequences, so where they outnumber the faults, the faults are stray bytes."""
    valid = raw.decode(errors="ignore")
    return len(valid) - len(valid.encode("ascii", "ignore")) >= len(raw) - len(valid.encode())


def _legacy_words(raw: bytes) -> bytes:
    """Only these say anything about the code page, and the ASCII around them would drown them."""
    words = bytearray()
    for word in _LEGACY_WORD.finditer(raw):
        words += word[0] + b" "
        if len(words) > _SAMPLE_BYTES:
            break
    return bytes(words)


def _oddities(words: bytes, page: str, *, one_language: bool) -> int:
    text = words[:_SAMPLE_BYTES].decode(page, "replace")
    count = len(_MISPLACED.findall(text)) + sum(map(str.isupper, _AFTER_SMALL_LETTER.findall(text)))
    if one_language:
        letters = Counter(one for one in text if one.isalpha() and not one.isascii() and one not in "ªºµ")
        native = (sum(letters[one] for one in {*alphabet, *alphabet.upper()}) for alphabet in _ALPHABETS)
        count += letters.total() - max(native)
    return count


def _is_latin_script(words: bytes, sample: bytes) -> bool:
    """Accents come one or two at a time, and other scripts in runs. A row of one sign, such as dashes, counts once."""
    runs = [len(set(run)) for run in re.findall(rb"[\x80-\xff]+", words[:_SAMPLE_BYTES])]
    in_long_runs = sum(length for length in runs if length >= 4)
    return in_long_runs <= 0.3 * sum(runs) and sum(runs) <= max(3, len(sample) // 2)


def _code_page(raw: bytes) -> str:
    words, sample = _legacy_words(raw), raw[:_SAMPLE_BYTES]
    if not _is_latin_script(words, sample):
        from charset_normalizer import from_bytes

        if guess := from_bytes(words, cp_isolation=list(_OTHER_PAGES), preemptive_behaviour=False).best():
            return guess.encoding
    # Guessers need more evidence than a few quotes or accents give. And a few accents may be names from any language.
    one_language = len(_BEYOND_PUNCTUATION.findall(sample)) >= max(12, len(sample) // 50)
    oddities = {page: _oddities(words, page, one_language=one_language) for page in _LATIN_PAGES}
    # One stray byte is no reason to leave the usual page.
    oddities["cp1252"] -= 1
    best = min(oddities, key=oddities.__getitem__)
    if oddities[best] > max(1, min(len(raw), _SAMPLE_BYTES) // 16):
        raise InputError("the bytes are not text in any known encoding; save it as UTF-8")
    return best


def _usable(declared: str | None, raw: bytes) -> str | None:
    """The declared encoding, if it exists and fits the bytes. As in browsers, Latin-1 stands for cp1252."""
    with suppress(LookupError, ValueError):
        name = codecs.lookup(declared or "").name
        if not name.startswith("utf") and b"<a \\x>".decode(name) == "<a \\x>" and raw.decode(name):
            return "cp1252" if name == "iso8859-1" else name
    return None


def detect_encoding(raw: bytes, declared: str | None = None) -> str:
    """Raises `InputError` for what is not text. Files outlive their declarations, so Unicode overrules `declared`."""
    if kind := binary_kind(raw):
        raise InputError(f"the bytes are not text: they are {kind}")
    sample = raw[:_SAMPLE_BYTES]
    is_utf8 = raw.isascii() or raw.startswith(codecs.BOM_UTF8) or _is_mostly_utf8(raw)
    controls = len(_CONTROLS.findall(sample))
    if is_utf8 and not controls and not raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-8"
    if wide := _wide_encoding(sample):
        return wide
    # Random bytes have one control in ten, and are never UTF-8, which can therefore be allowed more.
    visible = len(_CONTROLS.sub(b"", sample))
    if controls > max(1, visible // (3 if is_utf8 else 40)) or not (visible or _CONTROLS.sub(b"", raw)):
        raise InputError("the bytes are not text: they are binary data, full of control codes")
    return "utf-8" if is_utf8 else _usable(declared, raw) or _code_page(raw)


def decode_as(raw: bytes, encoding: str) -> str:
    """Never fails. A stray byte in UTF-8 is read as cp1252, where most come from, and other faults as U+FFFD."""
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8":
            return raw.decode(errors="surrogateescape").translate(_STRAY_BYTES)
        return raw.decode(encoding, "replace")


def decode_text(raw: bytes, declared: str | None = None) -> str:
    """The text, in whatever encoding it was saved, or `InputError` with the cause."""
    return decode_as(raw, detect_encoding(raw, declared)).lstrip(BOM)
