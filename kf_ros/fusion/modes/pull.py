"""How far the readings have lately pulled the estimate from where the controls alone would have it.

Fixes that drift away are followed, or put down to a control. If they then snap back, the step
undoes that pull, which tells it from the start of a reflection.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.bank import Hypothesis
from kf_ros.core.modes import Transitions
from kf_ros.fusion.system import Prediction, System

MEMORY_S = 15.0  # older corrections fade, as the controls would have drifted without them
UNFADED = 1.2  # by this factor a pull of some seconds has faded
SPREAD = 0.4  # the sigma of what is undone, as a share of the pull


class Pull(NamedTuple):
    predicted: Array  # the state after the last step
    error: Array  # of that state, if all recent corrections were wrong

    @classmethod
    def none(cls, x: Array) -> "Pull":
        return cls(x, np.zeros(len(x)))

    def at(self, system: System, x: Array) -> Array:
        """With the corrections that have since brought the state to x."""
        return self.error + system.model.difference(x, self.predicted)

    def carried(self, system: System, x: Array, step: Prediction, dt_s: float) -> "Pull":
        """Over a step from x."""
        return Pull(step.x, step.F.dot(self.at(system, x)) * math.exp(-dt_s / MEMORY_S))


def undone(
    system: System, usual: Transitions, mode: int, h: Hypothesis, pulled: Array
) -> Transitions:
    """With that mode entered where the estimate would be, had it not been pulled."""
    back = -(pulled + h.modes.offsets[0])
    back[system.transient] = 0.0
    shifts = usual.entry_shifts + np.zeros(h.modes.offsets.shape)
    spread = np.zeros((*shifts.shape, 1))
    shifts[mode], spread[mode, :, 0] = UNFADED * back, SPREAD * back
    roots = np.concatenate([usual.entry_roots, spread], axis=2)
    return usual._replace(entry_roots=roots, entry_shifts=shifts)
