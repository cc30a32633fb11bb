"""Tells a body that flies or is carried from one on wheels, by how it rolls and pitches."""

import math
from typing import NamedTuple

#: Of the change in mean rate from one half second to the next. Cars stay below the first but for
#: a bump now and then; hands and drones are mostly above it.
USUAL_RADPS, MOST_RADPS = 0.06, 0.3
DOUBT_RADPS, PROOF_RADPS = 0.05, 0.5


class Rocking(NamedTuple):
    """A cumulative sum of the excess (Page's test). It takes the mean rates of each half second."""

    last_radps: tuple[float, ...] = ()
    excess_radps: float = 0.0

    def after(self, *rates_radps: float) -> "Rocking":
        change = min(math.dist(rates_radps, self.last_radps or rates_radps), MOST_RADPS)
        return Rocking(rates_radps, max(self.excess_radps + change - USUAL_RADPS, 0.0))

    @property
    def is_calm(self) -> bool:
        return self.excess_radps < DOUBT_RADPS

    @property
    def is_free(self) -> bool:
        return self.excess_radps > PROOF_RADPS
