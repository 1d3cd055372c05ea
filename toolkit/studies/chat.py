"""The studies of the chat setting. Each reports on held-out prompts, never on those that the weights were fitted to."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from credid.toolkit.attacks.copying import COPIES
from credid.toolkit.chat import forgery
from credid.toolkit.chat.jury import Jury
from credid.toolkit.chat.replies import ChatReply, Recipe
from credid.toolkit.chat.stand_in import StandIn
from credid.toolkit.data import prompts
from credid.toolkit.data.cache import digest
from credid.toolkit.data.corpus import pieces
from credid.toolkit.errors import ToolkitError
from credid.toolkit.experiments import results
from credid.toolkit.experiments.cells import UNMARKED, ChatCell
from credid.toolkit.experiments.lab import Lab
from credid.toolkit.experiments.results import Column, Figure, Labels, Measured, Row
from credid.watermark import Epoch, get_scheme
from credid.watermark.reader.strength import reply_evidence
from credid.watermark.text.contexts import Tokens

_PROSE_WORDS = 150
_PIECE_TOKENS = 200
_PIECES_FOR_A_KEY = 500
_HIDDEN_TOKENS = 800
_POWER_BANDS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.001)
_WARM_UP_TEXTS = 300

_Rows = Iterator[tuple[Labels, dict[Column, Figure]]]


class _Study:
    def __init__(self, cell: ChatCell, lab: Lab) -> None:
        self.cell, self.lab, self.writer = cell, lab, lab.chat_writer(cell.model)
        self.texts: list[dict[str, str]] = []
        scheme = None if cell.scheme == UNMARKED else cell.scheme
        lengths = {"max_tokens": cell.tokens, "min_tokens": cell.tokens if cell.study == "excerpts" else 0}
        self.recipe = Recipe(scheme, cell.params, cell.temperature, floor=cell.floor, **lengths)
        self.epochs = self.writer.epochs(self.recipe)

    def prompts(self) -> list[str]:
        asked = prompts.BUILT_IN.get(self.cell.data) or prompts.split(self.lab.data.passages(self.cell.data))[1]
        if self.cell.prompt is not None:
            return [self.cell.prompt] * self.cell.texts
        if len(asked) < self.cell.texts:
            raise ToolkitError(f"{self.cell.texts} held-out prompts are needed, and {self.cell.data} has {len(asked)}")
        return asked[: self.cell.texts]

    def replies(self, recipe: Recipe | None = None) -> list[ChatReply]:
        replies = self.writer.replies(recipe or self.recipe, self.prompts())
        self.texts = [{"text": one.text, "prompt": one.prompt, "label": self.cell.scheme} for one in replies]
        return replies

    def jury(self, epochs: Sequence[Epoch], seeds: Sequence[int] = ()) -> Jury:
        proxy, model = self.lab.forecaster(self.cell.proxy), self.lab.forecaster(self.cell.model).model
        return Jury(epochs, self.writer.tokenizer, proxy, model, seeds, self.cell.threshold)

    def human_pieces(self) -> list[str]:
        passages = (passage for source in self.cell.human for passage in self.lab.data.passages(source))
        cut = [piece for passage in passages for piece in pieces(passage, self.writer.tokenizer, _PIECE_TOKENS)]
        return random.Random(0).sample(cut, min(len(cut), self.cell.pieces or len(cut)))


def _is_prose(reply: ChatReply) -> bool:
    return len(reply.text.split()) >= _PROSE_WORDS and "```" not in reply.text


_KINDS: dict[str, Callable[[ChatReply], bool]] = {
    "all": lambda reply: bool(reply.text.strip()),
    "prose": _is_prose,
    "200 tokens": lambda reply: len(reply.ids) >= _PIECE_TOKENS,
}


def _detection(study: _Study) -> _Rows:
    cell, written = study.cell, study.replies()
    replies = list(filter(_KINDS[cell.among], written))
    if not replies:
        raise ToolkitError(f"none of the {len(written)} replies counts as {cell.among!r}: ask for more texts")
    jury = study.jury(study.epochs, [one.seed for one in replies])
    ruled = [(one, jury.rule(COPIES[cell.attack](one.text, study.writer.tokenizer), cell.audit)) for one in replies]
    figures: dict[Column, Figure] = {
        "attributed": results.rate(ruling.names(one.vendor) for one, ruling in ruled),
        "recomputed": results.rate(ruling.names(one.vendor, "recomputed") for one, ruling in ruled),
        "unmarked": results.rate(ruling.tally.outcome == "unmarked" for _, ruling in ruled),
        "false_attribution": results.rate(
            bool(ruling.tally.findings) and not ruling.names(one.vendor) for one, ruling in ruled
        ),
    }
    if all(one.log_probs for one in replies):
        figures["perplexity"] = _perplexity(replies)
    yield {}, figures
    for low, high in pairwise(_POWER_BANDS) if cell.study == "power" else ():
        if len(band := [(one, ruling) for one, ruling in ruled if low <= ruling.power < high]) > 1:
            found = results.rate(ruling.names(one.vendor, "recomputed") for one, ruling in band)
            yield (
                {"class": f"power from {low}"},
                {"recomputed": found, "power": results.mean([ruling.power for _, ruling in band], 1)},
            )


def _perplexity(replies: Sequence[ChatReply]) -> Figure:
    """Under the model that wrote them, given their prompts."""
    return results.geometric_mean([float(np.exp(-np.mean(one.log_probs))) for one in replies if one.ids])


def _excerpts(study: _Study) -> _Rows:
    """Nats by the table in 200 tokens: read alone, and read after all that came before them."""
    replies = study.replies()
    for first in (0, _HIDDEN_TOKENS, study.cell.tokens - _PIECE_TOKENS):
        stop, alone, in_place = first + _PIECE_TOKENS, [], []
        for one in replies:
            epoch, ids = study.epochs[one.vendor], np.array(one.ids)
            alone.append(reply_evidence(ids[first:stop], epoch, one.seed))
            ((scorer,),) = get_scheme(epoch.scheme).read([Tokens(ids, epoch.tokenizer)], [epoch], None)
            in_place.append(max(scorer.log_ratios(0, stop, one.seed)[:, first:].cumsum(1).max(), 0))
        entropy = results.mean([sum(one.entropies[first:stop]) for one in replies])
        yield (
            {"class": f"from token {first}"},
            {"nats": results.mean(alone), "nats_in_place": results.mean(in_place), "entropy": entropy},
        )


def _diversity(study: _Study) -> _Rows:
    from sacrebleu import BLEU

    replies = study.replies(replace(study.recipe, vendors=1))
    texts, bleu = [one.text for one in replies], BLEU(effective_order=True)
    alike = [bleu.sentence_score(text, texts[:at] + texts[at + 1 :]).score for at, text in enumerate(texts)]
    distinct = results.rate(texts.count(text) == 1 for text in texts)
    yield {}, {"distinct": distinct, "self_bleu": results.mean(alike, 100), "perplexity": _perplexity(replies)}


def _false_alarms(study: _Study) -> _Rows:
    """Keys change as the texts go by. With `keys`, each text is tried under that many sets of them."""
    cell, texts = study.cell, study.human_pieces()
    rulings = []
    for turn in range(cell.keys):
        for first in range(0, len(texts), _PIECES_FOR_A_KEY):
            jury = study.jury([replace(each, key=digest([each.id, turn, first])) for each in study.epochs])
            rulings += [jury.rule(text, cell.audit) for text in texts[first : first + _PIECES_FOR_A_KEY]]
    outcomes: dict[Column, Figure] = {
        "false_attribution": results.rate(bool(one.tally.findings) for one in rulings),
        "unmarked": results.rate(one.tally.outcome == "unmarked" for one in rulings),
    }
    yield {}, outcomes
    for bound in (-3, -2):
        yield {"threshold": 10.0**bound}, {"false_attribution": results.rate(one.log10_p <= bound for one in rulings)}


def _forgery(study: _Study) -> _Rows:
    cell, lab, tokenizer = study.cell, study.lab, study.writer.tokenizer
    seen = study.writer.replies(Recipe(None), prompts.split(lab.data.passages(cell.data))[0])
    stand_in, epoch = StandIn(seen), study.epochs[0]

    def written(under: Epoch | None) -> Any:
        name = [
            "stand-in",
            digest([one.ids for one in seen]).hex(),
            cell.replies,
            under and [under.id, dict(under.params)],
        ]
        return lab.cache.get(
            name, lambda: forgery.replies_of(stand_in, under, cell.replies, random.Random(digest(name))).tolist()
        )

    marked, plain = np.array(written(epoch)), np.array(written(None))
    jury, spellings = Jury([epoch], tokenizer, None, None), tokenizer.vocabulary.spellings
    tries = {
        "the vendor's own": forgery.replies_of(stand_in, epoch, cell.texts, random.Random(1), forgery.TRIAL_TOKENS)
    }
    for length in (2, 4):
        forger = forgery.RunForger(marked, plain, length, cell.strength)
        tries[f"forged from runs of {length}"] = stand_in.write(
            cell.texts, forgery.TRIAL_TOKENS, random.Random(0), lift=forger
        )
    for name, replies in tries.items():
        texts = [b"".join(spellings[each] for each in ids).decode(errors="replace") for ids in replies.tolist()]
        yield (
            {"class": name, "replies": cell.replies},
            {"attributed": results.rate(jury.rule(text, "no proxy").names(0) for text in texts)},
        )


def _throughput(study: _Study) -> _Rows:
    from credid.toolkit.chat.traffic import drain, stack_with_keys, vendor_name  # needs the `stack` extra

    cell, replies, human = study.cell, [one for one in study.replies() if one.text.strip()], iter(study.human_pieces())
    proxy = "" if cell.audit == "no proxy" else study.lab.locate(cell.proxy)
    with stack_with_keys(study.lab.locate(cell.model), study.epochs, f"checker.proxy = {proxy!r}\n") as traffic:
        drain(traffic, list(islice(human, _WARM_UP_TEXTS)))
        rate, verdicts = drain(traffic, list(human))
        wrong = results.rate(bool(one.attributions) for one in verdicts)
        yield (
            {"class": "people's text"},
            {"per_second": results.single(rate, len(verdicts)), "false_attribution": wrong},
        )
        rate, verdicts = drain(traffic, [one.text for one in replies])
        named = [{found.vendor for found in verdict.attributions} for verdict in verdicts]
        right = results.rate(names == {vendor_name(one.vendor)} for one, names in zip(replies, named, strict=True))
        yield {"class": "marked replies"}, {"per_second": results.single(rate, len(verdicts)), "recomputed": right}


_STUDIES = {
    "detection": _detection,
    "power": _detection,
    "excerpts": _excerpts,
    "diversity": _diversity,
    "false alarms": _false_alarms,
    "forgery": _forgery,
    "throughput": _throughput,
}


def measure(cell: ChatCell, lab: Lab) -> Measured:
    study = _Study(cell, lab)
    rows = [Row(labels=cell.labels() | labels, figures=figures) for labels, figures in _STUDIES[cell.study](study)]
    return Measured(rows=rows, texts=list(study.texts))
