"""How far a plain filter on the fixes is ahead of the fusion, in log odds."""

import math
from typing import NamedTuple

from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.core.tracks import Track
from kf_ros.fusion.controls.inputs import Inputs
from kf_ros.fusion.hypotheses.runoff import FAR_SIGMAS, MOST_CREDIT_S, USUAL_SIGMAS, WILD_SIGMAS
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.update import REFUSED, Fit

#: A fix counts for at most so much and pays a toll, so that only a clear and lasting lead adds up.
#: Faster fixes share the count of one.
CLIP_NATS, TOLL_NATS, COUNTS_S = 3.0, 0.1, 0.2
FROM_NATS, WHOLE_NATS, MOST_NATS = 5.0, 15.0, 40.0  # the output moves over between the first two
HEARD_S, FADE_NATS_PER_S = 1.2, 2.5  # a longer interval is an outage
#: A reflection may reach so many times the step that it began with, which is kept in mind so long.
STEPS, STEP_S = 3.0, 5.0


class Fusion(NamedTuple):
    """How it stands after a fix."""

    t_ns: int
    leader: Hypothesis
    inputs: Inputs
    is_sound: bool  # no fault has been believed for a while
    is_proven: bool  # the robot has moved for a while with all well
    most_late_s: float


class Lead(NamedTuple):
    t_ns: int
    nats: float = 0.0
    step_m: float = 0.0  # the plain filter's largest miss of late
    ahead_ns: int = NEVER  # when it last moved the output

    @property
    def share(self) -> float:
        return min(max((self.nats - FROM_NATS) / (WHOLE_NATS - FROM_NATS), 0.0), 1.0)

    def after(
        self, outcome: Outcome, stated: float, fusion: Fusion, plain: Track, kept: bool
    ) -> "Lead":
        """`plain` is the prediction for this fix. If `kept`, a fusion that fits wins none back."""
        (measurement, sample, fit), sigma_m = outcome, math.sqrt(stated)
        dt_s, fix_m = (sample.t_ns - self.t_ns) * 1e-9, complex(*sample.values)
        held_m = math.hypot(*(fit.residual + measurement.held_error(fusion.leader.x)).tolist())
        faded_m = max(self.step_m * math.exp(-dt_s / STEP_S), min(self.step_m, held_m))
        miss_m = abs(fix_m - plain.position_m)
        # No fault of a control makes the fixes restless, and wild steps add up as a walk does.
        is_wild = miss_m > FAR_SIGMAS * sigma_m and held_m > FAR_SIGMAS * sigma_m
        step_m = math.hypot(miss_m, faded_m) if is_wild else max(miss_m, faded_m)
        # Only controls with a clean record may hold that the fixes crept away with no step.
        is_clean = fusion.is_proven and (sample.t_ns - self.ahead_ns) * 1e-9 > MOST_CREDIT_S
        wanders = measurement.wandering_share(sigma_m)
        creep_sigmas = WILD_SIGMAS * wanders**2 * is_clean
        if held_m > (FAR_SIGMAS + creep_sigmas) * sigma_m + STEPS * step_m:
            gain = WHOLE_NATS - FROM_NATS
        elif fit.verdict == REFUSED or held_m > USUAL_SIGMAS * sigma_m:
            gain = -CLIP_NATS * wanders * is_wild  # never more, as wrong fixes can be smooth too
        else:
            gain = max(_odds(plain, fix_m, stated, fit), 0.0 if kept else -CLIP_NATS)
        gain = gain * min(dt_s / COUNTS_S, 1.0) - max(dt_s - HEARD_S, 0.0) * FADE_NATS_PER_S
        nats = min(max(self.nats + gain, 0.0), MOST_NATS)
        return Lead(sample.t_ns, nats, step_m, sample.t_ns if nats > FROM_NATS else self.ahead_ns)


def _odds(plain: Track, fix_m: complex, stated: float, fit: Fit) -> float:
    """Noisy fixes must not favour it for being the vaguer, so the fusion may be as vague."""
    miss_m = complex(*fit.surprise.tolist())
    as_vague = plain.log_likelihood(plain.position_m + miss_m, stated)
    odds = plain.log_likelihood(fix_m, stated) - max(fit.log_likelihood, as_vague)
    harm = abs(miss_m) ** 2 / stated  # a miss well within the stated error does none
    return min(odds, harm, CLIP_NATS) - TOLL_NATS
