"""What is believed about the state: a bank of hypotheses, and the ways it can change."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_ros.core import bank, kalman, smoothing
from kf_ros.core.arrays import Array, identity
from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.aid import Agreement, Aid
from kf_ros.fusion.controls import Entry, Inputs
from kf_ros.fusion.system import System
from kf_ros.fusion.update import Fit, update

MOST_HYPOTHESES = 160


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
        zero = system.compass.bias_index if system.compass else None

        def step(x: Array) -> tuple[Array, Array, Array]:
            after = x * kept
            if zero is not None and x[zero] ** 2 > 9 * prior[zero]:
                after[zero] = x[zero]  # a compass's wrong zero did not come from this prior
            return after, F, Q

        return self.moved(step, keep)

    def updated(
        self, system: System, aid: Aid, entry: Entry, R: Array, inputs: Inputs
    ) -> tuple["Belief", Fit]:
        """Update every hypothesis. The fit is that of the likeliest one that took the reading."""
        guard = None if aid.role == "heading" or isinstance(aid, Agreement) else system.guard
        views = [system.view(h.x, h.P, inputs) for h in self.bank]
        results = [update(view, aid, entry, R, guard) for view in views]
        if len(results) == 1:
            x, P, fit = results[0]
            P = guard.parked(P) if guard and self.placed and not self.oriented else P
            return Belief([Hypothesis(x, P, 0.0, self.bank[0].trail)], *self[1:]), fit

        bank = [
            Hypothesis(x, P, h.log_weight + fit.log_likelihood, h.trail)
            for h, (x, P, fit) in zip(self.bank, results)
        ]
        ranks = [(fit.verdict != "refused", h.log_weight) for h, (_, _, fit) in zip(bank, results)]
        fit = results[ranks.index(max(ranks))][2]
        if all(each.verdict != "fused" for _, _, each in results):
            return self, fit
        if guard and aid.role != "range" and not any(guard.is_moving(*h[:2]) for h in self.bank):
            # At rest all headings fit alike, and their weights would only follow the noise.
            bank = [h._replace(x=x, P=guard.parked(P)) for h, (x, P, _) in zip(self.bank, results)]
            return Belief(bank, *self[1:]), fit
        if guard and aid.role == "position":
            priors = map(guard.log_prior, views)
            bank = [h._replace(log_weight=h.log_weight + more) for h, more in zip(bank, priors)]
        belief = Belief(bank, *self[1:])
        return belief.reduced(system) if aid.role else belief, fit

    def reduced(self, system: System) -> "Belief":
        model = system.model
        compared = model.position_indices + ([] if model.yaw_index is None else [model.yaw_index])
        return self._replace(bank=bank.reduce(self.bank, model, compared, MOST_HYPOTHESES))
