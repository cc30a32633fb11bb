"""Finds that the robot moves, while an odometer has only ever read zero.

No mode can stand in for that: with no speed so far, a slip has neither a size nor a direction.
"""

import math

from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.constraints import Window
from kf_ros.fusion.controls import Controls
from kf_ros.fusion.runoff import drift_sigmas
from kf_ros.fusion.status import Status
from kf_ros.fusion.system import System
from kf_ros.sensors.measurement import Measurement

FORCE, TURN = 0, 5  # the axes
#: A change of force or turn rate that is more than a load or a warm-up makes.
PLAIN_CHANGES = {FORCE: 0.3, TURN: 0.02}
ROUGH_SHARE = 0.6  # of a reading's sigma: three of the mean of a window, at 50 Hz
MOVING_SIGMAS = 2.0
DRIVEN_OFF_SIGMAS = 15.0  # a drift of the fixes that is likelier a drive


def is_felt(controls: Controls, start: Window) -> bool:
    """Whether an IMU has read otherwise over this window than it usually does."""
    may_spin = any(each.is_blank and each.has_moved(TURN) for each in controls.integrals.values())
    changes = {FORCE: PLAIN_CHANGES[FORCE]} if may_spin else PLAIN_CHANGES
    for gyro in (s for every in controls.live for s in every if s.axis == TURN):
        imu = controls.integrals[gyro.part]
        for axis, least in () if imu.channel.counts else changes.items():
            if mean := start.mean_since(controls, gyro, axis):
                usual = imu.spent.values[axis] / ((controls.t_ns - imu.since_ns) * 1e-9)
                if abs(mean.value - usual) > least + ROUGH_SHARE * imu.signal.rough[axis] ** 0.5:
                    return True
    return False


def is_seen(
    system: System, controls: Controls, h: Hypothesis, of: Measurement, status: Status
) -> bool:
    """Whether the positions show it: as a drift at first, then as a velocity."""
    if not controls.blank:
        return bool(
            of.is_fix and of.drift and drift_sigmas(of.drift, status, h) > DRIVEN_OFF_SIGMAS
        )
    own = system.layout.indices("glide") or system.layout.indices("velocity")[:2]
    return bool(math.hypot(*h.x[own]) ** 2 > MOVING_SIGMAS**2 * h.P[own, own].sum())
