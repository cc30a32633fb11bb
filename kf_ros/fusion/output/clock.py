"""The output's clock. The state is on that of the controls, which a sensor of position may correct.

A stamp can be late but not early, so if a sensor seems early it is the controls that are late, and
the robot is already that much further on. If it seems late, its stamps are still believed until
the motion has proved them wrong.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.core import rotation as rot
from kf_ros.fusion.system import System
from kf_ros.models.measurement import View
from kf_ros.sensors.fault import travel

PROOF_SIGMAS = 3.0
#: Half a period at 10 Hz. A control that is a sample, and is taken for a mean, seems so early.
TIMING_S = 0.05


class Clock(NamedTuple):
    delay_index: int | None = None  # of the one that sets it
    share: float = 0.0  # of that delay, by which the position goes back
    back_s: float = 0.0  # their product
    doubted_s: float = 0.0  # the part of that which is only for want of a sound spell
    #: By how much the controls have proved late. The attitude rests on the gyro and not on the
    #: sensor's stamps, so it moves by no more.
    lead_s: float = 0.0

    @classmethod
    def of(cls, system: System, view: View, most_late_s: float) -> "Clock":
        """The best known delay counts, or a rough sensor would move the track of a good one."""
        if not system.delay_indices:
            return cls()
        best = min(system.delay_indices, key=lambda index: view.P.item(index, index))
        delay_s, doubt = view.x.item(best), PROOF_SIGMAS**2 * view.P.item(best, best)
        unproved = doubt / delay_s**2 if delay_s**2 > doubt else 1.0
        share = usual = max(unproved, (TIMING_S / max(delay_s, TIMING_S)) ** 4)
        if delay_s > most_late_s:
            share = max(share, 1 - most_late_s / delay_s)
        has_other = len(system.delay_indices) < system.position_sensors  # taken to be on time
        say = _say_in_position(view, best) if has_other else 1.0
        if delay_s < 0:  # once that is proved, the others are late too
            say += (1 - say) * (1 - unproved)
        doubted_s = delay_s * (share - usual) * say
        lead_s = max(-delay_s, 0.0) * (1 - unproved) * say
        return cls(best, share * say, delay_s * share * say, doubted_s, lead_s)

    def turned(self, orientation: rot.Quaternion, rate_radps: Sequence[float]) -> rot.Quaternion:
        if not self.lead_s:
            return orientation
        turn = rot.quaternion_from_vector([each * self.lead_s for each in rate_radps])
        return rot.multiply(orientation, turn)


def _say_in_position(view: View, delay: int) -> float:
    """From 0 to 1: how far the position would move along with that sensor's delay."""
    where = view.model.position_indices[:2]
    along = travel(view.kinematics[:4])[0][: len(where)]
    whole = math.hypot(*along) ** 2 * view.P.item(delay, delay)
    return min(max(float(view.P[delay, where].dot(along)) / whole, 0.0), 1.0) if whole else 1.0
