import json
import re
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credid.watermark.text.disguises import undisguise
from credid.watermark.text.rewriting import Rewritten

pytestmark = pytest.mark.quick

NOISE = [
    *("a", "o", "1", " ", "  ", "\n", "\r\n", ".", "\0", "\xa0", "\u200b", "\u202e", "\u0301", "\u0430", "\u0436"),
    *("\uff41", "\u72d7", "\u2019", "&amp;", "&#x200b;", "&nbsp", "\U0001f600", "\u2028", "\u1100\u1161", "\ud800"),
]
noise = st.lists(st.sampled_from(NOISE), max_size=25).map("".join)


@pytest.mark.parametrize(
    ("disguised", "plain"),
    [
        ("th\u0435 w\u03bfr1d is g00d", "the world is good"),
        ("in\u200bvis\u202eib\xadle\0", "invisible"),
        ("\uff28\uff49\u3000\uff54\uff48\uff45\uff52\uff45\uff01", "Hi there!"),
        ("cafe\u0301", "caf\xe9"),
        ("one\r\ntwo.\r\n\r\nThree.\r\nFour", "one two.\n\nThree.\nFour"),
        ("wide  and\xa0hard", "wide and hard"),
        ("\u201cit\u2019s\u201d", '"it\'s"'),
        ("a&nbsp;&lt;&#32;&#x62;", "a < b"),
        ("so \U0001f44d\U0001f3fd very\u2764\ufe0f good", "so very good"),
        ("\u043f\u0440\u0438\u0432e\u0442 \u043c\u0438p", "\u043f\u0440\u0438\u0432\u0435\u0442 \u043c\u0438\u0440"),
    ],
)
def test_a_disguise_is_undone(disguised, plain):
    assert undisguise(disguised).text == plain


@pytest.mark.parametrize(
    "text", ["Она с утра в сарае, and he is here.", "Ο νόμος και ο λόγος", "你好，世界！", "10th mp3"]
)
def test_real_text_is_left_alone(text):
    plain = undisguise(text)
    assert (plain.text, plain.changes) == (text, 0)


def test_no_letter_changes_in_seventeen_languages(corpus):
    def letters(text):
        return [character for character in unicodedata.normalize("NFC", text) if character.isalpha()]

    passages = [json.loads(line) for line in (corpus / "udhr.jsonl").read_bytes().splitlines()]
    assert [each["id"] for each in passages if letters(undisguise(each["text"]).text) != letters(each["text"])] == []


@settings(max_examples=300)
@given(noise, noise, noise)
def test_a_span_maps_back_to_exactly_the_text_that_it_came_from(before, within, after):
    original = f"{before}[{within}]{after}"
    plain = undisguise(original)
    start, stop = plain.original_span(plain.text.index("["), plain.text.index("]") + 1)
    assert (start, stop) == (len(before), len(original) - len(after))


@given(noise)
def test_offsets_stay_in_order_and_within_the_text(text):
    plain = undisguise(text)
    spans = [plain.original_span(offset, offset + 1) for offset in range(len(plain.text))]
    assert all(0 <= start < stop <= len(text) for start, stop in spans)
    assert spans == sorted(spans)
    assert bool(plain.changes) == (plain.text != text)


def test_part_of_a_replacement_maps_to_all_that_it_replaced():
    text = Rewritten("ab-cd")
    text.substitute(re.compile("-"), "...")
    text.substitute(re.compile("a"), "")
    assert (text.text, text.original_span(2, 3), text.original_span(0, 6)) == ("b...cd", (2, 3), (1, 5))
