"""Reading through disguises, without harm to text that only looks disguised."""

import random
import unicodedata
from collections.abc import Iterator
from itertools import chain, cycle, islice

from credid.toolkit.attacks.disguises import DISGUISES
from credid.toolkit.benchmarks.figures import Figure, at_least
from credid.toolkit.benchmarks.workbench import Workbench
from credid.toolkit.data.corpus import PROMPT_TOKENS, pieces
from credid.toolkit.experiments.intervals import Rate
from credid.toolkit.writing.generations import Recipe
from credid.watermark.text.disguises import undisguise

_SCRIPTS = ("CYRILLIC", "GREEK", "CJK")


def disguises(bench: Workbench) -> Iterator[Figure]:
    recipe = Recipe("everyday", split=bench.split)
    samples = bench.generator.samples(recipe, bench.texts)
    for name, disguise in DISGUISES.items():
        draws = random.Random(name)
        pairs = [(disguise(sample.text, draws), sample) for sample in samples]
        altered = sum(text != sample.text for text, sample in pairs)
        yield at_least(f"{name} (alters {altered})", Rate.of(bench.attributes(*pair) for pair in pairs), 0.95)

    native = [sample for sample in samples if undisguise(sample.text).changes]
    if native:
        rate = Rate.of(bench.attributes(sample.text, sample) for sample in native)
        yield at_least("replies that held such characters from the start", rate, 0.95)

    passages = bench.generator.corpus.passages("udhr")
    kept = Rate.of(_letters(undisguise(passage).text) == _letters(passage) for passage in passages)
    yield at_least("real text in 17 languages: every letter kept", kept, 1)

    prompts = [
        [
            piece
            for text in passages
            if _script(text) == script
            for piece in pieces(text, bench.generator.tokenizer, PROMPT_TOKENS)
        ]
        for script in _SCRIPTS
    ]
    mixed = list(islice(cycle(chain.from_iterable(zip(*prompts, strict=False))), bench.texts))
    replies = bench.generator.replies(recipe, mixed)
    for script in _SCRIPTS:
        if written := [reply for reply in replies if _script(reply.text) == script]:
            rate = Rate.of(bench.attributes(reply.text, reply) for reply in written)
            yield Figure(f"replies written mostly in {script.lower()} letters", str(rate))
    for name, form in (("as written", str), ("in NFD", lambda text: unicodedata.normalize("NFD", text))):
        rate = Rate.of(bench.attributes(form(reply.text), reply) for reply in replies)
        yield at_least(f"replies to Cyrillic, Greek and Chinese or Japanese prompts, {name}", rate, 0.95)


def _letters(text: str) -> str:
    return "".join(filter(str.isalpha, unicodedata.normalize("NFC", text)))


def _script(text: str) -> str:
    scripts = [unicodedata.name(letter, "").partition(" ")[0] for letter in _letters(text)]
    return max(sorted(set(scripts)), key=scripts.count, default="")
