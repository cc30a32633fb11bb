"""Stacks of covariances, and the merging of hypotheses."""

import numpy as np
import pytest

from kf_ros.core import bank, kalman
from kf_ros.core.bank import Hypothesis
from kf_ros.core.modes import Modes
from kf_ros.models.point import Point


@pytest.mark.parametrize("size", [5, 40])
@pytest.mark.parametrize("rows", [[], [1], [0, 2, 3], slice(None)])
def test_a_stack_is_transformed_as_by_the_plain_product(size, rows):
    rng, F = np.random.default_rng(0), np.eye(size)
    roots = rng.normal(size=(9, size, size))
    stack = roots @ roots.transpose(0, 2, 1)
    F[rows], before = rng.normal(size=(size, size))[rows], stack.copy()
    result = kalman.transformed(stack, F)
    np.testing.assert_allclose(result, F @ before @ F.T, atol=1e-9)
    result += 1.0  # checkpoints share the old stack
    np.testing.assert_array_equal(stack, before)


def reduced(sigmas):
    first = Hypothesis(np.zeros(2), Modes.single(np.eye(2)))
    second = first._replace(x=np.array([sigmas, 0.0]), log_weight=-np.log(3))
    return bank.reduce([first, second], Point(), [0, 1], 10)


def test_hypotheses_within_a_sigma_are_merged_with_their_moments():
    (merged,) = reduced(0.8)
    np.testing.assert_allclose(merged.x, [0.2, 0], atol=1e-12)
    np.testing.assert_allclose(merged.P, np.diag([1 + 0.64 * 3 / 16, 1]), atol=1e-12)
    assert len(reduced(1.2)) == 2
