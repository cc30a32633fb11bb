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


def reduced(sigmas, log_weight, lineage=0):
    first = Hypothesis(np.zeros(2), Modes.single(np.eye(2)))
    second = first._replace(x=np.array([sigmas, 0.0]), log_weight=log_weight, lineage=lineage)
    return bank.reduce([first, second], Point(), [0, 1], 10)


def test_a_light_hypothesis_in_the_flank_of_another_is_merged_with_its_moments():
    (merged,), share = reduced(2.0, -9.0), 1 / (1 + np.exp(9.0))
    np.testing.assert_allclose(merged.x, [2 * share, 0], atol=1e-12)
    np.testing.assert_allclose(merged.P, np.diag([1 + 4 * share * (1 - share), 1]), atol=1e-12)


@pytest.mark.parametrize("case", [(2.0, -1.0), (4.0, -13.0), (2.0, -9.0, 1)])
def test_one_that_is_likely_or_distant_or_a_rival_is_kept(case):
    assert len(reduced(*case)) == 2
