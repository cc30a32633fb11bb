"""The copy that checkpoints are made of."""

from typing import TypeVar

Copied = TypeVar("Copied")


def shallow_copy(original: Copied) -> Copied:
    """As `copy.copy`, in a fraction of its time."""
    twin = object.__new__(type(original))
    twin.__dict__ = original.__dict__.copy()
    return twin
