"""The fixes alone, for a fault of the controls that no mode fits.

A plain filter runs beside the fusion, and neither changes the other. The output moves over to it
as far as it has the lead.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core import tracks
from kf_ros.core.arrays import Array
from kf_ros.fusion.hypotheses.runoff import FAR_SIGMAS
from kf_ros.fusion.output.clock import Clock
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.fusion.output.lead import HEARD_S, Fusion, Lead
from kf_ros.fusion.status import Outcome, Status, peers
from kf_ros.fusion.system import System
from kf_ros.models.base import VELOCITY, YAW
from kf_ros.sensors.fault import CALM_S
from kf_ros.sensors.measurement import Measurement

WILD_NIS = 25.0  # a lone fix that is so far from every track is passed over
_WIDENED = [YAW, VELOCITY.start, VELOCITY.start + 1]


class Fallback(NamedTuple):
    """Of one sensor's fixes."""

    system: System
    measurement: Measurement
    stated: float  # their variance
    tracks: list[tracks.Track]
    lead: Lead
    was_wild: bool = False
    #: The last fusion that went on to hold its own, which says where the sensor sits and how late
    #: it is; and the next, if it does so too.
    tested: Fusion | None = None
    on_trial: Fusion | None = None

    @classmethod
    def of(cls, system: System, outcome: Outcome, stated: float) -> "Fallback":
        first = tracks.starting(complex(*outcome.sample.values), stated)
        return cls(system, outcome.measurement, stated, first, Lead(outcome.sample.t_ns))

    def after(self, outcome: Outcome, stated: float, fusion: Fusion) -> "Fallback":
        dt_s, fix_m = (fusion.t_ns - self.lead.t_ns) * 1e-9, complex(*outcome.sample.values)
        ahead = [each.predicted(dt_s) for each in self.tracks]
        lead = self.lead.after(outcome, stated, fusion, ahead[0], self._strays(fusion))
        is_wild = not self.was_wild and all(each.nis(fix_m, stated) > WILD_NIS for each in ahead)
        after = ahead if is_wild else tracks.updated(ahead, fix_m, stated)
        tested, trial = self.tested, None if lead.share else self.on_trial or fusion
        if trial and (fusion.t_ns - trial.t_ns) * 1e-9 > CALM_S:
            tested, trial = trial, fusion
        return Fallback(self.system, self.measurement, stated, after, lead, is_wild, tested, trial)

    def _strays(self, fusion: Fusion) -> bool:
        """A fusion that was outdone can fit again, with an arm or a delay that it made up."""
        if fusion.is_sound or self.lead.share < 1:
            return False
        (arm_m, late_s), (sound_m, sound_s) = map(self._geometry, (fusion, self.tested))
        gap_m = math.dist(arm_m, sound_m) + abs((late_s - sound_s) * self.tracks[0].velocity_mps)
        return gap_m > FAR_SIGMAS * math.sqrt(self.stated)

    def leads_at(self, t_ns: int) -> bool:
        """The last fixes before an outage are often the worst, so nothing coasts on them."""
        return self.lead.share > 0 and (t_ns - self.lead.t_ns) * 1e-9 <= HEARD_S

    def applied(self, fused: Estimate) -> Estimate:
        """The heading and the twist stay the fusion's, but as doubtful as its velocity is off."""
        arm_body_m, late_s = self._geometry(self.tested)
        track = self.tracks[0].predicted((fused.t_ns - self.lead.t_ns) * 1e-9 + late_s)
        arm_m, (x, y, z) = _in_map(fused, arm_body_m), fused.position_m
        gap_m = track.position_m - arm_m - complex(x, y)
        variance = track.position_variance + self.stated
        # Within the noise of the fixes, the fusion's track is the smoother.
        share = self.lead.share * (1 - 1 / (1 + abs(gap_m) ** 2 / (2 * variance)))
        off_mps = abs(track.velocity_mps - _in_map(fused, np.array(fused.velocity_mps)))
        off_rad = min(off_mps / max(abs(track.velocity_mps), 1.0), math.pi / 2)
        plain = fused.covariance.copy()
        plain[:2] = plain[:, :2] = 0.0
        plain[0, 0] = plain[1, 1] = variance + abs(arm_m * off_rad) ** 2
        plain[_WIDENED, _WIDENED] += (off_rad**2, off_mps**2, off_mps**2)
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
        own_s = 0.0 if model.delay_index is None else view.x.item(model.delay_index)
        return to_sensor - to_base, own_s - Clock.of(system, view, fusion.most_late_s).back_s


def _in_map(estimate: Estimate, vector: Array) -> complex:
    return complex(*rot.rotate(estimate.orientation, vector.tolist())[:2])


def leading(
    system: System, fallbacks: Mapping[int, Fallback], status: Mapping[int, Status], t_ns: int
) -> Fallback | None:
    """The most exact, if its peers speak against the fusion too."""
    ahead = {part: each for part, each in fallbacks.items() if each.leads_at(t_ns)}
    if not ahead:
        return None
    best = min(ahead, key=lambda part: ahead[part].stated)
    return ahead[best] if peers(system, status, best) <= ahead.keys() else None
