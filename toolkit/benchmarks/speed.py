"""Extraction and marking, each as a ratio to a yardstick in the same run. All on the CPU, with the stock model."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
import transformers

from credid.toolkit.benchmarks.figures import Figure, at_least, at_most
from credid.toolkit.benchmarks.timing import interleaved
from credid.toolkit.benchmarks.workbench import Workbench
from credid.toolkit.data.corpus import pieces
from credid.toolkit.experiments.intervals import mean, paired_ratio
from credid.toolkit.studies.scoring import whole_space
from credid.toolkit.writing.generations import TEXTS_PER_KEY, Recipe
from credid.vendor_adapters.engines.transformers.generation import generate_marked
from credid.vendor_adapters.engines.transformers.models import LoadedModel, load_model
from credid.watermark import Epoch, extract, get_scheme
from credid.watermark.schemes.credid.passes import batched_runs, distinct_runs
from credid.watermark.text.contexts import Tokens

_TEXTS_PER_TIMING = 10
_MARKED_TOKENS = 32


def trellis_extraction(bench: Workbench) -> Iterator[Figure]:
    generator, tokenizer = bench.generator, bench.generator.tokenizer
    hf_tokenizer = transformers.AutoTokenizer.from_pretrained(generator.model_name)
    samples = generator.samples(Recipe("everyday", split=bench.split), bench.texts)
    spaces = {sample.text: [whole_space(sample.marked_epoch)] for sample in samples}
    articles = generator.corpus.passages("c4_short")
    unmarked = [piece for article in articles for piece in pieces(article, tokenizer, 200)][: bench.texts]
    rivals = _rival_detectors(generator.model_name, hf_tokenizer)
    one_by_one: dict[str, Callable[[str], object]] = {
        "ours": lambda text: extract([text], tokenizer, spaces.get(text, spaces[samples[0].text])),
        "tokenising": hf_tokenizer.backend_tokenizer.encode,
        **rivals,
    }
    jobs = {name: _on_each(job) for name, job in one_by_one.items()}
    for kind, texts in (("marked", list(spaces)), ("unmarked", unmarked)):
        size = min(_TEXTS_PER_TIMING, max(len(texts) // 2, 1))
        seconds = interleaved(jobs, [texts[first : first + size] for first in range(0, len(texts) - size + 1, size)])
        name = f"trellis extraction, {kind}"
        yield Figure(f"{name}: ms", str(mean([1000 * each / size for each in seconds["ours"]])))
        yield at_most(f"{name}: / tokenising", paired_ratio(seconds["ours"], seconds["tokenising"]), 4)
        for rival, target in zip(rivals, (40, 8), strict=True):
            yield at_least(f"{name}: times faster than {rival}", paired_ratio(seconds[rival], seconds["ours"]), target)


def credid_extraction(bench: Workbench) -> Iterator[Figure]:
    loaded = load_model(bench.generator.model_name, "cpu")
    recipe = Recipe("paper", "credid", 20, split=bench.split)
    samples = bench.generator.samples(recipe, max(bench.texts // 4, 2))[: min(max(bench.texts // 40, 2), TEXTS_PER_KEY)]
    epoch = samples[0].marked_epoch

    def passes_alone(text: str) -> None:
        runs, _ = distinct_runs([Tokens(loaded.tokenizer.encode(text)[0])], epoch.params["window"])
        for _, contexts in batched_runs(runs):
            loaded.next_token_probs(contexts)

    def whole(text: str) -> None:
        extract([text], loaded.tokenizer, [whole_space(epoch)], model=loaded)

    seconds = interleaved({"ours": whole, "passes": passes_alone}, [sample.text for sample in samples])
    yield Figure("credid extraction: seconds", str(mean(seconds["ours"])))
    yield at_most("credid extraction: / its forward passes", paired_ratio(seconds["ours"], seconds["passes"]), 1.25)


def marking(bench: Workbench) -> Iterator[Figure]:
    loaded = load_model(bench.generator.model_name, "cpu")
    epoch = Epoch("marking", "trellis", bytes(32), 32, get_scheme("trellis").resolve_params({}, 32))
    for rows, rounds in ((1, max(bench.texts // 5, 2)), (16, max(bench.texts // 16, 2))):
        prompts = bench.generator.corpus.prompts(bench.split, loaded.tokenizer, rows * rounds)
        batches = [prompts[first : first + rows] for first in range(0, len(prompts), rows)]
        seconds = interleaved({"marked": _writer(loaded, epoch), "plain": _writer(loaded, None)}, batches)
        ratio = paired_ratio(seconds["marked"], seconds["plain"])
        yield at_most(f"trellis marking, batch {rows}: / plain generate", ratio, 1.03)


def _on_each(job: Callable[[str], object]) -> Callable[[Sequence[str]], object]:
    return lambda texts: [job(text) for text in texts]


def _writer(loaded: LoadedModel, epoch: Epoch | None) -> Callable[[list[str]], object]:
    options: Any = {"do_sample": True, "top_k": 50, "min_new_tokens": _MARKED_TOKENS, "max_new_tokens": _MARKED_TOKENS}

    def write(prompts: list[str]) -> object:
        inputs = loaded.hf_tokenizer(prompts, return_tensors="pt", padding=True)
        if epoch is None:
            return loaded.hf_tokenizer.batch_decode(loaded.model.generate(**inputs, **options)[:, -_MARKED_TOKENS:])
        return generate_marked(loaded.model, loaded.hf_tokenizer, inputs, epoch, range(len(prompts)), **options)

    return write


def _rival_detectors(model_name: str, hf_tokenizer: Any) -> dict[str, Callable[[str], object]]:
    """transformers' two detectors, from string to score. SynthID has its published 30 layers, and the mean score."""
    library: Any = transformers
    config = library.AutoConfig.from_pretrained(model_name)
    green_list = library.WatermarkDetector(config, "cpu", library.WatermarkingConfig())
    synthid = library.SynthIDTextWatermarkingConfig(ngram_len=5, keys=list(range(30))).construct_processor(
        config.vocab_size, torch.device("cpu")
    )

    def synthid_score(text: str) -> float:
        ids = hf_tokenizer(text, return_tensors="pt").input_ids
        return float(synthid.compute_g_values(ids)[synthid.compute_context_repetition_mask(ids)].float().mean())

    return {
        "WatermarkDetector": lambda text: green_list(hf_tokenizer(text, return_tensors="pt").input_ids),
        "SynthID scoring": synthid_score,
    }
