"""The paper's substitution attack: a masked language model replaces tokens with others that fit about as well."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import torch
from transformers import AutoModelForMaskedLM, AutoTokenizer

from credid.toolkit.attacks.edits import count_of
from credid.toolkit.data.cache import ResultCache, digest
from credid.toolkit.writing.bulk_model import quickest_dtype
from credid.toolkit.writing.fast_cpu import pack_linear_layers
from credid.vendor_adapters.engines.transformers.models import resolve_device

_ATTEMPTS_PER_REPLACEMENT = 3
_LOGIT_SLACK = 1.0
_MASKED_SHARE = 0.2
_PIECE_TOKENS = 500


@dataclass
class Substituter:
    """Masks up to a fifth of the tokens in each pass, no two of them side by side; or `singly`, as the paper does."""

    model_name: str = "FacebookAI/roberta-base"
    device: str = "auto"
    cache: ResultCache = field(default_factory=ResultCache)

    def attack(self, text: str, share: float, *, singly: bool = False) -> str:
        """The same text and share always give the same result."""
        name = [
            "single substitution" if singly else "substitution",
            self.model_name,
            quickest_dtype(self.device),
            share,
            text,
        ]
        return self.cache.get(name, partial(self._attack, text, share, singly, random.Random(digest(name))))

    @cached_property
    def _tokenizer(self) -> Any:
        return AutoTokenizer.from_pretrained(self.model_name)

    @cached_property
    def _model(self) -> Any:
        model = AutoModelForMaskedLM.from_pretrained(self.model_name, dtype=quickest_dtype(self.device))
        model.to(resolve_device(self.device)).eval()
        pack_linear_layers(model)
        return model

    def _attack(self, text: str, share: float, singly: bool, draws: random.Random) -> str:
        ids = self._tokenizer(text, add_special_tokens=False, verbose=False).input_ids
        pieces = (ids[first : first + _PIECE_TOKENS] for first in range(0, len(ids), _PIECE_TOKENS))
        replaced = [token for piece in pieces for token in self._replace(piece, share, singly, draws)]
        return str(self._tokenizer.decode(replaced, clean_up_tokenization_spaces=False))

    def _replace(self, ids: list[int], share: float, singly: bool, draws: random.Random) -> list[int]:
        wanted, at_once = count_of(share, len(ids)), 1 if singly else _MASKED_SHARE * len(ids)
        untried = draws.sample(range(len(ids)), min(_ATTEMPTS_PER_REPLACEMENT * wanted, len(ids)))
        while wanted and untried:
            masked: list[int] = []
            for place in untried:
                if len(masked) < at_once and place - 1 not in masked and place + 1 not in masked:
                    masked.append(place)
            untried = [place for place in untried if place not in masked]
            for place, token in zip(masked, self._stand_ins(ids, masked), strict=True):
                if wanted and token != ids[place]:
                    ids[place], wanted = token, wanted - 1
        return ids

    @torch.no_grad()
    def _stand_ins(self, ids: Sequence[int], masked: Sequence[int]) -> list[int]:
        """For each masked place, the likeliest other token, or the original if that is much the likelier."""
        tokenizer, model = self._tokenizer, self._model
        inputs = torch.tensor([tokenizer.cls_token_id, *ids, tokenizer.sep_token_id], device=model.device)
        places = inputs.new_tensor(masked) + 1
        originals = inputs[places, None]
        inputs[places] = tokenizer.mask_token_id
        logits = model.lm_head(model.base_model(inputs[None]).last_hidden_state[0, places]).float()
        own = logits.gather(1, originals)
        logits.scatter_(1, originals, -torch.inf)[:, tokenizer.all_special_ids] = -torch.inf
        best, tokens = logits.max(1, keepdim=True)
        chosen: list[int] = tokens.where(best > own - _LOGIT_SLACK, originals)[:, 0].tolist()
        return chosen
