"""Fits `credid/watermark/weights/fitted.json`: `python -m credid.scripts.fit_weights PROMPTS.jsonl`.

The replies are unmarked. Marking leaves their distribution as it was, so dice can be drawn afterwards, as often as
needed, from the probabilities that the model really had. Old verdicts are recomputed with the shipped numbers, so a
release that fits them again must keep those too.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any, Literal

import click
import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor, nn

from credid.toolkit.chat.forecasters import remembered
from credid.toolkit.chat.replies import CHAT_MODEL, ChatReply, ChatWriter, Recipe
from credid.toolkit.data.cache import ResultCache
from credid.toolkit.data.corpus import read_passages
from credid.toolkit.data.prompts import split
from credid.watermark import Tokenizer
from credid.watermark.arrays import Flags, Floats
from credid.watermark.schemes.lanes.scheme import LanesParams
from credid.watermark.schemes.lanes.scorers import OPENING_TOKENS
from credid.watermark.text.readings import Suspect
from credid.watermark.text.vocabulary import Vocabulary, fold
from credid.watermark.weights import fitted, race, table
from credid.watermark.weights.forecasts import Forecaster
from credid.watermark.weights.odds import Weights
from credid.watermark.weights.power import expected_evidence
from credid.watermark.weights.table import expected_surprises

# One of the marking model's family, one unrelated, and the model itself.
_FORECASTERS: dict[str, Literal["proxy", "model"]] = {
    "HuggingFaceTB/SmolLM2-135M-Instruct": "proxy",
    "distilbert/distilgpt2": "proxy",
    CHAT_MODEL: "model",
}
_WORDS, _WORD_WIDTH, _HIDDEN = 80, 4, 16
_BATCH, _DECAY = 512, 0.3
_THROWS, _CUT_TOKENS, _LEVELS = 4, 30, 2048
_PRICES = (18, 22, 27, 35)  # nats, from one seed to a million
_SPOILT_SHARE = 0.03  # of dice, as by small edits, so that no token is trusted wholly
_CHANCES, _SHARES = torch.tensor(race.CHANCES).float(), torch.tensor(race.SHARES).float()


class _Example:
    """A reply that reads back as it was written, with each class's true chance at the tokens that are not silent."""

    def __init__(self, reply: ChatReply, tokenizer: Tokenizer) -> None:
        self.reading, classes = Suspect(reply.text, tokenizer).submitted, tokenizer.vocabulary.classes
        self.positions = np.flatnonzero(classes[reply.ids])
        self.chances: list[Counter[int]] = []
        for ids, probs in (reply.choices[position] for position in self.positions):
            masses: Counter[int] = Counter()
            voiced = np.array(probs) * (classes[ids] != 0)
            for each, mass in zip(classes[ids].tolist(), voiced / voiced.sum(), strict=True):
                masses[each] += mass
            self.chances.append(masses)
        self.own = self.chances_of(classes[reply.ids][self.positions, None])[:, 0]

    def chances_of(self, classes: Any) -> Any:
        return np.array(
            [[true[each] for each in row] for true, row in zip(self.chances, classes.tolist(), strict=True)]
        )


