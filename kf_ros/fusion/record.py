"""What the filter remembers of each aid: its learned noise and its record so far."""

import math
from typing import NamedTuple

from kf_ros.core.arrays import Array, identity
from kf_ros.fusion.aid import Aid
from kf_ros.fusion.controls import Entry
from kf_ros.fusion.copying import shallow_copy
from kf_ros.fusion.learning import Noise
from kf_ros.fusion.update import Fit

QUALITY_CHANGE = 4.0  # a stated variance that changes this much is another kind of solution
NIS_MEMORY = 100
MOST_OFFSET = 10.0  # times the stated variance
OFFSET_MEMORY_S = 600.0
QUICKENING, CALM = 0.45, 3.0  # the exponent, and the drift variance from which it applies


class DriftChange(NamedTuple):
    """What must be done to the state for the drift to have its new variance."""

    forget: bool
    added: float
    #: Drift that was there all along: the position that was taken from it is as doubtful.
    hidden: float
    #: By what factor the readings so far were given too much weight.
    overstated: float = 1.0


class Record:
    def __init__(self, aid: Aid, t_ns: int) -> None:
        self.aid, self.first_ns, self.last_ns, self.fused_ns = aid, t_ns, t_ns, t_ns
        self.noise = Noise.initial(aid)
        self.fused = self.refused = self.skipped = 0
        self.mean_nis = 0.0  # per axis, so 1 when the noise is right
        self.drift_variance = self.white_variance = self.offset_variance = 0.0
        self.drift_factor = 0.0  # the drift's variance over the stated one
        self.drift_tau_s = aid.drift_tau_s
        self.unrest = 1.0  # how many times faster than stated the drift moves
        self._stated = self._quality = self._peak = 0.0
        self._past: dict[int, tuple[int, list[float]]] = {}
        self.pose_entry: Entry | None = None  # the last one, for an aid that differentiates
        self._last_refused: Array | None = None

    def copy(self) -> "Record":
        twin = shallow_copy(self)
        twin._past = dict(self._past)
        return twin

    def prepare(self, entry: Entry) -> tuple[Array, DriftChange | None]:
        """The white noise R of this reading; `drift_variance` then holds the drift's."""
        aid = self.aid
        stated = aid.stated(entry)
        R, size = stated * self.noise.white, len(stated)
        variance = sum(stated.diagonal().tolist()) / size
        shortfall = aid.settings.get("min_noise", 0.0) ** 2 - variance * self.noise.white
        self.white_variance = variance * self.noise.white
        if shortfall > 0 and aid.role != "heading":
            R, self.white_variance = R + identity(size) * shortfall, self.white_variance + shortfall
        if aid.drift_index is None or aid.drift_sigma is not None:
            return R, None

        factor, before = self.noise.drift_factor(aid), self.drift_variance
        # Drift beyond the stated noise comes from reflections and the like, which pass sooner.
        quickening = max(factor / CALM, 1.0) ** QUICKENING
        self.unrest, self.drift_tau_s = math.sqrt(max(factor, 1.0)), aid.drift_tau_s / quickening
        factor /= quickening
        better = variance * QUALITY_CHANGE < self._quality
        # Beacons share one drift variance, and each may state its own noise.
        jumped = not before or (
            aid.role != "range" and (better or variance > self._quality * QUALITY_CHANGE)
        )
        self._stated = variance if jumped else self._stated + 0.1 * (variance - self._stated)
        self.drift_factor, self.drift_variance = factor, self._stated * factor
        offset = min(aid.offset_ratio * self.drift_variance, MOST_OFFSET * self._stated)
        # The position keeps the offset of earlier fixes until newer ones have replaced them.
        since_s = (entry[0] - self.last_ns) * 1e-9
        known_s = min((entry[0] - self.first_ns) * 1e-9, OFFSET_MEMORY_S)
        share = 1.0 if better or not known_s else min(2 * since_s / known_s, 1.0)
        self.offset_variance += share * (offset - self.offset_variance)
        if jumped:
            self._quality, self._peak = variance, factor
            return R, DriftChange(better, max(self.drift_variance - before * (not better), 0), 0.0)
        if factor > 1.1 * self._peak:
            rise, ratio = (factor - self._peak) * self._stated, factor / self._peak
            self._peak = factor
            early = math.exp((self.first_ns - entry[0]) * 1e-9 / aid.drift_tau_s)
            return R, DriftChange(False, 0.0, rise * early, ratio ** (early / (1 - QUICKENING)))
        return R, None

    def note(self, entry: Entry, fit: Fit, unexplained: bool) -> None:
        t_ns, aid = entry[0], self.aid
        if fit.verdict == "refused":
            self.refused += 1
            if self._adaptive and unexplained and self._last_refused is not None:
                scatter = fit.innovation - self._last_refused
                if scatter.dot(scatter) > 18 * self.white_variance * len(scatter):
                    self.noise = self.noise.widened(aid)
            self._last_refused = fit.innovation
            return
        self._last_refused, self.fused_ns = None, t_ns
        self.fused += fit.verdict == "fused"
        self.skipped += fit.verdict == "skipped"
        share = 1 / min(self.fused + self.skipped, NIS_MEMORY)
        self.mean_nis += share * (fit.nis / len(fit.white) - self.mean_nis)

    @property
    def _adaptive(self) -> bool:
        return bool(self.aid.settings.get("adaptive", True))

    def learn(self, entry: Entry, fit: Fit) -> None:
        t_ns, source, aid = entry[0], entry[2], self.aid
        if not self._adaptive:
            return
        then_ns, past = self._past.get(source) or (t_ns, [0.0] * len(fit.white))
        dt_s = (t_ns - then_ns) * 1e-9
        gain = min(max(1 - self.white_variance / fit.variance, 1e-3), 1.0)
        drift_share = 0.0
        if aid.drift_tau_s:
            supplied = -self.drift_variance * math.expm1(-2 * dt_s / self.drift_tau_s)
            drift_share = min(supplied / (gain * gain * fit.variance), 1.0)
        since_s = min((t_ns - self.last_ns) * 1e-9, 2.0)
        self.noise, past = self.noise.learned(
            aid, fit.white.tolist(), past, gain, drift_share, since_s
        )
        self._past[source] = (t_ns, past)
