"""Hypotheses that start where a majority of the beacons says."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kf_ros.core import kalman
from kf_ros.core.arrays import Array
from kf_ros.core.bank import Hypothesis
from kf_ros.core.trilateration import Vote
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls.inputs import Inputs
from kf_ros.fusion.hypotheses import rivals
from kf_ros.fusion.hypotheses.consensus import Majority
from kf_ros.fusion.system import System
from kf_ros.models.position import sensor_position
from kf_ros.sensors.range import START_HEIGHT_M, STRAYED_SIGMAS

WIDER = 4.0  # in variance, as the majority's place is of a moment ago
LEAST_SHIFT_M = 1.0  # a range shows only the part of a misplacement that lies along it
#: That the estimate is right, and the beacon that it misses most has been moved or blocked.
OWN_ODDS = 30.0


class Restart:
    def __init__(self, system: System, majority: Majority, inputs: Inputs, keep: bool) -> None:
        self._system, self._majority, self._inputs, self._keep = system, majority, inputs, keep
        self._ranges, self._model = majority.measurement, majority.measurement.model

    def of(self, belief: Belief, lost: Belief) -> Belief:
        """`lost` is the belief without its place. Where the beacons are too few to settle it,
        the fits are only rivals, which the motion judges."""
        bank = [each for fit in self._majority.fits for each in self._at(fit, lost.bank)]
        if not self._model.shifts:
            return lost._replace(bank=bank, placed=True)
        if (doubted := self._majority.doubted) and not self._model.shifted(belief.bank[0].x):
            bank.append(self._amended(belief.bank[0], *doubted).weighed(OWN_ODDS))
        return rivals.with_rival(belief, rivals.next_lineage(belief._replace(bank=bank)), False)

    def _at(self, fit: Vote, lost: Sequence[Hypothesis]) -> Iterator[Hypothesis]:
        where, (errors, sigmas) = self._system.model.position_indices, self._outvoted(fit)
        covariance, own = WIDER * fit.covariance, slice(len(where))
        covariance[2, 2] = max(covariance[2, 2], START_HEIGHT_M**2)  # the fit may have held it
        F, Q = kalman.replacement(len(errors), where, covariance[own, own])
        Q += np.diag(sigmas**2)
        odds = math.exp((self._majority.fits[0].cost - fit.cost) / 2 / WIDER)
        for h in lost:
            x = h.x + errors
            x[where] += (fit.point_m - self._tag_m(h))[own]
            yield h.mapped(x, F, Q, self._keep).weighed(odds)

    def _amended(self, h: Hypothesis, source: int, miss_m: float) -> Hypothesis:
        (errors, sigmas), drift = self._shifting(source, self._tag_m(h), miss_m), self._ranges.drift
        F, _ = kalman.replacement(len(errors), [drift.indices[source]] if drift else [], 0.0)
        return h.mapped(F.dot(h.x) + errors, F, np.diag(sigmas**2), self._keep)

    def _outvoted(self, fit: Vote) -> tuple[Array, Array]:
        """By state, with sigmas: the misses of those beacons, as shifts or else as drifts."""
        errors, sigmas = np.zeros((2, self._system.layout.size))
        out, shifts, drift = np.flatnonzero(fit.is_out), self._model.shifts, self._ranges.drift
        if shifts and fit.is_swap:
            first_m, second_m = self._model.beacons_map_m[out]
            errors[shifts[out[0]]], errors[shifts[out[1]]] = second_m - first_m, first_m - second_m
        elif shifts and len(out):
            return self._shifting(out[0], fit.point_m, fit.misses_m[out[0]])
        elif drift and not shifts:
            own = [drift.indices[source] for source in self._majority.outvoted]
            errors[own], sigmas[own] = fit.misses_m[out], fit.misses_m[out] / STRAYED_SIGMAS
        return errors, sigmas

    def _shifting(self, source: int, tag_m: Array, miss_m: float) -> tuple[Array, Array]:
        errors, sigmas = np.zeros((2, self._system.layout.size))
        shift, ray_m = self._model.shifts[source], self._model.beacons_map_m[source] - tag_m
        errors[shift] = ray_m / (math.hypot(*ray_m) + 1e-9) * miss_m
        sigmas[shift][:2] = max(abs(miss_m), LEAST_SHIFT_M)
        return errors, sigmas

    def _tag_m(self, h: Hypothesis) -> Array:
        return sensor_position(self._system.view(h.x, h.P, self._inputs), self._model)[0]
