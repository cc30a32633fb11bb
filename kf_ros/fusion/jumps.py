"""Holds "this jump is real" beside "this jump is a fault".

When most positions or ranges are refused, a rival belief starts from them. It takes over once it
has explained them for long enough: the larger the jump, the longer. The loser is kept for a while,
so a jump that proves wrong is taken back at once.
"""

import math
from collections.abc import Callable

from kf_ros.core.arrays import Array
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.copying import shallow_copy

DOUBT_RATE = 0.4  # two refusals in a row make a source doubted; one does not
DOUBTED, TRUSTED = 0.45, 0.2
RECENT_NS = 5_000_000_000
PLAUSIBLE_MPS = 10.0
USUAL_WAIT_S, LONGEST_WAIT_S = 5.0, 120.0
LEAST_SUPPORT = 3

Doubts = dict[tuple[int, int], tuple[float, int]]


class Jumps:
    def __init__(self, position_indices: list[int]) -> None:
        self._where = position_indices[:2]
        self._doubts: Doubts = {}
        self._unrest = 1.0
        self._placed_ns, self._supported_s = 0, 0.0
        self.dismiss()

    def copy(self) -> "Jumps":
        twin = shallow_copy(self)
        twin._doubts, twin._rival_doubts = dict(self._doubts), dict(self._rival_doubts)
        return twin

    def dismiss(self) -> None:
        self.rival: Belief | None = None
        self._rival_doubts: Doubts = {}
        self._since_ns, self._support = 0, 0
        self._least_gap_m = math.inf
        self._deposed = False  # the rival is the belief from before the last jump
        self.unexplained = False  # neither belief fits: the stated noise may be too small

    def judge(
        self,
        belief: Belief,
        t_ns: int,
        source: tuple[int, int],
        fits: tuple[bool, bool],
        unrest: float,
        restart: Callable[[], Belief],
    ) -> Belief:
        """The belief to go on with, given whether a reading fitted it and its rival."""
        _note(self._doubts, source, fits[0], t_ns)
        self._placed_ns = self._placed_ns or t_ns
        if fits[0]:
            self._supported_s = (t_ns - self._placed_ns) * 1e-9
        if self.rival is None and fits[0]:
            return belief
        self._unrest = unrest
        doubt, rival_doubt = _mean(self._doubts, t_ns), 1.0
        if self.rival is not None:
            _note(self._rival_doubts, source, fits[1], t_ns)
            rival_doubt = _mean(self._rival_doubts, t_ns)
            self._support += fits[1]
            self._least_gap_m = min(self._least_gap_m, math.hypot(*self._gap(belief)))
        unexplained = self.rival is not None and not any(fits)

        if doubt > DOUBTED and rival_doubt > DOUBTED and not fits[0] and not fits[1]:
            self.dismiss()
            self.rival, self._since_ns = restart(), t_ns
        elif self.rival is not None and self._deposed:
            if doubt > DOUBTED > rival_doubt:
                belief, self._doubts = self.rival, self._rival_doubts
                self.dismiss()
            elif max(doubt, rival_doubt) < TRUSTED or t_ns - self._since_ns > LONGEST_WAIT_S * 1e9:
                self.dismiss()
        elif doubt < TRUSTED:
            self.dismiss()
        elif self.rival and doubt > DOUBTED and rival_doubt < TRUSTED:
            if self._progress(t_ns) >= 1:
                belief, self.rival = self.rival, belief
                self._doubts, self._rival_doubts = self._rival_doubts, self._doubts
                self._deposed, self._since_ns = True, t_ns
        self.unexplained = unexplained
        return belief

    def _gap(self, belief: Belief) -> Array:
        assert self.rival is not None
        return self.rival.bank[0].x[self._where] - belief.bank[0].x[self._where]

    def _progress(self, t_ns: int) -> float:
        if self._deposed or self._support < LEAST_SUPPORT:
            return 0.0
        gap_m = self._least_gap_m  # a belief that is running away must not hold its rival off
        wait_s = max(gap_m / PLAUSIBLE_MPS, min(1 + gap_m, USUAL_WAIT_S))
        # A belief that rests on a few readings may itself be the fault.
        earned_s = max(10 * self._supported_s, USUAL_WAIT_S)
        wait_s = min(wait_s * self._unrest, earned_s, LONGEST_WAIT_S)
        return (t_ns - self._since_ns) * 1e-9 / wait_s

    def spread(self, belief: Belief, t_ns: int) -> Array:
        """What a gaining rival adds to the covariance of the horizontal position."""
        gap = self._gap(belief)
        return min(self._progress(t_ns), 1.0) / 2 * (gap[:, None] * gap)


def _note(doubts: Doubts, source: tuple[int, int], fits: bool, t_ns: int) -> None:
    doubt = doubts.get(source, (0.0, 0))[0]
    doubts[source] = (doubt + DOUBT_RATE * ((not fits) - doubt), t_ns)


def _mean(doubts: Doubts, t_ns: int) -> float:
    recent = [doubt for doubt, when_ns in doubts.values() if t_ns - when_ns <= RECENT_NS]
    return sum(recent) / len(recent)
