"""Finds that ranges err for longer than their stated noise allows, as a radio's do among walls.

Second differences miss such errors. They show in each beacon's *lean*, the running mean of its
innovations. A wrong control makes those lean too, but all as one shift of the robot would, so
that part is taken out first. With no beacon to spare, nothing is left.
"""

import math
from collections.abc import Mapping, Sequence
from operator import mul
from typing import NamedTuple

#: Per reading. The shift follows within a round or two, a lean spans some ten readings of its
#: beacon, and the factor takes some hundred.
SHIFT_RATE, LEAN_RATE, RATE = 0.5, 0.1, 0.005
USUAL = 1.2  # a lean's square, over what white innovations give; so a right noise is kept
MOST_SIGMAS = 3.0


class Widening(NamedTuple):
    factor: float = 1.0  # on the stated variance
    shift: Sequence[float] = (0.0, 0.0, 0.0)  # in sigmas of an innovation, as are the leans
    leans: Mapping[int, float] = {}

    def after(
        self, source: int, sigmas: float, direction: Sequence[float], most: float
    ) -> "Widening":
        """Takes in an innovation, and how it changes with the position."""
        own, lean = sigmas - sum(map(mul, direction, self.shift)), self.leans.get(source, 0.0)
        shift = [old + SHIFT_RATE * own * part for old, part in zip(self.shift, direction)]
        lean += LEAN_RATE * (min(max(own, -MOST_SIGMAS), MOST_SIGMAS) - lean)
        shown = min(lean * lean * (2 - LEAN_RATE) / LEAN_RATE, MOST_SIGMAS**2)
        factor = max(min(self.factor * math.exp(RATE * (shown - USUAL)), most), 1.0)
        return Widening(factor, shift, {**self.leans, source: lean})
