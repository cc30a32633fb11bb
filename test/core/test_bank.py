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


def reduced(sigmas, odds=1 / 3, **purpose):
    first = Hypothesis(np.zeros(2), Modes.single(np.eye(2)))
    second = first._replace(x=np.array([sigmas, 0.0]), log_weight=np.log(odds), **purpose)
    return bank.reduce([first, second], Point(), [0, 1], 10)


def test_hypotheses_within_a_sigma_are_merged_with_their_moments():
    (merged,) = reduced(0.8)
    np.testing.assert_allclose(merged.x, [0.2, 0], atol=1e-12)
    np.testing.assert_allclose(merged.P, np.diag([1 + 0.64 * 3 / 16, 1]), atol=1e-12)
    assert len(reduced(1.2)) == 2


def test_a_faint_hypothesis_under_the_tail_of_another_is_merged():
    (merged,) = reduced(2.5, odds=1e-3)
    share = 1e-3 / (1 + 1e-3)
    np.testing.assert_allclose(merged.x, [2.5 * share, 0], atol=1e-12)
    assert merged.P[0, 0] == pytest.approx(1 + 2.5**2 * share * (1 - share))
    assert len(reduced(3.0, odds=1e-3)) == 2


@pytest.mark.parametrize("purpose", [{"lineage": 1}, {"levelled_ns": 5}])
def test_a_faint_rival_or_new_tilt_is_kept_apart(purpose):
    assert len(reduced(2.5, odds=1e-3, **purpose)) == 2
