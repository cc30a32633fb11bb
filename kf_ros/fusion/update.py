"""One robust update: heavy tails are weighed down, and the impossible is refused."""

import math
from typing import NamedTuple

import numpy as np

from kf_ros.core import kalman
from kf_ros.core.arrays import Array
from kf_ros.fusion.aid import Aid
from kf_ros.fusion.controls import Entry
from kf_ros.fusion.guard import Guard
from kf_ros.models.measurement import View

TAIL_DEGREES = 8.0  # the likelihood is a Student's t, so that one outlier decides nothing


class Fit(NamedTuple):
    """How a reading compares with a hypothesis."""

    verdict: str  # fused, refused or skipped
    innovation: Array
    white: Array
    nis: float
    variance: float  # of the innovation, per axis
    log_likelihood: float


def update(
    view: View, aid: Aid, entry: Entry, R: Array, guard: Guard | None
) -> tuple[Array, Array, Fit]:
    x, P, size = view.x, view.P, aid.model.size
    innovation, H = aid.linearise(view, entry)
    if aid.role == "range":
        R = R + aid.model.curvature_variance(view, entry[2])
    PHt = P.dot(H.T)
    spread = H.dot(PHt)
    S = spread + R
    W = kalman.whitener(S)
    white = W.dot(innovation)
    nis = float(white.dot(white))
    likelihood = math.log(math.prod(W.diagonal().tolist()))
    likelihood -= (TAIL_DEGREES + size) / 2 * math.log1p(nis / TAIL_DEGREES)

    soft, gate, least_gain = aid.limits
    if nis > gate:
        verdict = "refused"
    elif least_gain and nis <= soft and _shrinkage(view, PHt.dot(W.T)) < least_gain:
        verdict = "skipped"
    else:
        verdict = "fused"
        if nis > soft:
            R = R * (nis / soft)
            W = kalman.whitener(spread + R)
        K = PHt.dot(W.T).dot(W)
        if guard is not None and (unseen := guard.unseen(view)):
            K[unseen] = 0.0
        x, P = view.model.retract(x, K.dot(innovation)), kalman.joseph(P, K, H, R)
    variance = sum(S.diagonal().tolist()) / size
    return x, P, Fit(verdict, innovation, white, nis, variance, likelihood)


def _shrinkage(view: View, root: Array) -> float:
    """The largest share of a variance that P − root rootᵀ removes, in the model's own state."""
    size = view.model.layout.size
    return float(np.max((root[:size] ** 2).sum(axis=1) / (view.P.diagonal()[:size] + 1e-30)))
