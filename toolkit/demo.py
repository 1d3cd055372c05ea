"""The main job in one go: a stack, two vendors' chat replies under fresh keys, and the truth beside each verdict."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from credid.ops.local.background import running_stack
from credid.pipeline import Client, Verdict, submission
from credid.pipeline.runtime.home import Home
from credid.toolkit.attacks.copying import COPIES, first_words

if TYPE_CHECKING:
    from credid.vendor_adapters import Reply
    from credid.vendor_adapters.engines.transformers.models import LoadedModel

_MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
_PROMPTS = (
    "What should I think about before I adopt a dog?",
    "Write an essay on why cities need parks.",
    "Give me detailed advice on how to prepare for a job interview.",
)
# What befalls each vendor's reply to each prompt.
_FATES = {
    "acme": ("none", "upper case", "a run of 20% deleted"),
    "borealis": ("Markdown stripped", "none", "hard-wrapped"),
}
_SETTING: dict[str, Any] = {"temperature": 0.7, "top_p": 0.9, "top_k": 50}
_MAX_TOKENS = 256
_TOO_FEW_WORDS = 20
# Written by a model that has no key here.
_UNMARKED = """\
A public library is one of the few places left where nobody asks why you came. Some visitors want a novel, others a \
warm chair or a working printer, and all of them are served on equal terms. That openness is easy to overlook until \
a branch closes and a neighbourhood discovers how much had quietly depended on it.

Children gain the most. A child who can carry home ten books a week, at no cost, is free to make mistakes in \
choosing, and taste grows out of exactly such mistakes. Older people gain something different: a reason to leave the \
house, and staff who notice when a familiar face has been missing. Job seekers find computers, patient advice and a \
calm desk.

Critics reply that nearly everything can now be found online. Yet finding is the easy part. Judging a source, \
filling in a confusing form or simply concentrating for an hour remain difficult, and a librarian helps with all \
three. Councils that count only the loans therefore measure the smallest share of the work. A fairer account would \
include every application finished, every lonely afternoon shortened, and every reader who began on the carpet at \
story time."""


@dataclass(frozen=True)
class _Sample:
    label: str
    text: str
    vendor: str | None = None
    generation_id: str | None = None
    is_too_short: bool = False


@dataclass(frozen=True)
class Trial:
    sample: _Sample
    verdict: Verdict

    @property
    def accuses_the_innocent(self) -> bool:
        return any(found.vendor != self.sample.vendor for found in self.verdict.attributions)

    @property
    def is_right(self) -> bool:
        if self.sample.is_too_short:
            return self.verdict.outcome != "unmarked" and not self.accuses_the_innocent
        if self.sample.vendor is None:
            return self.verdict.outcome == "unmarked"
        named = [(found.vendor, found.generation_id) for found in self.verdict.attributions]
        # Only a reply with every word as it was can be told from the vendor's others.
        return named in ([(self.sample.vendor, self.sample.generation_id)], [(self.sample.vendor, None)])

    def row(self) -> list[str]:
        truth = f"{self.sample.vendor} {(self.sample.generation_id or '')[:8]}" if self.sample.vendor else "no mark"
        cells = [""] * 5
        for found in self.verdict.attributions[:1]:
            verbatim = {True: "yes", False: "no", None: ""}[found.verbatim]
            cells = [found.vendor, (found.generation_id or "")[:8], found.assurance, verbatim, f"{found.log10_p:.1f}"]
        return [self.sample.label, truth, self.verdict.outcome, *cells, "yes" if self.is_right else "NO"]


def _marked(home: Home, name: str, loaded: "LoadedModel") -> list["Reply"]:
    from credid.vendor_adapters import Vendor
    from credid.vendor_adapters.writer import Writer

    with Vendor(name, home=home, seeds_ahead=0) as vendor:
        return list(Writer(vendor, loaded).chat(_PROMPTS, max_tokens=_MAX_TOKENS, **_SETTING))


def run_demo(folder: str | os.PathLike[str] | None, say: Callable[[str], None]) -> list[Trial]:
    from credid.vendor_adapters.engines.transformers.models import load_model

    with ExitStack() as cleanup:
        home = Home(folder or cleanup.enter_context(tempfile.TemporaryDirectory(prefix="credid-demo-")))
        say("Starting Kafka, the TTP, the agents and two vendors. The first run downloads Kafka and a chat model.")
        loaded = load_model(_MODEL)
        cleanup.enter_context(running_stack(home, [f"--vendor={name}={_MODEL}:lanes" for name in _FATES]))
        samples = []
        for name, fates in _FATES.items():
            say(f"Asking {name}'s model ({_MODEL}) {len(_PROMPTS)} questions")
            replies = _marked(home, name, loaded)
            for fate, reply in zip(fates, replies, strict=True):
                text = COPIES[fate](reply.text, loaded.tokenizer)
                samples.append(_Sample("as generated" if fate == "none" else fate, text, name, reply.generation_id))
        opening = first_words(reply.text, _TOO_FEW_WORDS)
        samples.append(_Sample(f"only {_TOO_FEW_WORDS} words", opening, name, reply.generation_id, is_too_short=True))
        samples.append(_Sample("unmarked", _UNMARKED))
        say("Auditing")
        with Client(home) as client:
            verdicts = list(client.audit_many(submission(sample.text) for sample in samples))
        return [Trial(*pair) for pair in zip(samples, verdicts, strict=True)]
