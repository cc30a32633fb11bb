"""How late a sensor of position may be held to be.

A control that is wrong can pass for a late sensor, and the fixes then still fit. The output would
be moved ahead of them for nothing. So only a spell of sound driving proves a lateness.
"""

import math
from typing import NamedTuple

from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.modes.faults import FaultModes
from kf_ros.fusion.modes.mixer import PROVEN_S, Mixer
from kf_ros.fusion.system import System

WILD_SIGMAS = 5.0  # of a gain's prior


class Lateness(NamedTuple):
    most_s: float = math.inf  # finite from a fault of a control until the next sound spell ends
    proved_s: float = 0.0  # the longest delay when the last sound spell ended
    began_s: float = 0.0  # the mixer's `proven_s` when the present spell began

    def after(self, system: System, modes: FaultModes, h: Hypothesis, mixer: Mixer) -> "Lateness":
        is_unwell = h.modes.chance(modes.of_drivers) > 0.5
        if is_unwell and (self.most_s < math.inf or _has_wild_gain(system, h)):
            return Lateness(self.proved_s, self.proved_s, mixer.proven_s)
        if mixer.proven_s - self.began_s < PROVEN_S:
            return self
        return Lateness(math.inf, max(0.0, *map(h.x.item, system.delay_indices)), mixer.proven_s)


def _has_wild_gain(system: System, h: Hypothesis) -> bool:
    """A sensor that is truly late also upsets the controls' modes, but leaves their gains be."""
    return any(
        abs(h.x.item(index)) > WILD_SIGMAS * system.errors[name].sigma
        for name in system.gains
        for index in system.layout.indices(name)
    )
