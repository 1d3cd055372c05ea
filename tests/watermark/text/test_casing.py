import pytest
import tokenizers

from credid.watermark import Tokenizer
from credid.watermark.text.readings import Suspect
from tests.watermark.support import tokenizer

pytestmark = pytest.mark.quick

TEXT = "The train from Paris was late. I waited an hour, and then I walked home through the rain. " * 4


@pytest.mark.parametrize("flatten", [str.upper, str.lower])
def test_a_text_in_one_case_gets_its_capitals_back(flatten):
    assert Suspect(flatten(TEXT), tokenizer()).restored.text == TEXT


@pytest.mark.parametrize(
    ("text", "is_recased"), [("A" * 60, False), ("A" * 61, True), ("ab " * 99, False), ("ab " * 100, True)]
)
def test_a_heading_in_capitals_or_one_long_sentence_is_left_alone(text, is_recased):
    assert (Suspect(text, tokenizer()).restored is not None) == is_recased


def test_no_word_is_given_a_spelling_that_the_tokenizer_does_not_know():
    backend = tokenizers.Tokenizer(tokenizers.models.WordLevel({"?": 0, "rain": 1, "fell": 2}, unk_token="?"))
    backend.pre_tokenizer = tokenizers.pre_tokenizers.WhitespaceSplit()
    assert Suspect("RAIN FELL " * 10, Tokenizer(backend)).restored.text == "Rain fell " + "rain fell " * 9
