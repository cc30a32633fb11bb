"""What is believed about the state: a bank of hypotheses, each with its modes."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.core import bank
from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.controls.inputs import Inputs
from kf_ros.fusion.system import System
from kf_ros.fusion.update import REFUSED, Evidence, Fit, update
from kf_ros.models.measurement import View
from kf_ros.models.observability import Observability

MOST_HYPOTHESES = 160
RETURN_NATS = 6.0  # against a second jump that lands just where the older lineage stayed
NEUTRAL = -1.0  # in place of a toll: the reading has no bearing on the dispute
Results = list[tuple[Hypothesis, Fit]]


class Verdict(NamedTuple):
    belief: "Belief"
    fit: Fit  # of the likeliest hypothesis in the leader's lineage that took the reading
    explained: bool  # by any hypothesis


class Belief(NamedTuple):
    """The first hypothesis leads. Until placed or oriented, position or heading is arbitrary."""

    bank: Sequence[Hypothesis]
    placed: bool
    oriented: bool

    @property
    def has_rival(self) -> bool:
        return any(h.lineage > self.bank[0].lineage for h in self.bank)

    def each(self, change: Callable[[Hypothesis], Hypothesis]) -> "Belief":
        return Belief([change(h) for h in self.bank], self.placed, self.oriented)

    def updated(
        self,
        system: System,
        evidence: Evidence,
        inputs: Inputs,
        seeing: Observability,
        toll: float | None = None,
        keep_trail: bool = False,
    ) -> Verdict:
        """With a `toll`, older lineages may hold the sensor to be offset, at that cost in nats."""
        measurement = evidence.measurement
        direct = measurement.sees_heading
        if direct and measurement.is_constraint:  # it is about the controls alone
            views = [View(system.model, h.x, h.P) for h in self.bank]
        else:
            views = [system.view(h.x, h.P, inputs) for h in self.bank]
        results = [
            update(h, view, evidence, () if direct else seeing.unseen(view))
            for h, view in zip(self.bank, views)
        ]
        if keep_trail:
            results = [(h.bridged(old), fit) for old, (h, fit) in zip(self.bank, results)]
        if len(results) == 1:
            h, fit = results[0]
            h = seeing.parked(h) if self.placed and not self.oriented and not direct else h
            return Verdict(Belief([h], self.placed, self.oriented), fit, fit.explained)

        if not direct and (groups := seeing.alike(views)):
            results = _levelled(results, groups)
        if measurement.channel is not None and self.bank[0].modes.chance(evidence.modes.own) > 0.5:
            # A long shot that trusts a stalled odometer would win before a position could object.
            results = _levelled(results, list(range(len(results))))
        if toll == NEUTRAL:
            # A lineage that starts afresh must not pay for knowing less of everything else.
            results, toll = _levelled(results, [h.lineage for h in self.bank]), None
        elif toll is not None:
            results = _excused(self.bank, results, toll, evidence.modes.own)
        after = [h._replace(log_weight=h.log_weight + fit.log_likelihood) for h, fit in results]
        lineage = self.bank[0].lineage
        ranks = [
            (h.lineage == lineage, fit.verdict != REFUSED, h.log_weight)
            for h, (_, fit) in zip(after, results)
        ]
        fit = results[ranks.index(max(ranks))][1]
        explained = any(fit.explained for _, fit in results)
        tells_apart = direct or toll is not None or measurement.is_range
        if not tells_apart and not any(map(seeing.shows_heading, self.bank)):
            # At rest all headings fit alike, and their weights would only follow the noise.
            parked = [seeing.parked(h) for h, _ in results]
            return Verdict(self._replace(bank=parked), fit, explained)
        if measurement.is_fix:
            priors = map(seeing.log_prior, views)
            after = [h._replace(log_weight=h.log_weight + more) for h, more in zip(after, priors)]
        belief = self._replace(bank=after)
        belief = belief if measurement.is_constraint else belief.reduced(system)
        return Verdict(belief, fit, explained)

    def reduced(self, system: System) -> "Belief":
        model = system.model
        compared = model.position_indices + ([] if model.yaw_index is None else [model.yaw_index])
        if len({(h.lineage, h.levelled_ns) for h in self.bank}) > 1:
            compared = list(range(system.model_size))
        compared = compared + system.telling_indices
        return self._replace(bank=bank.reduce(self.bank, model, compared, MOST_HYPOTHESES))


def _raised(fit: Fit, nats: float) -> Fit:
    return fit._replace(log_likelihood=fit.log_likelihood + nats)


def _likelihood(results: Results) -> float:
    likelihoods = np.exp([fit.log_likelihood for _, fit in results])
    return math.log(bank.weights([h for h, _ in results]).dot(likelihoods))


def _levelled(results: Results, groups: list[int]) -> Results:
    """With the evidence between the groups taken out, and that within each left in."""
    if len(set(groups)) == 1:
        return results
    levels = {
        g: _likelihood([r for r, own in zip(results, groups) if own == g]) for g in set(groups)
    }
    top = max(levels.values())
    return [(h, _raised(fit, top - levels[group])) for (h, fit), group in zip(results, groups)]


def _excused(
    before: Sequence[Hypothesis], results: Results, toll: float, own_modes: Sequence[int]
) -> Results:
    """An offset of the sensor would explain a reading as well as the newest lineage does."""
    newest = max(h.lineage for h in before)
    if all(fit.verdict == REFUSED for h, fit in results if h.lineage == newest):
        if all(fit.surprised for _, fit in results):
            return _levelled(results, [h.lineage for h in before])
        return [(h, _raised(fit, -RETURN_NATS * (h.lineage == newest))) for h, fit in results]
    excuse = _likelihood([(h, fit) for h, fit in results if h.lineage == newest]) - toll
    excused = []
    for old, (h, fit) in zip(before, results):
        if old.lineage != newest and (fit.surprised or fit.log_likelihood < excuse):
            # A belief that has only grown vague enough to admit the reading would be wrecked by it.
            if fit.surprised or fit.verdict == REFUSED or old.modes.chance(own_modes) <= 0.5:
                h, fit = old, fit._replace(verdict=REFUSED, doubt=1.0, explained=False)
            fit = fit._replace(log_likelihood=excuse)
        excused.append((h, fit))
    return excused
