"""Finds an axis that keeps one value while the others of its sensor go on shaking.

A coarse axis does so whenever its noise is below its resolution. So it must have been noisier than
that, even allowing for how far the others have calmed down since.
"""

import math
from collections.abc import Mapping, Sequence
from operator import sub
from typing import NamedTuple

from kf_ros.core.signals import HABIT_RATE, ZIGZAG_SHARE, Signal

#: With a sigma above its resolution, three readings are equal in under one look of ten. So these
#: many are one chance in a million, and enough to see the others calm down.
PROOF_LOOKS = 6
USUAL_SHAKING = 0.5  # the mean of a squared normal that is cut off at one


class Hold(NamedTuple):
    value: float
    rough: Sequence[float]  # of every axis, when it began
    looks: int = 0
    shaking: float = 0.0  # the others' roughness over what it was, summed from the second look
    is_proven: bool = False

    def after(self, axis: int, shaking: float, resolution: float) -> "Hold":
        if not self.looks:  # the first may still hold the end of a stop
            return self._replace(looks=1)
        looks, shaking = self.looks + 1, self.shaking + shaking
        variance = self.rough[axis] * shaking / self.looks / USUAL_SHAKING
        is_proven = self.is_proven or looks >= PROOF_LOOKS and variance > resolution**2
        return Hold(self.value, self.rough, looks, shaking, is_proven)


class Stalls(NamedTuple):
    zigzag: Sequence[float]  # by axis, the share of looks with noise in them
    resolution: Sequence[float]  # and the least step
    holds: Mapping[int, Hold]
    #: The last look's reading and its change, as a driver may send each reading twice.
    last: Sequence[float]
    change: Sequence[float]

    @classmethod
    def starting(cls, first: Sequence[float]) -> "Stalls":
        zeros = [0.0] * len(first)
        return cls(zeros, [math.inf] * len(first), {}, first, zeros)

    def looked(
        self, new: Sequence[float], old: Sequence[float], older: Sequence[float], before: Signal
    ) -> "Stalls":
        zigzag, resolution, holds = list(self.zigzag), list(self.resolution), {}
        change = list(map(sub, new, self.last))
        for k, (n, o, p) in enumerate(zip(new, old, older)):
            if n == o == p and (hold := self._hold(k, n, before)):
                holds[k] = hold.after(k, _shaking(new, old, older, hold.rough), resolution[k])
                if holds[k].is_proven:
                    continue
            elif 0 < abs(n - o) < resolution[k]:
                resolution[k] = abs(n - o)
            zigzag[k] += HABIT_RATE * ((change[k] * self.change[k] < 0) - zigzag[k])
        return Stalls(zigzag, resolution, holds, new, change)

    def _hold(self, axis: int, value: float, before: Signal) -> Hold | None:
        """Some drivers round a small rate to zero, and a value at the peak may be clipped."""
        if (hold := self.holds.get(axis)) and hold.value == value:
            return hold
        is_telling = self.zigzag[axis] > ZIGZAG_SHARE and 0 < abs(value) < before.peak[axis]
        return Hold(value, before.rough) if is_telling else None


def _shaking(
    new: Sequence[float], old: Sequence[float], older: Sequence[float], rough: Sequence[float]
) -> float:
    """The mean roughness of the axes that change, over what it was. No one bump decides it."""
    ratios = [
        min((n - o - o + p) ** 2 / 6 / usual, 1.0)
        for n, o, p, usual in zip(new, old, older, rough)
        if usual and not n == o == p
    ]
    return sum(ratios) / len(ratios) if ratios else 0.0
