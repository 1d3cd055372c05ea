"""A vendor's search of suspect texts for its own marks, under every epoch of every model."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.settings import VendorSettings
from credid.pipeline.wire.limits import MAX_CLAIMS_PER_REPORT
from credid.pipeline.wire.messages import Claim
from credid.ttp import api
from credid.ttp.bridge import claim_of, space_of
from credid.ttp.warm_up import warm_up
from credid.vendor_adapters.identity import LocalModel
from credid.vendor_adapters.vendor import require_enrolled_tokenizer
from credid.watermark import PROMISING_LOG10_P, Forecast, SeedSpace, Tokenizer, extract, get_scheme
from credid.watermark.arrays import Ints

if TYPE_CHECKING:
    from torch import Tensor

    from credid.vendor_adapters.engines.transformers.models import LoadedModel

# The second pass aims this far past the threshold, since the TTP also counts the epochs of other vendors.
MARGIN_LOG10 = 2.0


class _LazyModel:
    """Loads at first use: most extractors seldom need their model."""

    def __init__(self, source: str, settings: VendorSettings) -> None:
        self._source, self._settings = source, settings

    @cached_property
    def loaded(self) -> "LoadedModel":
        from credid.vendor_adapters.engines.transformers.models import load_model

        return load_model(self._source, self._settings.device, self._settings.dtype)

    @property
    def lead_in(self) -> list[int]:
        return self.loaded.lead_in

    def next_token_probs(self, runs: Ints) -> "Tensor":
        return self.loaded.next_token_probs(runs)

    def forecasts(self, runs: Sequence[Ints], leaders: int) -> list[Forecast]:
        return self.loaded.forecasts(runs, leaders)


class Examiner:
    def __init__(self, settings: VendorSettings) -> None:
        self._settings = settings
        self._tokenizers: dict[str, Tokenizer] = {}
        self._models: dict[str, _LazyModel] = {}
        self._searches: list[tuple[Tokenizer, _LazyModel | None, list[SeedSpace]]] = []
        self._threshold = 0.0
        warm_up()

    def use(self, table: api.SeedTable, local_models: Sequence[LocalModel]) -> None:
        """Load and check all that the table needs, so that a fault shows now and not as silence later."""
        sources = {(local.model, local.version): local.source for local in local_models}
        spaces: dict[tuple[str, str], list[SeedSpace]] = defaultdict(list)
        for entry in table.entries:
            spaces[entry.epoch.model, entry.epoch.version].append(space_of(entry))
        self._searches, self._threshold = [], math.log10(table.threshold)
        for enrolled in table.models:
            name = (enrolled.model, enrolled.version)
            if name not in sources:
                raise SettingsError(
                    f"{enrolled.model} version {enrolled.version} is enrolled, but its files are not known here: "
                    "name them with `credid vendor add-model`"
                )
            tokenizer = self._tokenizer(sources[name])
            require_enrolled_tokenizer(tokenizer, enrolled.tokenizer_fingerprint, enrolled.model)
            model = self._models.setdefault(sources[name], _LazyModel(sources[name], self._settings))
            schemes = {enrolled.scheme, *(space.epoch.scheme for space in spaces[name])}
            needed = any(get_scheme(scheme).needs_model for scheme in schemes)
            if needed:
                _ = model.loaded
            if spaces[name]:
                self._searches.append(
                    (tokenizer, model if needed or self._settings.second_pass else None, spaces[name])
                )

    def examine(self, texts: Sequence[str], thorough: bool = False) -> list[list[Claim]]:
        """If `thorough`, any lead gets the second pass, whatever its budget."""
        budget = 1 if thorough else self._settings.second_pass_budget
        claims: list[list[Claim]] = [[] for _ in texts]
        floor, aim = max(PROMISING_LOG10_P, self._threshold), self._threshold - MARGIN_LOG10
        for tokenizer, model, spaces in self._searches:
            extractions = extract(
                texts, tokenizer, spaces, model=model, floor=floor, threshold=aim, model_budget=budget
            )
            for found, extraction in zip(claims, extractions, strict=True):
                found += map(claim_of, extraction.findings)
        return [_strongest(found) for found in claims]

    def _tokenizer(self, source: str) -> Tokenizer:
        if source not in self._tokenizers:
            self._tokenizers[source] = Tokenizer.from_pretrained(source)
        return self._tokenizers[source]


def _strongest(claims: list[Claim]) -> list[Claim]:
    """As many as a report holds, with each epoch's best first: to leave an epoch out would be to deny it."""
    claims = sorted(claims, key=lambda claim: min(guess.log10_p for guess in claim.guesses))
    leaders = {id(claim) for claim in {claim.epoch: claim for claim in reversed(claims)}.values()}
    return sorted(claims, key=lambda claim: id(claim) not in leaders)[:MAX_CLAIMS_PER_REPORT]
