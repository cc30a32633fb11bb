"""What is believed about the state: a bank of hypotheses, and the ways it can change."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_ros.core import bank, kalman, smoothing
from kf_ros.core.arrays import Array, identity
from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.aid import Aid
from kf_ros.fusion.controls import Entry, Inputs
from kf_ros.fusion.system import System

MOST_HYPOTHESES = 160
TAIL_DEGREES = 8.0  # hypotheses are weighed by a Student's t, so one outlier decides nothing


class Fit(NamedTuple):
    """How a reading compares with the hypothesis that explains it best."""

    verdict: str  # fused, refused or skipped
    innovation: Array
    white: Array
    nis: float
    variance: float  # of the innovation, per axis
    log_likelihood: float


class Belief(NamedTuple):
    """The first hypothesis leads. Until placed or oriented, position or heading is arbitrary."""

    bank: Sequence[Hypothesis]
    placed: bool
    oriented: bool

    def moved(
        self, step: Callable[[Array], tuple[Array, Array, Array]], keep: bool, label: Any = None
    ) -> "Belief":
        """Apply `step`, which maps x to (x', F, Q). `keep` leaves a trail for the smoother."""
        moved = []
        for x, P, log_weight, trail in self.bank:
            after, F, Q = step(x)
            P_after = kalman.propagate(P, F, Q)
            if keep:
                trail = smoothing.extend(trail, x, P, F, after, P_after, label)
            moved.append(Hypothesis(after, P_after, log_weight, trail))
        return Belief(moved, self.placed, self.oriented)

    def widened(self, Q: Array, keep: bool, forget: Sequence[int] = ()) -> "Belief":
        """Add doubt, after setting the elements in `forget` to a certain zero."""
        F = identity(len(Q)).copy()
        F[list(forget)] = 0.0
        return self.moved(lambda x: (F.dot(x), F, Q), keep)

    def discounted(self, system: System, ratio: float, keep: bool) -> "Belief":
        """Heading and calibration, had the readings so far been given 1/ratio of their weight."""
        P, prior = self.bank[0].P, system.prior()[1].diagonal()
        known = np.clip(P.diagonal() / (prior + 1e-30), 0.0, 1.0)
        known[system.model.position_indices] = 1.0
        growth = 1 / (known + (1 - known) / ratio)
        extra = np.sqrt(np.maximum(growth - 1, 0.0))
        kept = np.where(known < 1, growth / ratio, 1.0)
        kept[: system.model_size] = 1.0
        F, Q = identity(len(P)), P * extra * extra[:, None]
        return self.moved(lambda x: (x * kept, F, Q), keep)

    def updated(
        self, system: System, aid: Aid, entry: Entry, R: Array, inputs: Inputs
    ) -> tuple["Belief", Fit]:
        settings, size = aid.settings, aid.model.size
        # Each further axis adds about 2 to a chi-square quantile.
        soft = settings.get("soft_threshold", 2.5) ** 2 + 2 * (size - 1)
        gate = settings.get("rejection_threshold", 6.0) ** 2 + 2 * (size - 1)
        least_gain = settings.get("min_gain", 0.0)
        updated, best, best_score, changed = [], None, -math.inf, False
        for x, P, log_weight, trail in self.bank:
            view = system.view(x, P, inputs)
            innovation, H = aid.linearise(view, entry)
            noise = R + aid.model.curvature_variance(view, entry[2]) if aid.role == "range" else R
            PHt = P.dot(H.T)
            spread = H.dot(PHt)
            W = kalman.whitener(spread + noise)
            white = W.dot(innovation)
            nis = float(white.dot(white))
            variance = sum((spread + noise).diagonal().tolist()) / size
            verdict = "fused" if nis <= gate else "refused"
            if least_gain and nis <= soft and np.trace(W @ spread @ W.T) < least_gain * size:
                verdict = "skipped"
            if verdict == "fused":
                if nis > soft:
                    noise = noise * (nis / soft)
                    W_soft = kalman.whitener(spread + noise)
                else:
                    W_soft = W
                K = PHt.dot(W_soft.T).dot(W_soft)
                x, P = system.model.retract(x, K.dot(innovation)), kalman.joseph(P, K, H, noise)
                changed = True
            likelihood = math.log(math.prod(W.diagonal().tolist()))
            likelihood -= (TAIL_DEGREES + size) / 2 * math.log1p(nis / TAIL_DEGREES)
            log_weight += likelihood if len(self.bank) > 1 else 0.0
            updated.append(Hypothesis(x, P, log_weight, trail))
            score = log_weight - (1e9 if verdict == "refused" else 0)
            if best is None or score > best_score:
                best, best_score = Fit(verdict, innovation, white, nis, variance, likelihood), score
        assert best is not None
        if not changed:
            return self, best
        belief = Belief(updated, self.placed, self.oriented)
        return belief.reduced(system) if len(updated) > 1 and aid.role else belief, best

    def reduced(self, system: System) -> "Belief":
        model = system.model
        compared = model.position_indices + ([] if model.yaw_index is None else [model.yaw_index])
        return self._replace(bank=bank.reduce(self.bank, model, compared, MOST_HYPOTHESES))

    def is_finite(self) -> bool:
        return all(math.isfinite(h.x.dot(h.x) + h.P.trace() + h.log_weight) for h in self.bank)
