"""Text made without the key: no attribution at the default threshold, and the bound itself at looser ones."""

import random
from collections.abc import Collection, Iterator, Sequence
from itertools import cycle, islice

from credid.toolkit.benchmarks.figures import Figure, at_most
from credid.toolkit.benchmarks.workbench import Workbench
from credid.toolkit.data.corpus import pieces
from credid.toolkit.experiments.intervals import Rate
from credid.toolkit.studies.scoring import THRESHOLD_LOG10_P, whole_space
from credid.toolkit.writing.generations import Recipe
from credid.watermark import Epoch, Finding, SeedSpace, Tokenizer, extract, get_scheme

_LOOSE_BOUNDS = (-2, -3)
_PIECES_PER_KEY = 500
_KEYS_AT_ONCE = 20
_OTHER_TOKENIZER = "google/flan-t5-small"
REPETITIVE = {
    "one sentence 500 times": "The committee will meet again on Friday. " * 500,
    "a table": "".join(f"| {row} | {row % 7} | {row * 37 % 100}.00 | yes |\n" for row in range(60)),
    "a log": "".join(f"12:{row // 9:02}:{row:02} INFO GET /items/{row % 5} 200\n" for row in range(60)),
}


def corpus(bench: Workbench) -> Iterator[Figure]:
    """Every passage, in pieces of 200 tokens, against three vendors whose keys change every 500 pieces."""
    tokenizer, source, draws = bench.generator.tokenizer, bench.generator.corpus, random.Random(f"corpus {bench.split}")
    passages = [passage for name in source.sources for passage in source.passages(name)]
    texts = [piece for passage in passages for piece in list(pieces(passage, tokenizer, 200)) or [passage]]
    texts = draws.sample(texts, min(len(texts), 100 * bench.texts))
    vendors = {
        "32 bits, whole space": (32, None, tokenizer, bench.model),
        "20 bits, 256 seeds": (20, 256, tokenizer, bench.model),
        "32 bits, 1024 seeds, flan-t5's tokenizer": (32, 1024, Tokenizer.from_pretrained(_OTHER_TOKENIZER), None),
    }
    accused: set[int] = set()
    for name, (bits, listed, reader, model) in vendors.items():
        bounds, second_passes = [], []
        for index, text in enumerate(texts):
            if not index % _PIECES_PER_KEY:
                space = _space(draws, bits, listed)
                issued = set(space.listed or draws.sample(range(2**bits), space.issued))
            before = bench.model.second_passes
            found: Sequence[Finding] = ()
            # Where the loosest floor lets nothing through, the default one has nothing to find or to pass again.
            if loose := extract([text], reader, [space], floor=_LOOSE_BOUNDS[0])[0].findings:
                found = extract([text], reader, [space], model=model)[0].findings
            second_passes.append(bench.model.second_passes > before)
            if _accuses(found, issued):
                accused.add(index)
            bounds.append(_bound([*loose, *found], space))
        yield from _bound_figures(name, bounds)
        if model:
            yield at_most(f"{name}: second pass", Rate.of(second_passes), 0.005)
    yield at_most("attributed to any of the three", Rate(len(accused), len(texts)), 0)


def hard_texts(bench: Workbench) -> Iterator[Figure]:
    """The bound is over keys, so each text meets many."""
    generator, draws = bench.generator, random.Random(f"hard texts {bench.split}")
    count = max(bench.texts // 2, 1)
    unmarked, marked = (
        [sample.text for sample in generator.samples(Recipe("everyday", scheme, split=bench.split), count)]
        for scheme in (None, "trellis")
    )
    code = generator.corpus.passages("code_lcc")
    kinds = {
        **{kind: [text] for kind, text in REPETITIVE.items()},
        "licence boilerplate": [text[:1200] for text in code if "license" in text[:1200].lower()],
        "unmarked output of the model": unmarked,
        "marked under another key": marked,
    }
    for kind, texts in kinds.items():
        for name, listed in (("whole space", None), ("256 seeds", 256)):
            bounds = []
            for text in islice(cycle(texts), count):
                bounds += _bounds_by_key(bench, text, [_space(draws, 32, listed) for _ in range(_KEYS_AT_ONCE)])
            yield from _bound_figures(f"{kind}, {name}", bounds)


def credid(bench: Workbench) -> Iterator[Figure]:
    """Few texts and many keys, because keys share the model's passes."""
    source, draws, bounds = bench.generator.corpus, random.Random(f"credid {bench.split}"), []
    for name in islice(cycle(source.sources), max(bench.texts // 10, 1)):
        passage = draws.choice(source.passages(name))
        text = next(pieces(passage, bench.generator.tokenizer, 200), passage)
        bounds += _bounds_by_key(bench, text, [_space(draws, 20, 256, "credid") for _ in range(50)])
    yield from _bound_figures("credid, 20 bits, 256 seeds", bounds)


def _space(draws: random.Random, bits: int, listed: int | None, scheme: str = "trellis") -> SeedSpace:
    params = get_scheme(scheme).resolve_params({}, bits)
    epoch = Epoch(draws.randbytes(8).hex(), scheme, draws.randbytes(32), bits, params)
    return SeedSpace(epoch, listed, tuple(draws.sample(range(2**bits), listed))) if listed else whole_space(epoch)


def _accuses(findings: Sequence[Finding], issued: Collection[int]) -> bool:
    candidates = (candidate for finding in findings for candidate in finding.candidates)
    return any(candidate.log10_p <= THRESHOLD_LOG10_P and candidate.seed in issued for candidate in candidates)


def _bound(findings: Sequence[Finding], space: SeedSpace) -> float:
    """In a search of the whole space every seed counts as issued, or chance would hardly ever hit one."""
    own = [finding for finding in findings if finding.epoch_id == space.epoch.id]
    return min((each.candidates[0].log10_p if space.listed else each.log10_p_any for each in own), default=0)


def _bounds_by_key(bench: Workbench, text: str, spaces: Sequence[SeedSpace]) -> list[float]:
    (extraction,) = extract([text], bench.generator.tokenizer, spaces, model=bench.model, floor=_LOOSE_BOUNDS[0])
    return [_bound(extraction.findings, space) for space in spaces]


def _bound_figures(name: str, bounds: Sequence[float]) -> Iterator[Figure]:
    for limit in _LOOSE_BOUNDS:
        yield at_most(f"{name}: p <= 1e{limit}", Rate.of(bound <= limit for bound in bounds), 10**limit)
