"""vLLM's own sampling code, as a yardstick: from an installed vLLM, or from a folder with its unzipped wheel."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from unittest.mock import MagicMock

from credid.toolkit.errors import ToolkitError

_PROCESSORS = "vllm.v1.worker.gpu.sample.logits_processor"
_OUR_PROCESSOR = "credid.vendor_adapters.engines.vllm.processor"
# In a folder, these are entered without running their __init__, which would need all of vLLM's dependencies.
_PACKAGES = ("vllm", "vllm.v1", "vllm.v1.watermarking", "vllm.v1.sample", "vllm.v1.sample.ops", _PROCESSORS)
# The measured files import these, and on a CPU do no sampling with them.
_UNUSED = (
    *("vllm.envs", "vllm.logger", "vllm.platforms", "vllm.platforms.interface", "vllm.utils.flashinfer"),
    *("vllm.config.model", "vllm.config.watermarking", "vllm.v1.worker.gpu.sample.gumbel"),
)


class VllmCode(NamedTuple):
    watermarker: Any
    top_k_top_p: Any
    interface: Any  # of logits processors
    processor: Any  # ours, built on that


@contextmanager
def vllm_code(folder: Path | None) -> Iterator[VllmCode]:
    before = set(sys.modules)
    try:
        try:
            if folder:
                _enter(folder)
            code = VllmCode(
                import_module("vllm.v1.watermarking.gumbel").GumbelWatermarker,
                import_module("vllm.v1.sample.ops.topk_topp_sampler").apply_top_k_top_p,
                import_module(_PROCESSORS),
                import_module(_OUR_PROCESSOR).MarkingProcessor,
            )
        except ImportError as error:
            raise ToolkitError(
                f"vLLM's watermark did not load ({error}). Install vLLM 0.35, or give --vllm its unzipped wheel."
            ) from error
        yield code
    finally:
        if folder:
            for name in set(sys.modules) - before:
                if name.partition(".")[0] == "vllm" or name == _OUR_PROCESSOR:
                    del sys.modules[name]


def _enter(folder: Path) -> None:
    for name in _PACKAGES:
        sys.modules[name] = ModuleType(name)
        sys.modules[name].__path__ = [str(folder.joinpath(*name.split(".")))]
    sys.modules.update({name: MagicMock() for name in _UNUSED})
    sys.modules["vllm.triton_utils"] = MagicMock(HAS_TRITON=False)
    sys.modules[_PROCESSORS] = import_module(f"{_PROCESSORS}.interface")
