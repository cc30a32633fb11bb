"""Finds that the robot moves, while an odometer stays at zero.

No mode can stand in for that: with no speed, a slip has neither a size nor a direction.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from kf_ros.core import kalman
from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.body.constraints import Window
from kf_ros.fusion.controls.inputs import BLANK_NS, Controls
from kf_ros.fusion.hypotheses.creep import Creep
from kf_ros.fusion.hypotheses.runoff import FAR_SIGMAS, LONGEST_INTERVAL_S
from kf_ros.fusion.system import System
from kf_ros.sensors.odometry import LONGEST_SLIP_S

FORCE, TURN = 0, 5  # the axes
#: A change of force or turn rate that is more than a load or a warm-up makes.
PLAIN_CHANGES = {FORCE: 0.3, TURN: 0.02}
ROUGH_SHARE = 0.6  # of a reading's sigma: three of the mean of a window, at 50 Hz
MOVING_SIGMAS = 2.0
DRIVEN_OFF_SIGMAS = 15.0  # twice as far as the fixes of a parked car have been seen to creep
#: Better positions keep hold of a lasting slip. Rougher ones lose it now and then, for good.
EXACT_M = 0.1
SETTLE_NS = 2_000_000_000  # a body rocks after it stops, and wheels may report that early


class Standstill(NamedTuple):
    """What the other sensors have shown since an odometer last counted.

    One that has counted before is right to read zero far more often than not. So the IMU's word
    against it needs that of the positions, the first time.
    """

    since_ns: int = NEVER
    first: Window | None = None
    felt_ns: int = NEVER
    crept: Mapping[int, complex] = {}  # by part: how far its fixes had crept before
    #: How far a slip has carried the estimate all the same, up to the last position.
    slid_m: float = 0.0
    placed_ns: int | None = None
    was_aside: bool = False

    def continued(self, since_ns: int) -> "Standstill":
        return self if since_ns == self.since_ns else Standstill(since_ns)

    def after_window(self, controls: Controls, last: Window) -> "Standstill":
        if last.t_ns - self.since_ns < SETTLE_NS:
            return self
        if not (self.first and (usual := _means(controls, self.first))):
            return self._replace(first=last)
        return self._replace(felt_ns=controls.t_ns) if _is_felt(controls, usual, last) else self

    def is_felt(self, t_ns: int) -> bool:
        return self.felt_ns == t_ns and (self.since_ns == NEVER or self.was_aside)

    def set_aside(self) -> "Standstill":
        return self._replace(crept={}, slid_m=0.0, was_aside=True)

    def after_position(self, part: int, creep: Creep, t_ns: int, speed_mps: float) -> "Standstill":
        dt_s = min((t_ns - (self.placed_ns or t_ns)) * 1e-9, LONGEST_INTERVAL_S)
        crept, slid_m = {part: creep.summed, **self.crept}, self.slid_m + speed_mps * dt_s
        return self._replace(crept=crept, slid_m=slid_m, placed_ns=t_ns)

    def is_seen(self, part: int, creep: Creep, t_ns: int, sigma_m: float) -> bool:
        may_lose_slip = sigma_m > EXACT_M and (t_ns - self.since_ns) * 1e-9 > LONGEST_SLIP_S
        has_slid = may_lose_slip and abs(self.slid_m) > DRIVEN_OFF_SIGMAS * max(sigma_m, 1.0)
        sigmas = FAR_SIGMAS if t_ns - self.felt_ns < BLANK_NS else DRIVEN_OFF_SIGMAS
        return has_slid or creep.since(self.crept[part]) > sigmas


def is_moving(system: System, h: Hypothesis) -> bool:
    """Once the odometer is set aside, the positions show the motion as a velocity."""
    own = system.layout.indices("glide") or system.layout.indices("velocity")[:2]
    return bool(math.hypot(*h.x[own]) ** 2 > MOVING_SIGMAS**2 * h.P[own, own].sum())


def without_arms(system: System, belief: Belief, controls: Controls, keep_trail: bool) -> Belief:
    """Driving off with an odometer that has never counted looked like a spin on a lever arm."""
    arms = [index + axis for index in system.arm_indices for axis in range(2)]
    has_counted = any(e.counted_ns > NEVER for e in controls.integrals.values())
    if has_counted or not any(h.x[arms].any() for h in belief.bank):
        return belief
    F, Q = kalman.replacement(system.layout.size, arms, 0.0)
    return belief.each(lambda h: h.mapped(F.dot(h.x), F, Q, keep_trail))


def _means(controls: Controls, start: Window) -> dict[tuple[int, int], float]:
    """By part and axis: what the IMUs have read since."""
    gyros = (s for every in controls.live for s in every if s.axis == TURN)
    imus = [s for s in gyros if not controls.integrals[s.part].channel.counts]
    means = {(s.part, k): start.mean_since(controls, s, k) for s in imus for k in PLAIN_CHANGES}
    return {key: mean.value for key, mean in means.items() if mean}


def _is_felt(controls: Controls, usual: Mapping[tuple[int, int], float], last: Window) -> bool:
    """Whether an IMU has read otherwise over the last window than it usually has."""
    may_spin = any(each.is_blank and each.has_moved(TURN) for each in controls.integrals.values())
    for (part, axis), mean in _means(controls, last).items():
        sigma = controls.integrals[part].signal.rough[axis] ** 0.5
        least = PLAIN_CHANGES[axis] + ROUGH_SHARE * sigma
        if abs(mean - usual.get((part, axis), mean)) > least and not (may_spin and axis == TURN):
            return True
    return False
