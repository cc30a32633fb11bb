"""The fixes alone, for a fault of the controls that no mode fits.

A plain filter runs beside the fusion, and neither changes the other. The output moves over to it
while it foretells the fixes better, or the fusion holds them to be further off than they stepped.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core import tracks
from kf_ros.core.arrays import Array
from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.controls import Inputs
from kf_ros.fusion.estimate import Estimate, believed_delay
from kf_ros.fusion.runoff import FAR_SIGMAS, USUAL_SIGMAS, WILD_SIGMAS
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.system import System
from kf_ros.fusion.update import REFUSED, Fit
from kf_ros.models.base import YAW
from kf_ros.sensors.fault import CALM_S
from kf_ros.sensors.gnss import CODE_SIGMA_M
from kf_ros.sensors.measurement import Measurement

#: The lead is the sum of the fixes' log odds for the plain filter. Each counts for at most so much
#: and pays a toll, so that only a clear and lasting lead moves the output; faster fixes share one.
CLIP_NATS, TOLL_NATS, COUNTS_S = 3.0, 0.1, 0.2
FROM_NATS, WHOLE_NATS, MOST_NATS = 5.0, 15.0, 40.0
FADE_NATS_PER_S = 2.5  # in an outage
#: A reflection may reach so many times the step that it began with, which is kept in mind so long.
STEPS, STEP_S = 3.0, 5.0
WILD_NIS = 25.0  # a lone fix that is so far from every track is passed over
HEARD_S = 1.2  # the last fixes before an outage are often the worst, so nothing coasts on them


class Fusion(NamedTuple):
    """How it stands after a fix."""

    t_ns: int
    leader: Hypothesis
    inputs: Inputs
    is_sound: bool  # no fault has been believed for a while


class Fallback(NamedTuple):
    """Of one sensor's fixes."""

    system: System
    measurement: Measurement
    t_ns: int
    stated: float
    tracks: list[tracks.Track]
    #: The last fusion that went on to hold its own, which says where the sensor sits and how late
    #: it is; and the next, if it does so too.
    sound: Fusion | None = None
    on_trial: Fusion | None = None
    lead_nats: float = 0.0
    step_m: float = 0.0
    was_wild: bool = False

    @classmethod
    def of(cls, system: System, outcome: Outcome, stated: float) -> "Fallback":
        first = tracks.starting(complex(*outcome.sample.values), stated)
        return cls(system, outcome.measurement, outcome.sample.t_ns, stated, first)

    def after(self, outcome: Outcome, stated: float, fusion: Fusion) -> "Fallback":
        (measurement, sample, fit), sigma_m = outcome, math.sqrt(stated)
        dt_s, fix_m = (sample.t_ns - self.t_ns) * 1e-9, complex(*sample.values)
        ahead = [each.predicted(dt_s) for each in self.tracks]
        is_wild = not self.was_wild and all(each.nis(fix_m, stated) > WILD_NIS for each in ahead)
        held_m = math.hypot(*(fit.residual + measurement.held_error(fusion.leader.x)).tolist())
        faded_m = max(self.step_m * math.exp(-dt_s / STEP_S), min(self.step_m, held_m))
        step_m = max(abs(fix_m - ahead[0].position_m), faded_m)
        if held_m > _wander_m(sigma_m) + STEPS * step_m:
            nats = WHOLE_NATS - FROM_NATS
        elif fit.verdict == REFUSED or USUAL_SIGMAS * sigma_m < held_m < STEPS * step_m:
            nats = 0.0  # whether a step is real is for a rival to settle
        else:
            nats = _odds(ahead[0], fix_m, stated, fit)
        if nats < 0 and self._strayed_m(fusion) > FAR_SIGMAS * sigma_m:
            nats = 0.0
        nats = nats * min(dt_s / COUNTS_S, 1.0) - max(dt_s - HEARD_S, 0.0) * FADE_NATS_PER_S
        lead = min(max(self.lead_nats + nats, 0.0), MOST_NATS)
        after = ahead if is_wild else tracks.updated(ahead, fix_m, stated)
        own = self.system, measurement, sample.t_ns, stated, after
        return Fallback(*own, *self._tried(fusion, lead), lead, step_m, is_wild)

    def _tried(self, fusion: Fusion, lead_nats: float) -> tuple[Fusion | None, Fusion | None]:
        on_trial = self.on_trial or fusion
        if lead_nats > FROM_NATS:
            return self.sound, None
        has_held = (fusion.t_ns - on_trial.t_ns) * 1e-9 > CALM_S
        return (on_trial, fusion) if has_held else (self.sound, on_trial)

    def _strayed_m(self, fusion: Fusion) -> float:
        """A fusion that was outdone can fit again, with an arm or a delay that it made up."""
        if fusion.is_sound or self.lead_nats < WHOLE_NATS:
            return 0.0
        (arm_m, late_s), (sound_m, sound_s) = self._geometry(fusion), self._geometry(self.sound)
        return math.dist(arm_m, sound_m) + abs((late_s - sound_s) * self.tracks[0].velocity_mps)

    def share(self, t_ns: int) -> float:
        if (t_ns - self.t_ns) * 1e-9 > HEARD_S:
            return 0.0
        return min(max((self.lead_nats - FROM_NATS) / (WHOLE_NATS - FROM_NATS), 0.0), 1.0)

    def applied(self, fused: Estimate) -> Estimate:
        """The heading and the twist stay the fusion's, but as doubtful as its velocity is off."""
        arm_m, late_s = self._geometry(self.sound)
        track = self.tracks[0].predicted((fused.t_ns - self.t_ns) * 1e-9 + late_s)
        arm, (x, y, z) = _in_map(fused, arm_m), fused.position_m
        gap_m, variance = track.position_m - arm - complex(x, y), track.position_variance
        variance += self.stated
        # Within the noise of the fixes, the fusion's track is the smoother.
        share = self.share(fused.t_ns) * (1 - 1 / (1 + abs(gap_m) ** 2 / (2 * variance)))
        off_mps = abs(track.velocity_mps - _in_map(fused, np.array(fused.velocity_mps)))
        off_rad = min(off_mps / max(abs(track.velocity_mps), 1.0), math.pi / 2)
        plain = fused.covariance.copy()
        plain[:2] = plain[:, :2] = 0.0
        plain[0, 0] = plain[1, 1] = variance + abs(arm * off_rad) ** 2
        plain[[YAW, 6, 7], [YAW, 6, 7]] += (off_rad**2, off_mps**2, off_mps**2)
        covariance, gap = share * plain + (1 - share) * fused.covariance, (gap_m.real, gap_m.imag)
        covariance[:2, :2] += share * (1 - share) * np.outer(gap, gap)
        position_m = [x + share * gap[0], y + share * gap[1], z]
        return fused._replace(position_m=position_m, covariance=covariance)

    def _geometry(self, fusion: Fusion | None) -> tuple[Array, float]:
        """From base_link to the sensor, and by how much its stamps trail the output's clock."""
        system, model = self.system, self.measurement.model
        if fusion is None:
            return np.zeros(3) if model.arm_m is None else model.arm_m, 0.0
        view = system.view(fusion.leader.x, fusion.leader.P, fusion.inputs)
        to_sensor, to_base = (
            np.zeros(3) if arm is None else arm
            for arm in (model.arm_in(view), system.base_arm_m(view.x))
        )
        index, share = believed_delay(system, view)
        own_s, clock_s = (0.0 if i is None else view.x.item(i) for i in (model.delay_index, index))
        return to_sensor - to_base, own_s - share * clock_s


def _odds(track: tracks.Track, fix_m: complex, stated: float, fit: Fit) -> float:
    """Noisy fixes must not favour the track for being the vaguer, so the fusion may be as vague."""
    as_vague = track.log_likelihood(track.position_m + complex(*fit.surprise.tolist()), stated)
    odds = track.log_likelihood(fix_m, stated) - max(fit.log_likelihood, as_vague)
    return min(max(odds, -CLIP_NATS), CLIP_NATS) - TOLL_NATS


def _in_map(estimate: Estimate, vector: Array) -> complex:
    return complex(*rot.rotate(estimate.orientation, vector.tolist())[:2])


def _wander_m(sigma_m: float) -> float:
    """How far fixes may stray with no step. Those from carrier phase hardly do."""
    return sigma_m * (FAR_SIGMAS + WILD_SIGMAS * min(sigma_m / CODE_SIGMA_M, 1.0) ** 2)


def leading(system: System, fallbacks: Mapping[int, Fallback], t_ns: int) -> Fallback | None:
    """The most exact, if every sensor of position speaks against the fusion."""
    every = fallbacks.values()
    if every and len(every) == system.position_sensors and all(e.share(t_ns) for e in every):
        return min(every, key=lambda each: each.stated)
    return None