def _network(*widths: int) -> nn.Sequential:
    layers = [part for shape in pairwise(widths) for part in (nn.Linear(*shape), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def _train(parameters: Iterable[nn.Parameter], count: int, passes: int, loss: Callable[[Tensor], Tensor]) -> None:
    optimiser = torch.optim.AdamW(parameters, weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=passes * -(-count // _BATCH))
    for _ in range(passes):
        for batch in torch.split(torch.randperm(count), _BATCH):
            optimiser.zero_grad()
            loss(batch).backward()  # type: ignore[no-untyped-call]
            optimiser.step()
            schedule.step()


def _waits(chances: Tensor, spoilt: float = _SPOILT_SHARE) -> Tensor:
    """[token, 1 + rival], given that the first won."""
    fresh = torch.empty_like(chances).exponential_()
    waits = chances * fresh[:, :1]
    waits[:, 1:] += fresh[:, 1:]
    return torch.where(torch.rand(len(chances), 1) < spoilt, fresh, waits)


def _joined(parts: Iterable[Any]) -> Tensor:
    joined = torch.as_tensor(np.concatenate(list(parts)))
    return joined.float() if joined.is_floating_point() else joined


def _rounded(values: Tensor) -> Any:
    return np.round(values.detach().double().numpy(), 4).tolist()


def _layers(network: nn.Sequential) -> list[Any]:
    return [[_rounded(layer.weight.T), _rounded(layer.bias)] for layer in network if isinstance(layer, nn.Linear)]


def _fit_table(examples: Sequence[_Example], vocabulary: Vocabulary) -> dict[str, Any]:
    # By the replies that have them, so that no one topic's words get in.
    spelt = ({fold(vocabulary.spellings[each]) for each in one.reading.tokens.ids} for one in examples)
    counts = Counter(word.decode() for words in spelt for word in sorted(words) if word and word.isascii())
    words = [word for word, _ in counts.most_common(_WORDS)]
    traits, numbers = _joined([table.spelling_traits(vocabulary)]), _joined([table.word_numbers(vocabulary, words)])
    around = _joined(table.neighbourhoods(one.reading.tokens.ids)[one.positions] for one in examples)
    repeated = _joined(table.repetitions(one.reading.tokens)[one.positions] for one in examples)
    chances = _joined(one.own for one in examples)
    vectors = nn.Parameter(0.1 * torch.randn(1 + len(words), _WORD_WIDTH))
    network = _network(around.shape[1] * (traits.shape[1] + _WORD_WIDTH) + repeated.shape[1], _HIDDEN, 1)

    def expected(batch: Tensor, dropout: float = 0.0) -> Tensor:
        known = numbers[around[batch]] * (torch.rand(around[batch].shape) >= dropout)
        inputs = torch.cat([traits[around[batch]], vectors[known]], 2).flatten(1)
        surprises: Tensor = network(torch.cat([inputs, repeated[batch]], 1))[:, 0]
        return surprises

    surprises = (-chances.log()).clamp(max=race.SURPRISE_MAX)
    _train(
        [vectors, *network.parameters()],
        len(chances),
        10,
        lambda at: (expected(at, 0.1) - surprises[at]).square().mean(),
    )
    grades = torch.as_tensor(race.grades_of(expected(torch.arange(len(chances))).detach().numpy()))
    mixtures = torch.stack([_fit_mixture(chances[grades == grade]) for grade in range(race.GRADES)])
    fit = {"word_vectors": _rounded(vectors), "table": _layers(network), "grade_mixtures": _rounded(mixtures)}
    return {"words": words, **fit}


def _fit_mixture(chances: Tensor) -> Tensor:
    """By expectation-maximisation."""
    densities = (_waits(chances.repeat(10)[:, None]) * (1 - 1 / _CHANCES)).exp() / _CHANCES
    mixture = torch.full_like(_CHANCES, 1 / len(_CHANCES))
    for _ in range(200):
        mixture = mixture * (densities / (densities @ mixture)[:, None]).mean(0)
    return mixture


def _fit_forecasts(examples: Sequence[_Example], forecasters: Sequence[Forecaster]) -> list[Any]:
    parts = []
    for forecaster in forecasters:
        for one in examples:
            weights = Weights(one.reading, forecaster, _FORECASTERS[forecaster.name])
            cells = [weights.features(*cell) for cell in weights.cells(0, len(one.reading.tokens))]
            features, rivals = (np.concatenate(part)[one.positions] for part in zip(*cells, strict=True))
            parts.append(
                (features, rivals >= 0, np.column_stack([one.own, one.chances_of(weights.vocabulary.classes[rivals])]))
            )
    inputs, present, chances = map(_joined, zip(*parts, strict=True))
    network = _network(inputs.shape[1], 4 * _HIDDEN, 2 * _HIDDEN, len(_CHANCES) + race.RIVALS * len(_SHARES))

    def loss(batch: Tensor) -> Tensor:
        """`race.race_ratios`, with gradients."""
        own, others = network(inputs[batch]).tensor_split([len(_CHANCES)], 1)
        shares = torch.where(present[batch, :, None], others.view(len(batch), race.RIVALS, -1).softmax(2), _SHARES == 0)
        waits = _waits(chances[batch])
        outwaited = waits[:, :1] * (1 / _CHANCES - 1)
        least = outwaited[:, :, None, None] * _SHARES
        factors = ((waits[:, None, 1:, None] >= least) * least.clamp(max=20).exp() * shares[:, None]).sum(3)
        ratios: Tensor = (own.softmax(1) * (-outwaited).exp() / _CHANCES * factors.prod(2)).sum(1)
        return -(ratios + 1e-9).log().mean()

    _train(network.parameters(), len(inputs), 20, loss)
    return _layers(network)


def _read_back(one: _Example, proxy: Forecaster) -> Iterator[dict[str, Floats]]:
    """For several throws of the dice, and by tier: the best evidence so far at each token that is not silent."""
    weights, surprises = Weights(one.reading, proxy, "proxy"), expected_surprises(one.reading.tokens)[one.positions]
    mixtures, rivals, shares = weights.at(one.positions)
    chances = torch.as_tensor(np.column_stack([one.own, one.chances_of(weights.vocabulary.classes[rivals])]))
    is_fresh = np.append(0, -np.log(one.own).cumsum()[:-1]) < LanesParams().opening
    grades, bank = race.grades_of(surprises), race.level_ratios(fitted.fitted().grade_mixtures, _LEVELS)[0]
    for _ in range(_THROWS):
        waits = np.where(is_fresh[:, None], torch.empty_like(chances).exponential_(), _waits(chances, spoilt=0))
        by_table = np.where(grades == race.UNGRADED, 0, bank[grades, (-np.expm1(-waits[:, 0]) * _LEVELS).astype(int)])
        ratios = {"table": by_table, "proxy": np.log(race.race_ratios(mixtures, shares, waits))}
        yield {
            tier: np.maximum.accumulate((each * (one.positions >= OPENING_TOKENS)).cumsum())
            for tier, each in ratios.items()
        }


def _fit_power(examples: Sequence[_Example], proxy: Forecaster) -> dict[str, Any]:
    """Each reply is cut at several lengths, and held against several prices."""
    margins, found = [], defaultdict[str, list[bool]](list)
    for one in examples:
        ends = [*range(_CUT_TOKENS, len(one.positions) - 1, _CUT_TOKENS), len(one.positions) - 1]
        expected = [expected_evidence(expected_surprises(one.reading.tokens)[: one.positions[end] + 1]) for end in ends]
        for evidence, needed in product(_read_back(one, proxy), _PRICES):
            margins += np.log(np.maximum(expected, 1e-3) / needed).tolist()
            for tier, running in evidence.items():
                found[tier] += (running[ends] >= needed).tolist()

    def curve(hits: Flags) -> list[float]:
        best = minimize(
            lambda line: np.logaddexp(0, np.where(hits, -1, 1) * np.polyval(line[::-1], margins)).mean(), [0, 1]
        )
        return [round(float(each), 3) for each in best.x]

    nats = sum(expected_evidence(expected_surprises(one.reading.tokens)) for one in examples)
    rate = nats / sum(len(one.reading.text.split()) for one in examples)
    return {"power": {tier: curve(np.array(hits)) for tier, hits in found.items()}, "nats_per_word": round(rate, 4)}


def _save(numbers: dict[str, Any]) -> None:
    fitted.FILE.write_text(json.dumps(numbers, separators=(",", ":")) + "\n")
    fitted.fitted.cache_clear()


def fit(replies: Sequence[ChatReply], tokenizer: Tokenizer, forecasters: Sequence[Forecaster]) -> None:
    torch.manual_seed(0)
    whole = [one for one in replies if tokenizer.encode(one.text)[0].tolist() == one.ids]
    examples = [_Example(one, tokenizer) for one in whole if tokenizer.vocabulary.classes[one.ids].any()]
    numbers = _fit_table(examples, tokenizer.vocabulary)
    # Each step reads the texts with the numbers of the steps before it.
    _save(numbers := numbers | {"forecast": [], "power": {}, "nats_per_word": 0})
    _save(numbers := numbers | {"forecast": _fit_forecasts(examples, forecasters)})
    _save(numbers | _fit_power(examples, forecasters[0]))


@click.command()
@click.argument("prompts", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def main(prompts: Path) -> None:
    """Fit the weights on the fitting share of PROMPTS, and write them into the installed package."""
    cache = ResultCache()
    writer = ChatWriter(CHAT_MODEL, "auto", cache, click.echo)
    replies = writer.replies(Recipe(None), split(read_passages(prompts))[0])
    fit(replies, writer.tokenizer, [remembered(name, "auto", cache) for name in _FORECASTERS])


if __name__ == "__main__":
    main()
