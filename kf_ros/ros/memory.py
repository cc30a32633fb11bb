"""Hands freed memory back to the system."""

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def give_back() -> None:
    """A bank of hypotheses needs megabytes for some seconds, which glibc would keep for good."""
    if _TRIM is not None:
        _TRIM(0)
