"""The one error that the executables print without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user supplied is wrong. The text names the cause and the remedy."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice most like `word`, for "did you mean" hints."""
    return next(iter(get_close_matches(word, list(choices), n=1, cutoff=0.0)), "")
