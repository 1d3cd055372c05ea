"""The keys of an experiment file. A cell is one choice of all of them, and is measured and saved as a whole."""

from typing import Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from credid.pipeline.runtime.settings import CheckerSettings
from credid.toolkit.attacks.copying import COPIES
from credid.toolkit.attacks.editor import parse_attack
from credid.toolkit.chat.jury import Audit
from credid.toolkit.data.corpus import PROMPT_TOKENS
from credid.toolkit.data.prompts import BUILT_IN
from credid.toolkit.experiments.results import Labels
from credid.toolkit.writing.decoding import get_decoding
from credid.ttp.bridge import ENGINE_SCHEMES, RECOMPUTED_SCHEMES
from credid.watermark import get_scheme
from credid.watermark.schemes.baselines.base import Baseline

UNMARKED = "none"


def _checked_attack(attack: str) -> str:
    parse_attack(attack)
    return attack


Attack = Annotated[str, AfterValidator(_checked_attack)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Cell(Strict):
    scheme: str
    params: dict[str, Any] = {}
    bits: int = 20
    texts: int = Field(default=50, ge=2)
    seed: int = 0

    @model_validator(mode="after")
    def _scheme_takes_params(self) -> Self:
        if self.scheme != UNMARKED:
            get_scheme(self.scheme).resolve_params(self.params, self.bits)
        elif self.params:
            raise ValueError("unmarked text has no params")
        return self

    def with_seeds_for(self, replies: int) -> Self:
        if self.scheme == UNMARKED:
            raise ValueError(f"this kind of experiment needs marked text, so its scheme cannot be {UNMARKED!r}")
        if replies > 2**self.bits:
            raise ValueError(f"{self.bits} bits cannot give {replies} replies a seed each")
        return self

    @property
    def message_bits(self) -> int:
        """How many of the seed's bits the text really carries."""
        if self.scheme == UNMARKED:
            return 0
        scheme = get_scheme(self.scheme)
        return 0 if isinstance(scheme, Baseline) and not scheme.carries_seed else self.bits

    @property
    def cost(self) -> float:
        """Roughly, to estimate the time left."""
        return self.texts * (6 if self.scheme != UNMARKED and get_scheme(self.scheme).needs_model else 1)

    def labels(self) -> Labels:
        params = ", ".join(f"{name}={value}" for name, value in self.params.items())
        return {"scheme": self.scheme, "params": params, "bits": self.message_bits}


class TextCell(Cell):
    """A cell that continues prompts from a data set."""

    data: str
    setting: str = "paper"
    tokens: int = Field(default=200, ge=8)
    prompt_tokens: int = Field(default=PROMPT_TOKENS, ge=1)

    @model_validator(mode="after")
    def _setting_is_known(self) -> Self:
        get_decoding(self.setting)
        return self

    def labels(self) -> Labels:
        return {"data": self.data, "setting": self.setting, **super().labels()}

    def data_sets(self) -> list[str]:
        return [self.data]


class AttackedCell(TextCell):
    human: str | None = None  # a data set of unmarked passages: pasted in, or a class of their own
    substituter: str = "FacebookAI/roberta-base"
    paraphraser: str = "google/flan-t5-base"

    def data_sets(self) -> list[str]:
        return [self.data, *filter(None, [self.human])]


class RecoveryCell(AttackedCell):
    model: str
    attack: Attack = "none"
    oracle: str | None = None  # the model that measures perplexity
    attribution: bool = False  # also run the pipeline's extractor, at the default threshold

    @model_validator(mode="after")
    def _paste_has_a_source(self) -> Self:
        if parse_attack(self.attack)[0] == "paste" and self.human is None:
            raise ValueError("the paste attack needs `human`, the data set to paste from")
        return self

    def labels(self) -> Labels:
        attack, ratio = parse_attack(self.attack)
        rate = self.message_bits / self.tokens
        return {"model": self.model, **super().labels(), "bits_per_token": rate, "attack": attack, "ratio": ratio}


class IdentificationCell(AttackedCell):
    vendors: list[str] = Field(min_length=1)  # each one's model
    human: str
    attacks: list[Attack] = Field(default=["none"], min_length=1)
    pipeline: bool = False  # True: on a stack of its own. False: the same vote, in this process.

    @model_validator(mode="after")
    def _vendors_can_mark(self) -> Self:
        return self.with_seeds_for(self.texts)

    def labels(self) -> Labels:
        return super().labels() | {"run": "pipeline" if self.pipeline else "in process"}


class ForgeryCell(TextCell):
    model: str
    replies: int = Field(ge=1)  # marked replies that the forger learns from
    strength: float = Field(default=4.0, gt=0)  # the most that the forger adds to a logit
    oracle: str | None = None

    @model_validator(mode="after")
    def _there_is_a_mark_to_forge(self) -> Self:
        return self.with_seeds_for(self.replies)

    def labels(self) -> Labels:
        return {"model": self.model, **super().labels(), "replies": self.replies, "strength": self.strength}


class CapabilityCell(Cell):
    model: str
    task: str
    task_folder: str | None = None  # more of lm-evaluation-harness's YAML tasks
    shots: int | None = Field(default=None, ge=0)

    def labels(self) -> Labels:
        return {"model": self.model, "task": self.task, **super().labels()}


class ChatCell(Cell):
    model: str
    data: str  # people's requests
    study: Literal["detection", "power", "excerpts", "diversity", "false alarms", "forgery", "throughput"] = "detection"
    bits: int = 32
    tokens: int = Field(default=320, ge=8)
    temperature: float = Field(default=0.7, gt=0)
    floor: float = Field(default=0.0, ge=0)
    among: Literal["all", "prose", "200 tokens"] = "prose"
    attack: str = "none"
    audit: Audit = "in a feed"
    proxy: str = CheckerSettings().proxy
    threshold: float = Field(default=1e-6, gt=0, lt=1)
    prompt: str | None = None  # asked again and again, in place of the data's
    human: list[str] = ["all"]  # data sets of people's text
    pieces: int | None = Field(default=None, ge=2)  # how many of their pieces, if not all
    keys: int = Field(default=1, ge=1)
    replies: int = Field(default=10_000, ge=1)  # that a forger learns from
    strength: float = Field(default=4.0, gt=0)

    @model_validator(mode="after")
    def _can_be_studied(self) -> Self:
        if self.attack not in COPIES:
            raise ValueError(f"unknown attack {self.attack!r}. Known: {', '.join(COPIES)}")
        if self.scheme not in (ours := RECOMPUTED_SCHEMES - ENGINE_SCHEMES) and (self.scheme, self.study) != (
            UNMARKED,
            "diversity",
        ):
            raise ValueError(f"the chat setting takes the schemes {', '.join(sorted(ours))}")
        if self.study == "excerpts" and self.tokens < 1000:
            raise ValueError("excerpts are taken from replies of 1,000 tokens or more")
        return self

    def labels(self) -> Labels:
        own = {"study": self.study, "model": self.model, "data": self.data, **super().labels()}
        reading = {"among": self.among, "attack": self.attack, "audit": self.audit, "proxy": self.proxy}
        return cast(
            Labels, own | reading | {"threshold": self.threshold, "temperature": self.temperature, "floor": self.floor}
        )

    def data_sets(self) -> list[str]:
        asked = [] if self.data in BUILT_IN else [self.data]
        return asked + (self.human if self.study in ("false alarms", "throughput") else [])


class BenchCell(Cell):
    benchmark: Literal["recovery", "quality", "decoding", "documents", "disguises", "false-alarms", "speed", "growth"]
    model: str = "openai-community/gpt2"
    scheme: Literal["trellis", "credid"] = "trellis"
    texts: int = Field(default=200, ge=2)
    tuning: bool = False  # the tuning prompts and keys, not the held-out ones
    settings: list[Literal["greedy", "beam"]] = ["greedy", "beam"]  # decoding
    biases: list[float] = []  # decoding; none is the scheme's default

    def labels(self) -> Labels:
        return {"benchmark": self.benchmark, "model": self.model, "scheme": self.scheme}
