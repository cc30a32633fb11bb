"""The lateness of a gyro that is left out, of which the state then learns nothing.

The wheels' turn rate exceeds a late gyro's by its slope times the lateness, so a line is fitted.
"""

from collections.abc import Iterator

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.fusion.filter import Filter
from kf_ros.fusion.status import Outcome
from kf_ros.health import words
from kf_ros.health.status import fault_probabilities
from kf_ros.sensors.agreement import Agreement

KEPT = 0.99  # of the sums, at each comparison
LEAST_COUNT, EXPLAINED = 20, 0.6  # comparisons in changing turns, and the share of their misfit


class LateGyro:
    def __init__(self) -> None:
        self._sums: dict[int, Array] = {}

    def hear(self, current: Filter, outcome: Outcome, pair: Agreement) -> Iterator[words.Finding]:
        (reading, reference, slope), system = outcome.sample.values, current.system
        if not (slope and pair.first):
            return
        row = np.array((1.0, reference, slope, reading))  # the first two take up bias and scale
        sums = self._sums[pair.part] = KEPT * self._sums.get(pair.part, 0.0) + np.outer(row, row)
        chances = zip(system.faults, fault_probabilities(current)[1:])
        is_out = sum(p for f, p in chances if f.leaves_out and f.channel == pair.first.part) > 0.5
        if is_out and sums[0, 0] > LEAST_COUNT:
            calibration = np.linalg.lstsq(sums[:2, :2], sums[:2, 2:], rcond=None)[0]
            (slopes, both), (_, gaps) = (sums[2:, 2:] - sums[2:, :2] @ calibration).tolist()
            late_s = both / (slopes * calibration[1, 1] + 1e-12)
            if both**2 > EXPLAINED * slopes * gaps and late_s > words.LATE_CONTROLS_S:
                yield words.late_stamps(system.channels[pair.first.part], late_s, pair.sensor)
