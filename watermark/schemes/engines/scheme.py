"""An engine's mark as a scheme with one seed.

An epoch's own key is always the TTP's. The engine's key is derived from it or, if the vendor brought one, lies in the
epoch's parameters, sealed with it. So the log's commitment covers both the key and where it came from.
"""

import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from credid.watermark.interface import LanguageModel, Marker, Scheme, Scorer, parse_params
from credid.watermark.prf import derive_key
from credid.watermark.records import KEY_BYTES, Epoch, WatermarkError
from credid.watermark.schemes.engines.green_list import GreenListMark
from credid.watermark.schemes.engines.marks import Mark
from credid.watermark.schemes.engines.scorer import SHARES, EngineScorer
from credid.watermark.schemes.engines.sglang import SglangMark
from credid.watermark.schemes.engines.synthid import SynthIdMark
from credid.watermark.schemes.engines.vllm import VllmMark
from credid.watermark.text.contexts import Tokens
from credid.watermark.weights.power import gains_by_grade

_KEY_WORDS_MAX = 256
_BESIDE_SETTINGS = ("key_origin", "key_words", "sealed_key")


class EngineScheme(Scheme):
    needs_model = False
    shares = SHARES
    kinds: ClassVar[tuple[type[Mark], ...]]

    def kind_of(self, config: Mapping[str, Any]) -> type[Mark]:
        """The one that knows most of these settings."""
        return max(self.kinds, key=lambda kind: len(kind.model_fields.keys() & config.keys() - {"vocab_size"}))

    def split(self, config: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
        """An engine's config as parameters that are no secret, and the key in it if it has one."""
        kind = self.kind_of(config)
        if (wanted := kind.keys_wanted(config)) is not None:
            return _params_of(parse_params(kind, {**config, **_drawn(kind, bytes(KEY_BYTES), wanted)}), "ttp"), None
        mark = parse_params(kind, config)
        return _params_of(mark, "vendor"), mark.model_dump_json(include=set(kind.key_fields))

    def resolve_params(self, params: Mapping[str, Any], bits: int, brought: str | None = None) -> dict[str, Any]:
        """`key_origin` follows from whether a key is `brought`, whatever the parameters say."""
        return _params_of(self._mark(params, bytes(KEY_BYTES), brought), "ttp" if brought is None else "vendor")

    def with_key(self, params: Mapping[str, Any], epoch_key: bytes, brought: str | None) -> dict[str, Any]:
        """A model's parameters as an epoch's."""
        sealed = {} if brought is None else {"sealed_key": _seal(epoch_key).encrypt(brought.encode(), None).hex()}
        return {**params, **sealed}

    def mark_of(self, epoch: Epoch) -> Mark:
        return _mark_of(self, epoch.key, json.dumps(epoch.params))

    def mark_with(self, params: Mapping[str, Any], brought: str) -> Mark:
        return self._mark(params, bytes(KEY_BYTES), brought)

    def shared_seeds(self, params: Mapping[str, Any]) -> int:
        return 1

    def relative_yield(self, params: Mapping[str, Any]) -> float:
        return _relative_yield(self, json.dumps(params))

    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        raise WatermarkError(f"under the scheme {epoch.scheme}, the engine marks by itself")

    def read(self, texts: Sequence[Tokens], epochs: Sequence[Epoch], model: LanguageModel | None) -> list[list[Scorer]]:
        marks = [self.mark_of(epoch) for epoch in epochs]
        return [[EngineScorer(tokens, mark.dice(tokens.ids)) for mark in marks] for tokens in texts]

    def _mark(self, params: Mapping[str, Any], epoch_key: bytes, brought: str | None) -> Mark:
        settings = {name: value for name, value in params.items() if name not in _BESIDE_SETTINGS}
        kind = self.kind_of(settings)
        if settings.keys() & kind.key_fields:
            raise WatermarkError("a key is no parameter: give it in the engine's config")
        if brought is None:
            count = params.get("key_words", kind.keys_wanted(settings))
            if not (isinstance(count, int) and 1 <= count <= _KEY_WORDS_MAX):
                raise WatermarkError(f"key_words must be a number from 1 to {_KEY_WORDS_MAX}")
            return parse_params(kind, settings | _drawn(kind, epoch_key, count))
        try:
            key = {name: value for name, value in json.loads(brought).items() if name in kind.key_fields}
        except (ValueError, AttributeError, RecursionError):
            raise WatermarkError("the engine's key is not a JSON object") from None
        return parse_params(kind, settings | key)


class VllmScheme(EngineScheme):
    kinds = (VllmMark,)


class SglangScheme(EngineScheme):
    kinds = (SglangMark,)


class TransformersScheme(EngineScheme):
    kinds = (GreenListMark, SynthIdMark)


def _params_of(mark: Mark, key_origin: str) -> dict[str, Any]:
    settings = mark.model_dump(exclude=set(mark.key_fields))
    return settings | {"key_origin": key_origin, "key_words": len(mark.key_words())}


def _drawn(kind: type[Mark], epoch_key: bytes, count: int) -> dict[str, Any]:
    return kind.keyed([int.from_bytes(derive_key(epoch_key, f"engine-key/1/{at}")[:8]) for at in range(count)])


def _seal(epoch_key: bytes) -> AESSIV:
    return AESSIV(derive_key(epoch_key, "engine-key-seal/1"))


@lru_cache(1024)
def _mark_of(scheme: EngineScheme, epoch_key: bytes, serialised: str) -> Mark:
    params = json.loads(serialised)
    sealed = params.get("sealed_key")
    return scheme._mark(params, epoch_key, sealed and _seal(epoch_key).decrypt(bytes.fromhex(sealed), None).decode())


@lru_cache(1024)
def _relative_yield(scheme: EngineScheme, serialised: str) -> float:
    gains = scheme._mark(json.loads(serialised), bytes(KEY_BYTES), None).gains()
    return 1.0 if gains is None else float(np.clip(gains.sum() / gains_by_grade().sum(), 1e-6, 1))
