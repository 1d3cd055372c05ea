"""Marked text is stored data. If a test here fails, text that was marked earlier can no longer be attributed."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from credid.watermark import Epoch, get_scheme, text_digest
from credid.watermark.prf import LEVELS, Prf, level_table, split_draws
from credid.watermark.schemes.credid.scheme import vocabulary_order
from credid.watermark.text.contexts import Tokens
from tests.watermark.support import findings, model, tokenizer, whole

KEY = bytes(range(32))
MARKS = json.loads(Path(__file__).with_name("stored_marks.json").read_text())


def test_a_context_and_its_token_give_the_block_that_openssl_gives():
    _, blocks = Tokens(np.array([3290, 464, 3290, 318])).contexts(0, 4, with_token=True)
    assert blocks[-1].tolist() == [319 | 3291 << 21 | 465 << 42, 0]
    draw = Prf(KEY, "trellis/1")(blocks[-1:])
    assert draw.tobytes().hex() == "6a4ad62056a4de7d5002d6eadf3336d6"
    assert np.ravel(split_draws(draw, 20)).tolist() == [0x4A6A, 0x7DDEA456 % 20]


def test_the_level_table_and_the_vocabulary_order_are_fixed():
    digest = hashlib.sha256(level_table()[:LEVELS].astype("<u2").tobytes()).hexdigest()
    assert digest == "37b63a2bfee6c2bc97c33e7318c84dc606490068963db9cc4da09f571268e415"
    assert level_table()[LEVELS - 1 : LEVELS + 2].tolist() == [38853, 26953, 45689]
    assert vocabulary_order(KEY, 8).tolist() == [6, 4, 2, 1, 0, 7, 3, 5]


def test_the_tokenizers_outline_is_what_was_released_as_its_fingerprint():
    assert tokenizer().outline == "81dbf0f96ae02faf310be3589ac497ce089dbc3397fd868eeb332222f3441378"


def test_the_text_digest_is_fixed_and_blind_only_to_composition_and_white_space():
    digest = "b0a7e3655fe38e27d1b7eee65b445faecc8c42871236bb845918ecc913cebfd8"
    assert text_digest(KEY, "caf\xe9 au lait") == text_digest(KEY, " cafe\u0301\r\nau  lait") == digest
    assert digest not in (text_digest(KEY, "cafe au lait"), text_digest(bytes(32), "caf\xe9 au lait"))


@pytest.mark.parametrize("mark", MARKS, ids=lambda mark: f"{mark['scheme']}-{mark['bits']}")
def test_text_marked_by_the_first_release_is_still_attributed(mark):
    epoch = Epoch("stored", mark["scheme"], bytes.fromhex(mark["key"]), mark["bits"], mark["params"])
    reader = model(mark["model"]) if get_scheme(epoch.scheme).needs_model else None
    (finding,) = findings(mark["text"], whole(epoch, 100), model=reader)
    assert finding.candidates[0].seed == mark["seed"]
    assert finding.log10_p_any < -20
