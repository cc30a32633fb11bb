"""How the drift of a sensor's fixes has moved, without its steps.

Reflections come in steps, or creep any way. What an odometer gets wrong is steady, and lies along
the heading.
"""

import cmath
from typing import NamedTuple

#: In sigmas. Sound odometers under real reflections have reached 7.
OUTRUN_SIGMAS = 10.0
#: What a drift across the heading takes off that, and what each second does.
ACROSS_SHARE, FADE_SIGMAS_PER_S = 0.5, 0.1


class Creep(NamedTuple):
    """Of one sensor's fixes, as east + i north."""

    drift_m: complex = 0j
    change_m: complex = 0j
    off: float = 0.0  # that drift, in sigmas like all below
    summed: complex = 0j  # all steady changes
    #: The same along the heading, each way, since it was last zero. Neither exceeds the drift.
    ahead: float = 0.0
    behind: float = 0.0
    before: float = 0.0  # `off`, when both were last under a sigma

    def after(
        self, drift_m: complex, sigma_m: float, yaw_rad: float | None, dt_s: float
    ) -> "Creep":
        change_m = drift_m - self.drift_m
        steady = change_m / sigma_m * (abs(change_m - self.change_m) < sigma_m)
        own = 0j if yaw_rad is None else steady * cmath.rect(1.0, -yaw_rad)
        toll, most = ACROSS_SHARE * abs(own.imag) + FADE_SIGMAS_PER_S * dt_s, abs(drift_m) / sigma_m
        ahead = min(max(self.ahead + own.real - toll, 0.0), most)
        behind = min(max(self.behind - own.real - toll, 0.0), most)
        before = self.before if max(ahead, behind) > 1 else most
        return Creep(drift_m, change_m, most, self.summed + steady, ahead, behind, before)

    def since(self, summed: complex) -> float:
        """No more than the drift, or fixes that creep off and step back would add up for ever."""
        return min(abs(self.summed - summed), self.off)

    @property
    def outruns(self) -> bool:
        """Whether the fixes have kept gaining on the odometer, or falling behind it.

        A drift that was as large before is a reflection's, and has only swung round.
        """
        return max(self.ahead, self.behind) > max(OUTRUN_SIGMAS, self.before)
