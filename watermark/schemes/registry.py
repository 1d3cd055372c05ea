"""Schemes by name: ours, and those that other packages offer."""

from functools import cache
from importlib.metadata import entry_points

from credid.watermark.interface import Scheme
from credid.watermark.records import WatermarkError
from credid.watermark.schemes.credid.scheme import CredidScheme
from credid.watermark.schemes.engines.scheme import SglangScheme, TransformersScheme, VllmScheme
from credid.watermark.schemes.lanes.scheme import LanesScheme
from credid.watermark.schemes.trellis.scheme import TrellisScheme

ENTRY_POINT_GROUP = "credid.schemes"
_BUILT_IN: dict[str, type[Scheme]] = {
    "credid": CredidScheme,
    "lanes": LanesScheme,
    "sglang": SglangScheme,
    "transformers": TransformersScheme,
    "trellis": TrellisScheme,
    "vllm": VllmScheme,
}


@cache
def get_scheme(name: str) -> Scheme:
    """The scheme of this name. An entry point names a subclass of `Scheme`, and cannot replace one of ours."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]()
    offered = entry_points(group=ENTRY_POINT_GROUP)
    if name not in offered.names:
        raise WatermarkError(f"unknown scheme {name!r}. Installed: {', '.join(sorted({*_BUILT_IN, *offered.names}))}")
    try:
        scheme = offered[name].load()()
    except Exception as error:
        raise WatermarkError(f"scheme {name!r} ({offered[name].value}) did not load: {error}") from error
    if not isinstance(scheme, Scheme):
        raise WatermarkError(f"scheme {name!r} ({offered[name].value}) is not a subclass of credid.watermark.Scheme")
    return scheme
