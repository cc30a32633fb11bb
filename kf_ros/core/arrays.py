"""Argument checks for the public functions. Every error names the argument."""

import math
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def _numbers(name: str, value: ArrayLike, dimensions: int) -> Array:
    try:
        array = np.array(value, dtype=float, ndmin=dimensions)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.ndim != dimensions:
        raise ValueError(f"{name} must have {dimensions} dimension(s), not shape {array.shape}")
    if not all(map(math.isfinite, array.ravel().tolist())):
        raise ValueError(f"{name} holds NaN or infinity")
    return array


# A filter is handed the same matrices at every step, so the last good one of each name is known.
_passed: dict[tuple[str, int | None, int | None], bytes] = {}


def _has_passed(key: tuple[str, int | None, int | None], value: Any) -> bool:
    known = type(value) is np.ndarray and value.shape == key[1:] and value.dtype.char == "d"
    return known and value.tobytes() == _passed.get(key)


def as_vector(name: str, value: ArrayLike, size: int | None = None) -> Array:
    array = _numbers(name, value, 1)
    if size is not None and len(array) != size:
        raise ValueError(f"{name} must have {size} element(s), not {len(array)}")
    return array


def as_matrix(
    name: str, value: ArrayLike, rows: int | None = None, columns: int | None = None
) -> Array:
    """The result may be `value` itself."""
    if _has_passed((name, rows, columns), value):
        return cast(Array, value)
    array = _numbers(name, value, 2)
    wanted = (rows or array.shape[0], columns or array.shape[1])
    if array.shape != wanted:
        raise ValueError(f"{name} must have shape {wanted}, not {array.shape}")
    _remember((name, rows, columns), array)
    return array


def _remember(key: tuple[str, int | None, int | None], array: Array) -> None:
    if len(_passed) > 100:
        _passed.clear()
    _passed[key] = array.tobytes()


def as_square(name: str, value: ArrayLike, size: int | None = None) -> Array:
    size = size or len(_numbers(name, value, 2))
    return as_matrix(name, value, size, size)


def as_covariance(name: str, value: ArrayLike, size: int | None = None) -> Array:
    key = (name + " as a covariance", size, size)
    if _has_passed(key, value):
        return cast(Array, value)
    array = as_square(name, value, size)
    if not is_covariance(array):
        raise ValueError(f"{name} is not a covariance: it must be symmetric positive semi-definite")
    _remember(key, array)
    return array


def is_covariance(matrix: Array) -> bool:
    """Symmetric and positive semi-definite, to rounding, whatever the units of each axis."""
    variances = matrix.diagonal()
    if not np.isfinite(matrix).all() or (variances < 0).any():
        return False
    scale = np.sqrt(np.maximum(variances, max(1e-18 * variances.max(), 1e-300)))
    with np.errstate(over="ignore"):
        correlation = matrix / scale / scale[:, None]
    if abs(correlation).max() > 2 or abs(correlation - correlation.T).max() > 1e-6:
        return False
    return bool(np.linalg.eigvalsh(correlation)[0] > -1e-6)


@lru_cache(maxsize=64)
def identity(size: int) -> Array:
    """A shared, read-only identity matrix."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix
