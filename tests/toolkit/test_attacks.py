import random

import pytest

from credid.toolkit.attacks import edits
from credid.toolkit.attacks.disguises import DISGUISES
from credid.toolkit.attacks.substitution import Substituter
from credid.toolkit.data.cache import ResultCache
from credid.toolkit.errors import ToolkitError
from tests.watermark.support import tokenizer

TEXT = (
    "The ferry left the harbour at dawn, and by noon the islands had come into view. Most of the passengers stayed on"
    " deck, though the wind was cold and the coffee had run out. A teacher pointed out the old lighthouse to her class."
)
OTHER = " zero" * 100


def count(text):
    return len(tokenizer().encode(text)[0])


@pytest.mark.parametrize("text", [TEXT, "", "naïve 狗 \U0001f600\n\n  x"])
def test_splitting_loses_nothing(text):
    assert "".join(edits.split_tokens(text, tokenizer())) == text


@pytest.mark.parametrize("delete", [edits.delete_stretch, edits.delete_scattered])
@pytest.mark.parametrize("share", [0, 0.2, 0.5])
def test_deletion_removes_its_share(delete, share):
    attacked = delete(TEXT, share, tokenizer(), random.Random(0))
    assert count(attacked) == pytest.approx((1 - share) * count(TEXT), abs=1.5)
    assert edits.changed_share(TEXT, attacked, tokenizer()) == pytest.approx(share, abs=0.05)


def test_homoglyphs_replace_their_share_of_the_letters():
    attacked = edits.swap_homoglyphs(TEXT, 0.2, random.Random(0))
    swaps = [(old, new) for old, new in zip(TEXT, attacked, strict=True) if old != new]
    assert len(swaps) == round(0.2 * sum(map(str.isalpha, TEXT)))
    assert all(new in edits.HOMOGLYPHS[old] for old, new in swaps)


def test_pasted_text_is_its_share_of_the_result():
    attacked = edits.paste_into(TEXT, 0.2, OTHER, tokenizer(), random.Random(0))
    assert attacked.replace(" zero", "") == TEXT
    assert attacked.count(" zero") / count(attacked) == pytest.approx(0.2, abs=0.02)


def test_buried_texts_stand_where_their_spans_say():
    document, spans = edits.bury(["first", " second"], TEXT, random.Random(0))
    assert [document[start:stop] for start, stop in spans] == ["first", " second"]
    assert document.replace(" first", "").replace(" second", "") == TEXT


@pytest.mark.parametrize("name", DISGUISES)
def test_every_disguise_changes_the_tokens(name):
    text = f'"Café"\n{TEXT}'
    assert edits.changed_share(text, DISGUISES[name](text, random.Random(0)), tokenizer()) > 0


def test_roberta_replaces_about_its_share_and_remembers_the_result(tmp_path):
    attacked = Substituter(device="cpu", cache=ResultCache(tmp_path)).attack(TEXT, 0.2)
    assert 0.1 <= edits.changed_share(TEXT, attacked, tokenizer()) <= 0.25
    again = Substituter(device="cpu", cache=ResultCache(tmp_path))
    assert again.attack(TEXT, 0.2) == attacked
    assert "_model" not in vars(again)


def test_an_impossible_attack_is_refused():
    with pytest.raises(ToolkitError, match="share must be"):
        edits.delete_stretch(TEXT, 20, tokenizer(), random.Random(0))
    with pytest.raises(ToolkitError, match="other text has 1"):
        edits.paste_into(TEXT, 0.5, "word", tokenizer(), random.Random(0))
