"""What is remembered of one measurement or source, and what listeners are told."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kf_ros.core.bank import NEVER
from kf_ros.core.rotation import wrap
from kf_ros.fusion.noise import Noise
from kf_ros.fusion.system import System
from kf_ros.fusion.update import FUSED, REFUSED, SKIPPED, Fit
from kf_ros.sensors.control import Sample
from kf_ros.sensors.measurement import Measurement

#: A reading is an outlier with this chance, and with this much more if the last one was.
OUTLIER_CHANCE, OUTLIERS_PERSIST = 0.01, 0.6
FADE = 0.4  # so two readings in a row bring a share above one half, and one does not
LASTING = 0.75  # the share after three in a row
RECENT_NS = 5_000_000_000
HEARD_NS = 3_000_000_000  # a sensor that is silent or refused for longer speaks for nothing
OTHER_SOLUTION = 25.0  # fixes this much better, in variance, share nothing with the rougher ones
NIS_MEMORY = 100
HURRY, HURRY_NS = 4, 2_000_000_000


class Outcome(NamedTuple):
    measurement: Measurement
    sample: Sample
    fit: Fit


class SourceStatus(NamedTuple):
    """Of one receiver, or one beacon."""

    sample: Sample | None = None
    doubt: float = 0.0  # that the last reading was an outlier
    #: The share of the last few readings that the leader refused, and that all hypotheses did.
    refused: float = 0.0
    unexplained: float = 0.0
    residual: Sequence[float] = ()
    change: Sequence[float] = ()  # from the residual before it to its innovation
    unwell: float = 0.0  # the probability of any fault, at the last reading that was taken

    @property
    def outlier_chance(self) -> float:
        return OUTLIER_CHANCE + OUTLIERS_PERSIST * self.doubt

    @property
    def is_shut_out(self) -> bool:
        return self.refused > LASTING

    @property
    def was_refused(self) -> bool:
        return self.refused >= FADE

    def is_recent(self, t_ns: int) -> bool:
        return self.sample is not None and t_ns - self.sample.t_ns < RECENT_NS

    def after(self, sample: Sample, fit: Fit, explained: bool, is_angle: bool) -> "SourceStatus":
        refused = self.refused + FADE * ((fit.verdict == REFUSED) - self.refused)
        unexplained = self.unexplained + FADE * ((not explained) - self.unexplained)
        unwell = self.unwell if fit.verdict == REFUSED else fit.unwell
        # A spike or a step is not noise, nor is the misfit of a sensor that is left out.
        if fit.verdict == REFUSED and (refused < LASTING or fit.is_left_out):
            return SourceStatus(sample, fit.doubt, refused, unexplained, unwell=unwell)
        residual = fit.residual.tolist()
        change = [new - old for new, old in zip(fit.surprise.tolist(), self.residual)]
        change = list(map(wrap, change)) if is_angle else change
        return SourceStatus(sample, fit.doubt, refused, unexplained, residual, change, unwell)


Sources = dict[tuple[int, int], SourceStatus]  # by part and source


class Status(NamedTuple):
    noise: Noise
    first_ns: int
    last_ns: int
    fused_ns: int
    fused: int = 0
    refused: int = 0
    skipped: int = 0
    mean_nis: float = 0.0  # per axis, so 1 when the noise is right
    #: Until when more readings are used: from one that did not fit, until all has been well again.
    hurried_ns: int = NEVER
    misfit_ns: int = NEVER  # when a reading was last beyond the gate of "all is well"
    leapt_ns: int = NEVER

    def interval_ns(self, measurement: Measurement) -> int:
        """One height a second is too few to tell a climb from a bias."""
        is_hurried = self.last_ns < self.hurried_ns and measurement.is_place
        return measurement.interval_ns // (HURRY if is_hurried else 1)

    def after(self, measurement: Measurement, t_ns: int, noise: Noise, fit: Fit | None) -> "Status":
        """With no fit, the reading started the estimate."""
        verdict, mean_nis = fit.verdict if fit else FUSED, self.mean_nis
        fused, skipped = self.fused + (verdict == FUSED), self.skipped + (verdict == SKIPPED)
        if fit and verdict != REFUSED:
            mean_nis += (fit.nis / len(fit.white) - mean_nis) / min(fused + skipped, NIS_MEMORY)
        fused_ns = self.fused_ns if verdict == REFUSED else t_ns
        counts = fused, self.refused + (verdict == REFUSED), skipped
        hurries = fit is not None and self._hurries(measurement, t_ns, fit)
        until_ns = t_ns + HURRY_NS if hurries else self.hurried_ns
        misfit_ns = t_ns if fit and fit.healthy_nis > measurement.limits.gate else self.misfit_ns
        marks_ns = until_ns, misfit_ns, self.leapt_ns
        return Status(noise, self.first_ns, t_ns, fused_ns, *counts, mean_nis, *marks_ns)

    def _hurries(self, measurement: Measurement, t_ns: int, fit: Fit) -> bool:
        return fit.is_news if t_ns < self.hurried_ns else fit.healthy_nis > measurement.limits.soft


def peers(system: System, status: Mapping[int, Status], part: int) -> set[int]:
    """The other sensors of position that the estimate fits, unless they are far rougher."""
    own = status[part]
    return {
        other
        for other, each in status.items()
        if other != part and system.measurements[other].locates
        if own.last_ns - each.fused_ns < HEARD_NS
        if each.noise.stated < OTHER_SOLUTION * own.noise.stated
    }
