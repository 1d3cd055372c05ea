"""What a vendor runs: marking inside its inference engine, and extraction with its model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from credid.renamed import forwarder

if TYPE_CHECKING:
    from credid.vendor_adapters.vendor import Reply, Vendor

__all__ = ["Reply", "Vendor"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that a process with no model does not load the engine."""
    if name not in __all__:
        return forwarder(__name__)(name)
    return getattr(import_module(f"{__name__}.vendor"), name)
