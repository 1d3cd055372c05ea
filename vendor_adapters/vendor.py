"""The vendor's API: a seed for each reply, the mark, and the generation event."""

import atexit
import logging
import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self
from weakref import WeakSet

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home
from credid.pipeline.wire.limits import STRENGTH_TOKENS_MIN
from credid.pipeline.wire.messages import GenerationEvent
from credid.ttp import api
from credid.ttp.bridge import epoch_of, event_digest, text_fingerprint
from credid.vendor_adapters.engines.agreement import can_mark
from credid.vendor_adapters.events import EventSender
from credid.vendor_adapters.identity import Account
from credid.vendor_adapters.seed_pool import SeedPool
from credid.watermark import Epoch, Tokenizer, WatermarkError, get_scheme
from credid.watermark.reader.strength import reply_evidence

logger = logging.getLogger(__name__)

_FLUSH_S = 30.0
_WEAK_NATS = 3  # for each 100 tokens; a chat model at everyday settings gives three times as much
_WEAK_REPLIES = 5  # in a row

tokenizer_at = cache(Tokenizer.from_pretrained)


@dataclass(frozen=True)
class Generation:
    """The right to mark one reply."""

    id: str
    epoch: Epoch
    seed: int = field(repr=False)
    evidence_floor: float = 0
    """As the setting `vendor.evidence_floor`."""


@dataclass(frozen=True)
class Reply:
    text: str = field(repr=False)
    """Without the prompt."""
    generation_id: str
    token_count: int
    expected_evidence: float | None = None
    """The nats that a reader with no model will find. None for a scheme that cannot be read without one."""


def require_enrolled_tokenizer(tokenizer: Tokenizer, fingerprint: str, model: str, exact: str | None = None) -> None:
    """`fingerprint` is the enrolled outline, which is enough to mark. Whoever reads needs the `exact` one too."""
    if (tokenizer.outline != fingerprint and tokenizer.fingerprint != fingerprint) or (
        exact and exact != tokenizer.fingerprint
    ):
        raise _not_enrolled(model)


def _not_enrolled(model: str) -> SettingsError:
    return SettingsError(
        f"the tokenizer is not the one that {model} was enrolled with, so its marks could not be read. "
        "Use that tokenizer, or enrol this one as a new version with `credid vendor add-model`."
    )


class Vendor:
    """An enrolled vendor and one of its models: by default the newest. Threads may share it."""

    def __init__(
        self,
        name: str,
        *,
        model: str | None = None,
        version: str | None = None,
        home: Home | str | os.PathLike[str] | None = None,
        seeds_ahead: int | None = None,
    ) -> None:
        self._account = Account(Home(home), name)
        self.name, self.settings = name, self._account.settings
        self.model = self._account.identity.find_model(model, version)
        self._seeds = SeedPool(self._fetch, self.settings.vendor.seeds_ahead if seeds_ahead is None else seeds_ahead)
        self._events = EventSender(self._account, connect_now=True)
        self._checked_tokenizers: WeakSet[Any] = WeakSet()
        self._tokenizer: Tokenizer | None = None
        self._weak_replies = 0
        atexit.register(self.close)

    def generate(
        self, model: Any = None, tokenizer: Any = None, inputs: Any = None, /, **generate_kwargs: Any
    ) -> list[Reply]:
        """`model.generate(**inputs, **generate_kwargs)`, marked. It raises rather than return unmarked text.

        The first three may be given by name. `tokenizer` may be given both ways, as `stop_strings` asks of its users.
        """
        from credid.vendor_adapters.engines.transformers.generation import count_replies, generate_marked

        given = {"model": model, "tokenizer": tokenizer, "inputs": inputs}
        model, tokenizer, inputs = (generate_kwargs.pop(name, value) for name, value in given.items())
        if model is None or tokenizer is None or inputs is None:
            raise TypeError("generate() needs a model, its tokenizer and the inputs")
        self.check_tokenizer(tokenizer)
        generations = self.begin(count_replies(model, inputs, **generate_kwargs))
        seeds = [generation.seed for generation in generations]
        epoch, floor = generations[0].epoch, generations[0].evidence_floor
        marked = generate_marked(model, tokenizer, inputs, epoch, seeds, evidence_floor=floor, **generate_kwargs)
        return [self.finish(each, one.text, one.token_count) for each, one in zip(generations, marked, strict=True)]

    def check_tokenizer(self, tokenizer: Any) -> None:
        """Refuse an engine's tokenizer if its ids do not mean what the enrolled one's do.

        It is one of transformers', or anything with `encode(text, add_special_tokens=False)`.
        """
        if tokenizer not in self._checked_tokenizers:
            if not can_mark(tokenizer, self.model.tokenizer_fingerprint, self._enrolled_tokenizer()):
                raise _not_enrolled(self.model.model)
            self._checked_tokenizers.add(tokenizer)

    def begin(self, count: int = 1) -> list[Generation]:
        """For other inference engines: seeds of one epoch, to mark with and then pass to `finish`."""
        spec, seeds = self._seeds.take(count)
        epoch, floor = (
            replace(epoch_of(spec), tokenizer=self._enrolled_tokenizer()),
            self.settings.vendor.evidence_floor,
        )
        return [Generation(seed.generation_id, epoch, int(seed.seed, 16), floor) for seed in seeds]

    def finish(self, generation: Generation, text: str, token_count: int) -> Reply:
        """Publish the generation event for the reply as the user gets it."""
        digest = event_digest(generation.epoch.key, text_fingerprint(text))
        evidence = self._evidence(generation, text)
        self._events.add(
            GenerationEvent(generation_id=generation.id, token_count=token_count, digest=digest, evidence=evidence)
        )
        if evidence is not None and token_count >= STRENGTH_TOKENS_MIN:
            self._note_strength(100 * evidence / token_count)
        return Reply(text, generation.id, token_count, evidence)

    def flush(self, timeout_s: float = _FLUSH_S) -> None:
        """Return once the broker has every generation event, or raise `UnavailableError`."""
        self._events.flush(timeout_s)

    def close(self) -> None:
        atexit.unregister(self.close)
        try:
            self.flush()
        finally:
            self._events.close()
            self._seeds.close()
            self._account.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _enrolled_tokenizer(self) -> Tokenizer | None:
        """None where its files are not at hand, which only `lanes` cannot do without."""
        if self._tokenizer is None:
            with suppress(WatermarkError):
                found = tokenizer_at(self.model.source)
                self._tokenizer = found if found.outline == self.model.tokenizer_fingerprint else None
        return self._tokenizer

    def _evidence(self, generation: Generation, text: str) -> float | None:
        """Read from the text as the user gets it, so that it is the same measure for every engine."""
        epoch = generation.epoch
        if epoch.tokenizer is None or get_scheme(epoch.scheme).needs_model:
            return None
        return round(reply_evidence(epoch.tokenizer.encode(text)[0], epoch, generation.seed), 2)

    def _note_strength(self, nats: float) -> None:
        self._weak_replies = self._weak_replies + 1 if nats < _WEAK_NATS else 0
        if self._weak_replies == _WEAK_REPLIES:
            logger.warning(
                "%d long replies in a row carry almost no mark: sample more freely, or set vendor.evidence_floor",
                _WEAK_REPLIES,
            )

    def _fetch(self, count: int) -> api.SeedGrant:
        return self._account.ttp.seeds(self.model.model, self.model.version, count)
