import gzip
import random
import struct
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import decode_text

pytestmark = pytest.mark.quick

ENGLISH = "The ferry left at dawn, and nobody on the quay had thought to count the crates.\r\nIt rained.\n"
RUSSIAN = "Паром ушёл на рассвете, и никто на пристани не догадался пересчитать ящики. Весь день шёл дождь."
JAPANESE = "船は夜明けに出発しましたが、港では誰も箱の数を数えていませんでした。その日は一日中雨が降りました。"
CHINESE = "渡船在天亮的时候离开了，码头上没有一个人想到要数一数箱子。那一天从早到晚都在下雨，大家只好回家。"
GREEK = "Το πλοίο έφυγε την αυγή και κανείς στο λιμάνι δεν σκέφτηκε να μετρήσει τα κιβώτια. Έβρεχε όλη μέρα."
POLISH = "Prom odpłynął o świcie, a nikt na nabrzeżu nie pomyślał, żeby policzyć skrzynie. Padało cały dzień, więc źle."
TURKISH = "Vapur şafakta kalktı ve rıhtımda hiç kimse sandıkları saymayı düşünmedi. Bütün gün yağmur yağdı."


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["bare", "marked"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_its_mark(encoding, mark):
    for text in (ENGLISH, RUSSIAN, JAPANESE, CHINESE, "नाव सुबह चली गई और बारिश हुई", "Hi", "Done \U0001f600"):
        assert decode_text((mark + text).encode(encoding)) == text


@pytest.mark.parametrize(
    "phrase",
    [
        "It’s late.",
        "“Well…”—she said—“no.”",
        "A café.",
        "“Søren?” “García.” “Crème?” “It’s—no…” " * 2,
        "£5, €6, 20°C and ½ a mile © ™",
        "Søren, García and Müller had crème brûlée.",
        "« Été à Noël : où est l’œuvre ? » Ça dépend, répéta l’élève très gêné.",
        "„Größere Bäume“, sagte er, „müssen für schöne Plätze übrig bleiben.“",
        "¿Qué pasó? ¡El niño está aquí!",
        "—————— • ——————",
    ],
)
def test_western_text_with_a_few_signs_or_accents_is_cp1252(phrase):
    for text in (phrase, ENGLISH * 300 + phrase):
        assert decode_text(text.encode("cp1252")) == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((RUSSIAN, page) for page in ("cp1251", "koi8_r", "cp866")),
        *((JAPANESE, page) for page in ("shift_jis", "euc_jp")),
        (ENGLISH * 300 + RUSSIAN, "cp1251"),
        (CHINESE, "gbk"),
        (GREEK, "cp1253"),
        (POLISH, "cp1250"),
        (TURKISH, "cp1254"),
        ("“It’s late,” she said, “and I don’t care.”", "mac_roman"),
        ("“It’s late,” she said, “and I don’t care.”", "shift_jis"),
    ],
    ids=lambda value: value[:9],
)
def test_other_code_pages_are_recognised(text, encoding):
    assert decode_text(text.encode(encoding)) == text


@pytest.mark.parametrize("text", [ENGLISH, RUSSIAN, "It’s late."])
@pytest.mark.parametrize(("stray", "read_as"), [(b"\x92", "’"), (b"\xff", "ÿ"), (b"\x81", "\ufffd")])
def test_a_stray_byte_costs_only_itself(text, stray, read_as):
    assert decode_text(text.encode() + stray + text.encode()) == text + read_as + text


@pytest.mark.parametrize("text", ["hello\0", ENGLISH + "\0" * 4096, ENGLISH.replace(" ", " \0"), "\0" + RUSSIAN])
def test_nul_inside_text_is_text(text):
    assert decode_text(text.encode()) == text


def test_a_declaration_settles_the_code_page_but_does_not_overrule_utf8():
    assert decode_text("5 €".encode("iso8859_15"), "ISO-8859-15") == "5 €"
    assert decode_text("5 €".encode(), "ISO-8859-15") == "5 €"
    for useless in ("latin1", "utf-16", "no-such", "rot13", "unicode_escape", "cp037"):
        assert decode_text("it’s 5 €".encode("cp1252"), useless) == "it’s 5 €"


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "an image"),
        (b"\xff\xd8\xff\xe0\0\x10JFIF\0", "an image"),
        (b"PK\x03\x04\x14\0\0\0", "a zip archive"),
        (b"%PDF-1.4\n1 0 obj", "a PDF"),
        (gzip.compress(ENGLISH.encode(), mtime=0), "a compressed file"),
        (bytes(1000), "binary data"),
        (struct.pack("<20I", *range(20)), "binary data"),
        (b"\xff\xfe" + random.Random(0).randbytes(2000), "binary data"),
    ],
    ids=range(8),
)
def test_what_is_not_text_is_refused_with_the_cause(raw, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(raw)


@pytest.mark.parametrize("size", [100, 1000, 50_000])
def test_random_bytes_are_refused(size):
    for seed in range(10):
        with pytest.raises(InputError, match="not text"):
            decode_text(random.Random(seed).randbytes(size))


@given(st.text(st.characters(codec="utf-8", exclude_categories=["Cc"]) | st.sampled_from("\t\r\n")))
def test_clean_utf8_passes_through_unchanged(text):
    assert decode_text(text.encode()) == text.lstrip("\ufeff")


@given(st.sampled_from([b"", b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf", b"\xff\xfe\0\0", b"some words "]), st.binary())
def test_any_bytes_give_valid_unicode_or_a_refusal(start, rest):
    with suppress(InputError):
        assert not any("\ud800" <= character <= "\udfff" for character in decode_text(start + rest))
