"""Decides when freed memory goes back to the system."""

import ctypes
import sys

_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_TRIM, _SET = getattr(_LIBC, "malloc_trim", None), getattr(_LIBC, "mallopt", None)
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
KEPT_BYTES = 32 << 20


def keep_until_asked() -> None:
    """glibc would return each freed stack of covariances, and fault it in again a step later."""
    if _TRIM is not None and _SET is not None:
        _SET(M_TRIM_THRESHOLD, KEPT_BYTES)
        _SET(M_MMAP_THRESHOLD, KEPT_BYTES)


def give_back() -> None:
    """A bank of hypotheses needs megabytes for some seconds, which glibc would keep for good."""
    if _TRIM is not None:
        _TRIM(0)
