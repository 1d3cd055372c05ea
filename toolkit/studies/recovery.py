"""One scheme on one model and data set, after one attack: does the seed come back, and what did the mark cost?"""

import math
import time
from dataclasses import replace
from typing import Any

from credid.toolkit.attacks import edits
from credid.toolkit.experiments import results
from credid.toolkit.experiments.cells import UNMARKED, RecoveryCell
from credid.toolkit.experiments.lab import Lab
from credid.toolkit.experiments.results import Column, Figure, Measured, Row
from credid.toolkit.studies import scoring
from credid.toolkit.writing.generations import Sample
from credid.toolkit.writing.writer import Writer, recipe_of
from credid.watermark import Epoch, LanguageModel, Tokenizer, get_scheme
from credid.watermark.schemes.baselines.base import Baseline
from credid.watermark.text.readings import Suspect

_WARM_UP_CHARACTERS = 80


def guess_seed(text: str, epoch: Epoch, tokenizer: Tokenizer, model: LanguageModel | None) -> int | None:
    """By the scheme's own decoder, over all 2^bits seeds. Baselines get our removal of disguises too."""
    scheme = get_scheme(epoch.scheme)
    if not isinstance(scheme, Baseline):
        return scoring.best_guess(text, epoch, tokenizer, model)
    suspect = Suspect(text, tokenizer)
    reading = (suspect.may_be_disguised and suspect.undisguised) or suspect.submitted
    return scheme.scorer(reading.tokens, epoch, model).published_guess()


def bit_accuracy(guess: int | None, seed: int, bits: int) -> float:
    """No guess counts as a coin toss."""
    return 0.5 if guess is None else 1 - (guess ^ seed).bit_count() / bits


def diversity(text: str) -> float:
    """The shares of distinct runs of 2, 3 and 4 words, multiplied: 1 with no repeats, and near 0 in a loop."""
    words = text.split()
    runs = ([tuple(words[first : first + size]) for first in range(len(words) - size + 1)] for size in (2, 3, 4))
    return math.prod(len(set(each)) / len(each) for each in runs if each)


def measure(cell: RecoveryCell, lab: Lab) -> Measured:
    writer, editor = lab.writer(cell.model), lab.editor(cell, cell.model)
    written = writer.replies(recipe_of(cell), lab.prompts(cell, cell.model, cell.texts))
    samples = [replace(sample, text=editor.attack(cell.attack, sample.text)) for sample in written]
    figures = {} if cell.scheme == UNMARKED else _read(cell, samples, writer)
    if cell.attack != "none":
        pairs = zip(written, samples, strict=True)
        shares = [edits.changed_share(before.text, after.text, writer.tokenizer) for before, after in pairs]
        figures["changed"] = results.mean(shares, 1)
    if cell.oracle:
        figures["perplexity"] = lab.perplexity(cell.oracle, samples)
    figures["diversity"] = results.mean([diversity(sample.text) for sample in samples], 1)
    if (seconds := writer.seconds_each(written)) is not None:
        figures["generate_s"] = Figure(value=seconds, low=None, high=None, samples=len(written))
    return Measured(rows=[Row(labels=cell.labels(), figures=figures)], texts=[_record(each) for each in samples])


def _read(cell: RecoveryCell, samples: list[Sample], writer: Writer) -> dict[Column, Figure]:
    tokenizer, model = writer.tokenizer, writer.model
    guess_seed(samples[0].text[:_WARM_UP_CHARACTERS], samples[0].marked_epoch, tokenizer, model)
    guesses, seconds = [], []
    for sample in samples:
        started = time.process_time()
        guesses.append((guess_seed(sample.text, sample.marked_epoch, tokenizer, model), sample.seed))
        seconds.append(time.process_time() - started)
    figures: dict[Column, Figure] = {"success": results.rate(guess == seed for guess, seed in guesses)}
    if cell.message_bits:
        figures["bit_accuracy"] = results.mean([bit_accuracy(*pair, cell.bits) for pair in guesses], 1)
    if cell.attribution:
        figures["attributed"] = results.rate(
            each.seed in scoring.attributions(each.text, [scoring.whole_space(each.marked_epoch)], tokenizer, model)
            for each in samples
        )
    return figures | {"read_s": results.mean(seconds)}


def _record(sample: Sample) -> dict[str, Any]:
    record = {"text": sample.text, "prompt": sample.prompt, "label": "marked" if sample.epoch else "unmarked"}
    if sample.epoch is None:
        return record
    epoch = sample.epoch
    return {**record, "seed": f"{sample.seed:x}", "key": epoch.key.hex(), "params": dict(epoch.params)}
