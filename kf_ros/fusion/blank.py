"""Finds that the robot moves, while an odometer stays at zero.

No mode can stand in for that: with no speed, a slip has neither a size nor a direction.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.fusion.constraints import Window
from kf_ros.fusion.controls import BLANK_NS, Controls
from kf_ros.fusion.runoff import FAR_SIGMAS, drift_sigma
from kf_ros.fusion.status import Status
from kf_ros.fusion.system import System
from kf_ros.sensors.measurement import Measurement

FORCE, TURN = 0, 5  # the axes
#: A change of force or turn rate that is more than a load or a warm-up makes.
PLAIN_CHANGES = {FORCE: 0.3, TURN: 0.02}
ROUGH_SHARE = 0.6  # of a reading's sigma: three of the mean of a window, at 50 Hz
MOVING_SIGMAS = 2.0
DRIVEN_OFF_SIGMAS = 15.0  # twice as far as the fixes of a parked car have been seen to creep
SETTLE_NS = 2_000_000_000  # a body rocks after it stops, and wheels may report that early


class Way(NamedTuple):
    """How the drift of one sensor's fixes has moved, in its sigmas, as east + i north."""

    drift_m: complex
    change_m: complex = 0j
    driven: complex = 0j

    def after(self, drift_m: complex, sigma_m: float) -> "Way":
        """A parked receiver's reflections can be as large as a drive, but they come in steps."""
        change_m = drift_m - self.drift_m
        is_steady = abs(change_m - self.change_m) < sigma_m
        return Way(drift_m, change_m, self.driven + is_steady * change_m / sigma_m)


class Standstill(NamedTuple):
    """What the other sensors have shown since an odometer last counted.

    One that has counted before is right to read zero far more often than not. So the IMU's word
    against it needs that of the fixes.
    """

    since_ns: int = NEVER
    first: Window | None = None
    felt_ns: int = NEVER
    ways: Mapping[int, Way] = {}  # by part

    def continued(self, since_ns: int) -> "Standstill":
        return self if since_ns == self.since_ns else Standstill(since_ns)

    def after_window(self, controls: Controls, last: Window) -> "Standstill":
        if last.t_ns - self.since_ns < SETTLE_NS:
            return self
        first = self.first if self.first and _means(controls, self.first) else last
        felt_ns = controls.t_ns if _is_felt(controls, first, last) else self.felt_ns
        return self._replace(first=first, felt_ns=felt_ns)

    def is_felt(self, t_ns: int) -> bool:
        return self.since_ns == NEVER and self.felt_ns == t_ns

    def after_position(self, h: Hypothesis, of: Measurement, status: Status) -> "Standstill":
        if not (of.is_fix and of.drift):
            return self
        drift_m = complex(*h.x[of.drift.at].tolist())
        way = self.ways.get(of.part, Way(drift_m)).after(drift_m, drift_sigma(of.drift, status))
        return self._replace(ways={**self.ways, of.part: way})

    def is_seen(
        self, system: System, controls: Controls, h: Hypothesis, of: Measurement, status: Status
    ) -> bool:
        """Whether the positions show it: as a drift at first, then as a velocity."""
        if controls.blank:
            own = system.layout.indices("glide") or system.layout.indices("velocity")[:2]
            return bool(math.hypot(*h.x[own]) ** 2 > MOVING_SIGMAS**2 * h.P[own, own].sum())
        if not (of.drift and (way := self.ways.get(of.part))):
            return False
        sigmas = FAR_SIGMAS if controls.t_ns - self.felt_ns < BLANK_NS else DRIVEN_OFF_SIGMAS
        return abs(way.driven) > sigmas


def _means(controls: Controls, start: Window) -> dict[tuple[int, int], float]:
    """By part and axis: what the IMUs have read since."""
    gyros = (s for every in controls.live for s in every if s.axis == TURN)
    imus = [s for s in gyros if not controls.integrals[s.part].channel.counts]
    means = {(s.part, k): start.mean_since(controls, s, k) for s in imus for k in PLAIN_CHANGES}
    return {key: mean.value for key, mean in means.items() if mean}


def _is_felt(controls: Controls, first: Window, last: Window) -> bool:
    """Whether an IMU has read otherwise over the last window than it has since the first."""
    may_spin = any(each.is_blank and each.has_moved(TURN) for each in controls.integrals.values())
    usual = _means(controls, first)
    for (part, axis), mean in _means(controls, last).items():
        least = (
            PLAIN_CHANGES[axis] + ROUGH_SHARE * controls.integrals[part].signal.rough[axis] ** 0.5
        )
        if abs(mean - usual.get((part, axis), mean)) > least and not (may_spin and axis == TURN):
            return True
    return False
