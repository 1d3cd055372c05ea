"""`lanes` is stored format: spelt out here in plain Python, and pinned by vectors."""

import hashlib
import hmac
import math
from collections import Counter

import numpy as np
import pytest
import torch
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from credid.watermark import Epoch, Tokenizer, get_scheme
from credid.watermark.schemes.candidates import Candidates
from credid.watermark.schemes.lanes import dice, race
from credid.watermark.text.vocabulary import class_of, fold
from tests.watermark.support import tokenizer

pytestmark = pytest.mark.quick

KEY = bytes(range(32))
WORD = 2**64 - 1
TEXT = '1. **The Cat** sat on "the mat".\n2) The cat sat on the mat, and the cat sat on the mat.'


def splitmix64(seed, number):
    state = (seed + (number + 1) * 0x9E3779B97F4A7C15) & WORD
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 & WORD
    state = (state ^ state >> 27) * 0x94D049BB133111EB & WORD
    return state ^ state >> 31


def die(before, count, folded, lane):
    block = before[::-1][:12].ljust(12, b"\0") + count.to_bytes(4, "little")
    aes = Cipher(algorithms.AES(hmac.digest(KEY, b"credid/lanes/1", "sha256")), modes.ECB()).encryptor()
    secret = int.from_bytes(aes.update(block)[:8], "little")
    return splitmix64(secret + int.from_bytes(hashlib.blake2b(folded, digest_size=8).digest(), "little"), lane)


def steps(spellings):
    """For each token that is not silent: its position, the bytes before it, their count, and its own."""
    before, seen = b"", Counter()
    for at, spelling in enumerate(spellings):
        folded, last = fold(spelling), spellings[at - 1] if at else b""
        if folded and not (folded in (b".", b")") and last[-1:].isdigit() and not fold(last)):
            yield at, before, seen[before[-12:]], folded
            seen[before[-12:]] += 1
            before += folded


def test_the_generator_is_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [splitmix64(1234567, number) for number in range(3)] == published
    assert dice.mixed(np.uint64(1234567) + dice.lane_steps(np.arange(3))).tolist() == published


def test_a_class_and_a_die_are_fixed():
    assert class_of(b"cat") == 0x2F989D7B2CDD2733
    assert [die(b"onceuponatime,a", count, b"cat", lane) for count, lane in ((0, 0), (3, 255))] == [
        0x018F3A979A327811,
        0xC8377A3BD6F611BC,
    ]


@pytest.mark.parametrize(
    ("spelling", "folded"),
    [
        (" The", "the"),
        ("\n\n", ""),
        (" **", ""),
        ('."', "."),
        ("’s", "s"),
        ("\xa0Straße", "strasse"),
        (" Привет", "привет"),
        ("2026", ""),
        ("#_`>~|+-–—•", ""),
        ("(?!", "(?!"),
    ],
)
def test_folding_is_fixed(spelling, folded):
    assert fold(spelling.encode()) == folded.encode()


def test_part_of_a_character_is_kept_as_it_is():
    assert fold(b" \xe2\x80") == b"\xe2\x80"


@pytest.mark.parametrize("name", ["openai-community/gpt2", "google/flan-t5-small", "google-bert/bert-base-cased"])
def test_every_family_of_tokenizer_folds_a_text_to_the_same_bytes(name):
    reader = Tokenizer.from_pretrained(name)
    spellings = [reader.vocabulary.spellings[each] for each in reader.encode("The Unbelievable café, isn't it?")[0]]
    assert b"".join(map(fold, spellings)) == "theunbelievablecafé,isntit?".encode()
    assert b"".join(spellings).split()[1] == b"Unbelievable"


def test_the_readers_dice_are_those_of_the_plain_description():
    ids, vocabulary = tokenizer().encode(TEXT)[0], tokenizer().vocabulary
    expected = list(steps([vocabulary.spellings[each] for each in ids]))
    contexts = dice.Contexts(ids, vocabulary)
    states = dice.Dice(KEY).secrets(contexts.between(0, len(ids))[1]) + contexts.classes + dice.lane_steps([9])
    assert contexts.positions.tolist() == [at for at, *_ in expected]
    assert dice.mixed(states).tolist() == [die(*step, 9) for _, *step in expected]
    assert max(count for _, _, count, _ in expected) > 0
    assert b"".join(folded for *_, folded in expected).startswith(b"thecatsatonthemat.thecat")


def test_a_growing_reply_has_the_contexts_that_its_reader_finds():
    vocabulary = tokenizer().vocabulary
    ids = np.array([*tokenizer().encode(TEXT * 3)[0], 151_999, *tokenizer().encode(" 狗 7 .")[0]])
    trail, grown, contexts = dice.Trail(vocabulary), [], dice.Contexts(ids, vocabulary)
    for token in ids.tolist():
        grown.append(trail.context())
        trail.extend([token])
    assert b"".join(grown[at] for at in contexts.positions) == contexts.between(0, len(ids))[1].tobytes()


@pytest.mark.parametrize("as_a_gpu", [False, True])
def test_the_markers_winner_is_that_of_the_plain_description_at_a_vocabulary_of_152000(as_a_gpu, monkeypatch):
    if as_a_gpu:
        monkeypatch.setattr(race, "in_loops", race.in_tensors)
        monkeypatch.setattr("credid.watermark.schemes.lanes.marker.possible", Candidates)
    vocabulary, draws, lanes = tokenizer().vocabulary, np.random.default_rng(0), list(range(0, 256, 17))
    reply = tokenizer().encode(TEXT)[0]
    words = [each for each in range(1000, 5000) if vocabulary.spellings[each].strip().isalpha()]
    candidates = np.array([draws.choice(words, 40, replace=False) for _ in lanes])
    logits = draws.normal(0, 1, candidates.shape)
    scores = torch.full((len(lanes), 152_000), -torch.inf).scatter_(
        1, torch.tensor(candidates), torch.tensor(logits).float()
    )
    epoch = Epoch("pinned", "lanes", KEY, 32, {"lanes": 256}, tokenizer())
    marker = get_scheme("lanes").marker(epoch, lanes, sampling=True, model=None)
    chosen = marker(np.tile(reply, (len(lanes), 1)), scores).argmax(1).tolist()

    *_, (_, before, count, _) = steps([*(vocabulary.spellings[each] for each in reply), b"next"])
    for lane, ids, row, token in zip(lanes, candidates, logits, chosen, strict=True):
        masses = Counter()
        for each, logit in zip(ids, row, strict=True):
            masses[fold(vocabulary.spellings[each])] += math.exp(logit)
        waits = {each: -math.log1p(-die(before, count, each, lane) / 2**64) / mass for each, mass in masses.items()}
        assert fold(vocabulary.spellings[token]) == min(waits, key=waits.get)
