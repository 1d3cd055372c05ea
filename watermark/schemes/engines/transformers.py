"""What transformers' two marks share: both take their randomness from torch's generator."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import field_validator

from credid.watermark.schemes.engines.marks import Mark


class TransformersMark(Mark):
    config_class: ClassVar[str]

    device: str = "cpu"

    @field_validator("device")
    @classmethod
    def _can_be_reproduced(cls, device: str) -> str:
        if device != "cpu":
            raise ValueError(
                "transformers draws its mark with the generator of the model's device, and only a CPU's can be "
                "reproduced elsewhere. Mark with `lanes`, or with vLLM's or SGLang's own watermark"
            )
        return device

    def flag(self) -> str:
        return f"watermarking_config={self.config_class}(**{_python(self.config())})"

    def reasons_for_no_mark(self) -> str:
        return "the server passes no watermarking_config, or runs on a GPU, which draws another mark from the same key"


def _python(config: Mapping[str, Any]) -> str:
    return repr(config).replace("'", '"')
