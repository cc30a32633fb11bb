"""Holds the wheels' speed against the accelerometer, for a model that has no other use for it.

Bias and slopes spoil an acceleration within seconds, but wheels lose their grip faster. So only
sudden changes of speed are compared, and only once the two have been seen to agree on those.
"""

import math
from typing import NamedTuple

from kf_ros.models.inertial import GRAVITY_MPS2

CHANGE_S, SLOPE_S, NOISE_S = 0.7, 3.0, 15.0  # memories: of a change, a slope, and the rest
FIRST_SIGMA_MPS, LEAST_SIGMA_MPS = 0.1, 0.04  # of the gap between the two changes
SCALE_SIGMA = 0.15  # a body that brakes also pitches, and wheels are late
#: As the gap grows from the first to the second, in sigmas, a slip becomes certain.
USUAL_SIGMAS, PLAIN_SIGMAS = 5.0, 7.5
#: The wheels must have shown so much change in m²/s, and the accelerometer that within this share.
PROOF, TOLERANCE = 0.02, 0.4


class Step(NamedTuple):
    """What the sensors gave over one step."""

    dt_s: float
    felt_mps: float  # the integral of the forward force
    pitch_rad: float
    said_mps: float  # the change of the wheels' speed
    speed_mps: float  # and that speed at the end


class Change(NamedTuple):
    """What the last moments have added to a speed, beyond its usual slope."""

    recent_mps: float = 0.0
    usual_mps2: float = 0.0


class Traction(NamedTuple):
    felt: Change = Change()
    said: Change = Change()
    age_s: float = 0.0
    pitch_bias_radps: float = 0.0
    gap_variance: float = FIRST_SIGMA_MPS**2
    #: The integrals of the wheels' change times itself, and times the accelerometer's.
    shown: float = 0.0
    shared: float = 0.0
    doubt: float = 0.0  # that the gap is a slip, fading as the gap does
    #: Over the last step: the chance that a slip began, and the speed that the wheels missed.
    onset: float = 0.0
    missed_mps: float = 0.0

    @property
    def gap_mps(self) -> float:
        return self.felt.recent_mps - self.said.recent_mps

    @property
    def is_proven(self) -> bool:
        return self.shown > PROOF and abs(self.shared - self.shown) < TOLERANCE * self.shown

    def blind(self) -> "Traction":
        """After a step in which one of the two could not be used."""
        felt = Change(self.said.recent_mps, self.felt.usual_mps2)
        return self._replace(felt=felt, doubt=1.0, onset=0.0, missed_mps=0.0)

    def after(self, step: Step) -> "Traction":
        dt_s, age_s = step.dt_s, self.age_s + step.dt_s
        kept, slow = math.exp(-dt_s / CHANGE_S), dt_s / min(age_s, NOISE_S + dt_s)
        pitch_rad = step.pitch_rad - self.pitch_bias_radps * dt_s
        slope_mps2 = self.felt.usual_mps2 - GRAVITY_MPS2 * pitch_rad
        more_felt = step.felt_mps - slope_mps2 * dt_s
        more_said = step.said_mps - self.said.usual_mps2 * dt_s
        known = 1 - dt_s / age_s  # at first the usual slope is not
        felt = self.felt.recent_mps * kept + more_felt * known
        said = self.said.recent_mps * kept + more_said * known

        gap, faded = felt - said, self.doubt * kept
        sigma = math.sqrt(self.gap_variance + (SCALE_SIGMA * min(abs(felt), abs(said))) ** 2)
        doubt = max(faded, _chance(gap / sigma) * self.is_proven)
        # Wheels spin, or they lock. No slip takes a robot beyond both rest and its last speed.
        ends = (0.0, -step.speed_mps, -said)
        onset = _chance(min(max(gap, min(ends)), max(ends)) / sigma) * self.is_proven - self.doubt

        learnt = max((1 - doubt) / (SLOPE_S + dt_s), 1 / age_s)
        variance = self.gap_variance
        if step.speed_mps:
            variance += (min(gap * gap, 9 * variance) - variance) * dt_s / (NOISE_S + dt_s)
        counts_s = dt_s * (1 - doubt) * (abs(said) > 2 * LEAST_SIGMA_MPS)
        return Traction(
            Change(felt, slope_mps2 + more_felt * learnt),
            Change(said, self.said.usual_mps2 + more_said * learnt),
            age_s,
            self.pitch_bias_radps + pitch_rad / dt_s * slow,
            max(variance, LEAST_SIGMA_MPS**2),
            self.shown + said * said * counts_s,
            self.shared + said * felt * counts_s,
            doubt,
            max(onset, 0.0),
            more_felt - more_said,
        )


def _chance(sigmas: float) -> float:
    return min(max((abs(sigmas) - USUAL_SIGMAS) / (PLAIN_SIGMAS - USUAL_SIGMAS), 0.0), 1.0)
