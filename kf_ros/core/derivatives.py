"""Jacobians for functions that bring none."""

from collections.abc import Callable

import numpy as np

from kf_ros.core.arrays import Array


def numeric_jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    """Central differences, with a step that follows the size of each element."""
    columns = []
    for i, value in enumerate(at):
        step = np.zeros(len(at))
        step[i] = 1e-6 * max(1.0, abs(value))
        columns.append((function(at + step) - function(at - step)) / (2 * step[i]))
    return np.column_stack(columns) if columns else np.zeros((len(function(at)), 0))
