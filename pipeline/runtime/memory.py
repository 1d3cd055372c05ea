"""Memory in long-lived services."""

import ctypes
import gc
import platform

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call before any thread starts. glibc would keep what parsing a tokenizer frees, 100 MB for each thread."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def return_freed_memory() -> None:
    if _GLIBC:
        _GLIBC.malloc_trim(0)


def spare_start_up_objects() -> None:
    """Call once everything is imported. Each batch would make the collector walk all the modules' objects again."""
    gc.collect()
    gc.freeze()
