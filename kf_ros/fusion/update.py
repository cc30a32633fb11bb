"""One measurement update of every mode of one hypothesis.

A reading is either as the mode expects, with tails like a Student's t, or an outlier, which is
the same broad Cauchy for all modes. So a wild reading favours none of them.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from operator import mul
from typing import NamedTuple

import numpy as np

from kf_ros.core import kalman, modes
from kf_ros.core.arrays import Array, identity
from kf_ros.core.bank import Hypothesis
from kf_ros.models.measurement import View
from kf_ros.sensors.control import Sample
from kf_ros.sensors.measurement import Measurement

FUSED, REFUSED, SKIPPED, REPEATED, WITHHELD = "fused", "refused", "skipped", "repeated", "withheld"
TAIL_DEGREES = 8.0
#: Where a mode voids a measurement, any value is an outlier with this much more chance.
VOID_CHANCE = 0.05
#: An outlier's size: this many sigmas of the reading, plus one unit (m, m/s or rad).
OUTLIER_SIGMAS = 10.0
#: An error that ends leaves at most this share of a miss, which is half of its square. Where the
#: place is vague, any step could else pass for such an end, and be followed whole.
RETURN_LEAVES = 0.7


class Concerned(NamedTuple):
    """The modes that have a bearing on one measurement."""

    voided: Mapping[int, bool]  # it says nothing in these; and whether each is neutral
    own: Sequence[int]  # this very sensor is wrong
    kept: Sequence[int]  # they use it, and keep an estimate of their own that can run away
    returning: Sequence[int]  # an error of this very measurement has just ended


class Evidence(NamedTuple):
    """A sample, and how far to trust it."""

    measurement: Measurement
    sample: Sample
    R: Array
    outlier_chance: float
    modes: Concerned
    is_lone: bool  # no other source has given the place since this one last did
    #: The last few were refused while the speed may run away, so unlikely modes had their turn.
    is_shut_out: bool


class Fit(NamedTuple):
    """How a reading compares with the likeliest mode."""

    verdict: str
    innovation: Array
    white: Array
    nis: float
    healthy_nis: float  # if all is well
    predicted_variance: float  # of its first axis, without the reading's own noise
    log_likelihood: float  # over all modes, as is the next
    doubt: float  # the probability that it is an outlier
    unwell: float  # and that any sensor is wrong
    #: The reading less what the whole mixture expects, before the update and after it.
    surprise: Array
    residual: Array
    explained: bool  # some mode takes it for no outlier; at first, however unlikely a one
    is_news: bool  # it is far from what "all is well" expects, or all is not well
    surprised: bool  # only a fault of another sensor, not yet believed, could explain it
    is_step: bool  # it is beyond the gate, and no fault of another sensor would take it in
    is_left_out: bool  # the likeliest mode does without this sensor
    H: Array


def update(
    h: Hypothesis, view: View, evidence: Evidence, unseen: Sequence[int]
) -> tuple[Hypothesis, Fit]:
    measurement, sample, R, chance, (voided, own, kept, returning), is_lone, is_shut_out = evidence
    offsets, P, before, _ = h.modes
    (count, n), size, limits = offsets.shape, len(R), measurement.limits
    innovation, H = measurement.linearise(view, sample)
    if unmodelled := measurement.unmodelled_variance(view, sample, is_lone):
        R = R + identity(size) * unmodelled
    innovations = (innovation - offsets.dot(H.T))[:, :, None]
    PHt = P.reshape(-1, n).dot(H.T).reshape(count, n, size)
    spread = H @ PHt
    W = kalman.whiteners(spread + R)
    white = W @ innovations

    priors, rows = before.tolist(), white.reshape(count, size).tolist()
    led = priors.index(max(priors))
    outlier = _outlier_density(innovation.tolist(), R.item(0), spread.item(led, 0, 0))
    peak, power, wild = (1 - chance) * _t_peak(size), -(TAIL_DEGREES + size) / 2, chance * outlier
    soft, gate, least = limits.soft, limits.gate, 0.0 if limits.is_raised else wild
    misses = [math.hypot(*row) ** 2 for row in rows]
    inliers = [
        peak * root * (1 + nis / TAIL_DEGREES) ** power
        for nis, root in zip(misses, map(math.prod, modes.diagonals(W).tolist()))
    ]
    # By mode, the factor on R; zero if the reading is refused.
    inflation = [
        1.0 if nis <= soft else nis / soft if nis <= gate and inlier >= least else 0.0
        for nis, inlier in zip(misses, inliers)
    ]
    for mode in returning:
        if math.hypot(*innovations[mode].flat) > RETURN_LEAVES * math.hypot(*innovations[0].flat):
            inliers[mode] = inflation[mode] = 0.0
    for mode, is_neutral in voided.items():
        inliers[mode], inflation[mode] = 0.0 if is_neutral else VOID_CHANCE * outlier, 0.0
        if is_neutral:  # as likely as the other modes are together
            others = sum(priors) - priors[mode] + 1e-12
            inliers[mode] = sum(map(mul, priors, inliers)) / others
    # A mode that is vaguer than "all is well", yet refuses what that takes, has lost track.
    for mode in kept if inflation[0] else ():
        if not inflation[mode]:
            priors[mode] = 0.0
    joint = [prior * (inlier + wild) for prior, inlier in zip(priors, inliers)]
    total, best = sum(joint), joint.index(max(joint))

    verdict = FUSED if inflation[best] else REFUSED
    gains_little = limits.least_gain and inflation[best] == 1
    if gains_little and _shrinkage(view, PHt[best].dot(W[best].T)) < limits.least_gain:
        verdict, inflation = SKIPPED, [0.0] * count
    if not total > 0:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    if any(inflation):
        if max(inflation) > 1:
            W = kalman.whiteners(spread + R * np.maximum(inflation, 1.0)[:, None, None])
        if not all(inflation):
            W[[mode for mode, factor in enumerate(inflation) if not factor]] = 0.0
        # With V = P Hᵀ L⁻ᵀ, the gain is V L⁻¹ and the covariance loses V Vᵀ.
        Vt = W @ PHt.transpose(0, 2, 1)
        change, loss = (W @ innovations).transpose(0, 2, 1) @ Vt, kalman.squares(Vt)
        if unseen:
            change[:, :, unseen] = loss[:, np.array(unseen)[:, None], unseen] = 0.0
        offsets, P = offsets + change[:, 0], np.subtract(P, loss, out=loss)
    after = modes.weighed(offsets, P, np.array(joint) / total)
    any_mode_fits = (taken and inlier > wild for taken, inlier in zip(inflation, inliers))
    is_left_out = voided.get(best, False) and not measurement.is_constraint
    explained = verdict != REFUSED or is_left_out or (not is_shut_out and any(any_mode_fits))
    is_step = misses[0] > gate and all(m in own for m in range(count) if inflation[m])
    return h.centred(after, view.model), Fit(
        verdict,
        innovations[best, :, 0],
        white[best, :, 0],
        misses[best],
        misses[0],
        spread.item(best, 0, 0),
        math.log(total),
        wild * sum(priors) / total,
        1 - joint[0] / total,
        innovation,
        innovation - H.dot(after.mean),
        explained,
        misses[0] > soft or after.shares is not None,
        not (inflation[led] or best in (0, *own) and inflation[best]),
        is_step,
        is_left_out,
        H,
    )


@cache
def _t_peak(size: int) -> float:
    half = TAIL_DEGREES / 2
    return math.gamma(half + size / 2) / math.gamma(half) / (math.tau * half) ** (size / 2)


def _outlier_density(innovation: list[float], variance: float, predicted_variance: float) -> float:
    size = len(innovation)
    scale = OUTLIER_SIGMAS * math.sqrt(variance) + 1 + 3 * math.sqrt(max(predicted_variance, 0.0))
    power, off = (size + 1) / 2, math.hypot(*innovation) / scale
    return math.gamma(power) / (math.pi * (1 + off * off)) ** power / scale**size + 1e-100


def _shrinkage(view: View, root: Array) -> float:
    """The largest share of a variance that P − root rootᵀ removes, in the model's own state."""
    size = view.model.layout.size
    return float(np.max((root[:size] ** 2).sum(axis=1) / (view.P.diagonal()[:size] + 1e-30)))
