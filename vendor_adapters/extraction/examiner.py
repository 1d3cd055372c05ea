"""A vendor's search of suspect texts for its own marks, under every epoch of every model."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.settings import VendorSettings
from credid.pipeline.wire.limits import MAX_CLAIMS_PER_REPORT
from credid.pipeline.wire.messages import Claim
from credid.ttp import api
from credid.ttp.bridge import claim_of, space_of
from credid.ttp.warm_up import warm_up
from credid.vendor_adapters.extraction.findings import Claims
from credid.vendor_adapters.identity import LocalModel
from credid.vendor_adapters.vendor import require_enrolled_tokenizer
from credid.watermark import PROMISING_LOG10_P, Forecast, SeedSpace, Tokenizer, extract, get_scheme
from credid.watermark.arrays import Ints
from credid.watermark.text.tokenizer_files import failures_named

if TYPE_CHECKING:
    from torch import Tensor

    from credid.vendor_adapters.engines.transformers.models import LoadedModel

logger = logging.getLogger(__name__)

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
        # Models that share a tokenizer, and are read with the same model or none, share one pass of it.
        self._searches: dict[tuple[Tokenizer, _LazyModel | None], list[SeedSpace]] = {}
        self._threshold = 0.0
        warm_up()

    def use(self, table: api.SeedTable, local_models: Sequence[LocalModel]) -> None:
        """Load and check all that the table needs, so that a fault shows now and not as silence later."""
        here = {(local.model, local.version): local for local in local_models}
        spaces: dict[tuple[str, str], list[SeedSpace]] = defaultdict(list)
        for entry in table.entries:
            spaces[entry.epoch.model, entry.epoch.version].append(space_of(entry))
        self._searches, self._threshold = {}, math.log10(table.threshold)
        for enrolled in table.models:
            name = (enrolled.model, enrolled.version)
            if name not in here:
                raise SettingsError(
                    f"{enrolled.model} version {enrolled.version} is enrolled, but its files are not known here: "
                    "name them with `credid vendor add-model`"
                )
            source = here[name].source
            tokenizer = self._tokenizer(source)
            require_enrolled_tokenizer(
                tokenizer, enrolled.tokenizer_fingerprint, enrolled.model, here[name].exact_fingerprint
            )
            model = self._models.setdefault(source, _LazyModel(source, self._settings))
            schemes = {enrolled.scheme, *(space.epoch.scheme for space in spaces[name])}
            needed = any(get_scheme(scheme).needs_model for scheme in schemes)
            if needed:
                _ = model.loaded
            if spaces[name]:
                readers = tokenizer, model if needed or self._settings.second_pass else None
                self._searches.setdefault(readers, []).extend(spaces[name])

    def examine(self, texts: Sequence[str], thorough: bool = False) -> list[Claims]:
        """If `thorough`, any lead gets the second pass, whatever its budget. A model that fails spoils no other."""
        options: dict[str, Any] = {
            "model_budget": 1 if thorough else self._settings.second_pass_budget,
            "floor": max(PROMISING_LOG10_P, self._threshold),
            "threshold": self._threshold - MARGIN_LOG10,
        }
        claims = [Claims() for _ in texts]
        for (tokenizer, model), spaces in self._searches.items():
            try:
                with failures_named():
                    extractions = extract(texts, tokenizer, spaces, model=model, **options)
            except Exception:
                if len(texts) > 1:
                    return [self.examine([text], thorough)[0] for text in texts]
                logger.exception("the search failed under the epoch %s and its like", spaces[0].epoch.id)
                claims[0].partial = True
                continue
            for found, extraction in zip(claims, extractions, strict=True):
                found += map(claim_of, extraction.findings)
        for found in claims:
            found[:] = _strongest(found)
        return claims

    def _tokenizer(self, source: str) -> Tokenizer:
        if source not in self._tokenizers:
            new = Tokenizer.from_pretrained(source)
            alike = (known for known in self._tokenizers.values() if known.fingerprint == new.fingerprint)
            self._tokenizers[source] = next(alike, new)
        return self._tokenizers[source]


def _strongest(claims: list[Claim]) -> list[Claim]:
    """As many as a report holds, with each epoch's best first: to leave an epoch out would be to deny it."""
    claims = sorted(claims, key=lambda claim: min(guess.log10_p for guess in claim.guesses))
    leaders = {id(claim) for claim in {claim.epoch: claim for claim in reversed(claims)}.values()}
    return sorted(claims, key=lambda claim: id(claim) not in leaders)[:MAX_CLAIMS_PER_REPORT]
