"""The running integral of one channel.

A step takes the difference of two integrals, so a reading counts once however its interval is
split. Past the newest reading the integral goes on with that reading held, and the next reading
puts right what the holding got wrong.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kf_ros.core import signals
from kf_ros.core.bank import NEVER
from kf_ros.core.copying import shallow_copy
from kf_ros.core.stalls import Stalls
from kf_ros.fusion.controls import roughness
from kf_ros.fusion.controls.leap import Leap
from kf_ros.sensors.control import Channel, Sample

LONGEST_HOLD_S = 5.0
LOOK_S = 0.035  # a fast channel has its noise looked at only this often
FAST_S = 0.11  # at least four readings to a window, so that one held reading cannot fill it
FIRST_READINGS = 10  # before these, its noise is not known
SUSPECT_NS = 250_000_000  # how long suspicion outlasts its cause: over a step, and a knock
STILL = 0.02  # m/s or rad/s, that an odometer may read at rest
BLANK_SIGMAS = 7.0
_NEW_READING_SHARE = {"command": 0.0, "sample": 0.5, "mean": 1.0}
_NEVER = -(2**63)


class Totals(NamedTuple):
    """By axis: an integral or a mean, and its variance."""

    values: Sequence[float]
    variances: Sequence[float]


class Integral:
    """Its lists are replaced, never changed, so copies share them."""

    def __init__(self, channel: Channel, sample: Sample, period_s: float, timeout_s: float) -> None:
        self.channel, self.timeout_s, self.period_s = channel, timeout_s, period_s
        self.t_ns = self._area_ns = self.since_ns = self.changed_ns = sample.t_ns
        self.area = self._spread = zeros = [0.0] * len(sample.noise)
        self._raw: Sequence[float] = sample.values
        self.value: Sequence[float] = zeros if channel.differentiate else sample.values
        self._older: Sequence[float] = self.value
        self.spent = Totals(zeros, zeros)
        self.spent_value: Sequence[float] = self.value
        self.count, self._burst, self._new_s = 0, 1, 0.0
        self.noise, self.usable = sample.noise, [variance >= 0 for variance in sample.noise]
        self.variance: Sequence[float] = sample.noise
        # The variance of the integral is `_spread` + `variance` × `_weight`.
        self._weight = self._unseen_s = 0.0
        self.signal = signals.Signal(zeros, zeros, self.value, self.value, zeros)
        self._rough_before: Sequence[float] = zeros  # the last look
        self._stalls = Stalls.starting(self.value)
        self._vibration = roughness.Vibration(self.t_ns, zeros)
        #: The axes that have stopped beside live ones, and when each was last seen so.
        self.stalled: frozenset[int] = frozenset()
        self.stalled_ns: Mapping[int, int] = {}
        #: The last thing seen wrong with the signal and when; and until when it is not trusted.
        self.symptom, self.symptom_ns, self.suspect_ns = "", _NEVER, _NEVER
        self._leap: Leap | None = None
        self._largest_step = math.inf
        self.counted_ns = NEVER  # when an odometer last showed a speed
        self._note_speed(self.value)
        self._look(sample.noise, self.value)
        self.expiry_ns = self.t_ns + self._hold_ns

    def copy(self) -> "Integral":
        return shallow_copy(self)

    def continues_with(self, sample: Sample) -> bool:
        if sample.t_ns > self.expiry_ns:
            return False
        return sample.noise == self.noise or [each >= 0 for each in sample.noise] == self.usable

    def feed(self, sample: Sample) -> None:
        t_ns, channel, old = sample.t_ns, self.channel, self.value
        value: Sequence[float] = sample.values
        T = (t_ns - self.t_ns) * 1e-9
        if channel.differentiate:
            if not T:
                return
            self._raw, value = value, channel.differentiate(self._raw, value, T)
        if not T:  # readings that share a stamp count as their mean
            self._burst += 1
            self.value = [mean + (new - mean) / self._burst for mean, new in zip(old, value)]
            self.area = [a + (n - o) * self._new_s for a, o, n in zip(self.area, old, self.value)]
            return
        self.t_ns, self._area_ns, self._burst = t_ns, self.t_ns, 1
        if step := math.dist(value, old):
            self.changed_ns = t_ns
        if self._leap or step > self._largest_step:
            value = self._after_a_step(value, old, T)
        self.count += 1
        self._note_speed(value)
        self.period_s += 0.1 * (T - self.period_s) if self.period_s else T
        self._unseen_s += T
        if sample.noise != self.noise or self._unseen_s > LOOK_S or self.count < FIRST_READINGS:
            self._look(sample.noise, value)
        self._new_s = new_s = _NEW_READING_SHARE[channel.timing] * T
        old_s = T - new_s
        self.area = [a + o * old_s + n * new_s for a, o, n in zip(self.area, old, value)]
        self._weight += T * T
        self.value, self._older, self.expiry_ns = value, old, t_ns + self._hold_ns

    def _after_a_step(
        self, value: Sequence[float], old: Sequence[float], T: float
    ) -> Sequence[float]:
        """The value to go on with. A reading that leaps is held back until the next confirms it."""
        channel, leap, self._leap = self.channel, self._leap, None
        if leap and leap.is_repeated_by(value):
            self._leap = leap = leap._replace(span_s=leap.span_s + T)
            if leap.hangs(self.period_s):
                self._note(signals.REPEATS, suspect=True)
            return old
        leap = None if leap and leap.hangs(self.period_s) else leap
        # A count's leap may begin within one reading, and that part must not pass for noise.
        rough = self._rough_before if channel.counts else self.signal.rough
        beyond = [step for step in channel.largest_steps if step.is_exceeded(value, old, T, rough)]
        is_back = leap is not None and math.dist(value, old) < math.dist(value, leap.value)
        if is_back and not beyond:
            self._note(signals.SPIKE, suspect=False)
            return value
        if leap and not (is_back and channel.counts):  # only vibration leaps to and fro
            self.area = [a + (d - o) * leap.span_s for a, d, o in zip(self.area, leap.value, old)]
        elif beyond and (channel.counts or self.count > FIRST_READINGS):
            self._leap = Leap.of(channel, self.signal, value, old, T)
            self._unseen_s = min(self._unseen_s, LOOK_S - 1.5 * T)  # the held value gets no look
            return old
        if any(step.is_fault for step in beyond) and self.count > FIRST_READINGS:
            self._note(signals.JOLT, suspect=channel.timing != "command")
            if channel.counts:  # nor must the rest, or the leap back would not show
                self._unseen_s, self.signal = -2 * T, self.signal._replace(rough=rough)
        return value

    def _note_speed(self, value: Sequence[float]) -> None:
        if self.channel.counts and (abs(value[0]) > STILL or abs(value[1]) > STILL):
            self.counted_ns = self.t_ns

    def _note(self, symptom: str, suspect: bool) -> None:
        self.symptom, self.symptom_ns = symptom, self.t_ns
        if suspect and self.channel.settings["may_fail"]:
            self.suspect_ns = self.t_ns + max(SUSPECT_NS, round(1.5e9 * self.period_s))

    def _look(self, noise: tuple[float, ...], value: Sequence[float]) -> None:
        self._spread = [s + v * self._weight for s, v in zip(self._spread, self.variance)]
        self.noise, self.variance, self._weight, self._unseen_s = noise, noise, 0.0, 0.0
        hold_s = max(self.timeout_s, min(3 * self.period_s, LONGEST_HOLD_S))
        self._hold_ns = int((hold_s + self.channel.late_s) * 1e9)
        if self.count:
            self._largest_step = self.channel.least_leap
        if self.count < 2:
            return
        if not self.channel.counts and self.channel.settings["may_fail"]:
            self._look_for_stalls(value)
        self._rough_before = self.signal.rough
        self.signal = signal = self.signal.looked(value, self.value, self._older, noise)
        if signal.symptom:
            self._note(signal.symptom, suspect=not self.channel.counts)
        if self.channel.settings["adaptive"]:
            self._learn_noise()

    def _learn_noise(self) -> None:
        channel, rough, period_s = self.channel, self.signal.rough, self.period_s
        if period_s < LOOK_S and channel.most_noise < math.inf:
            self._vibration = self._vibration.after(self._area_ns, self.area, rough, period_s)
            rough = self._vibration.averaged(rough, channel.most_noise)
        self.variance = roughness.raised(self.noise, rough)
        if share := channel.motion_share**2 / period_s:
            self.variance = roughness.with_motion(self.variance, self.noise, self.signal, share)

    def _look_for_stalls(self, value: Sequence[float]) -> None:
        self._stalls = stalls = self._stalls.looked(value, self.value, self._older, self.signal)
        if stalls.holds or self.stalled:
            self.stalled = frozenset(k for k, hold in stalls.holds.items() if hold.is_proven)
            self.stalled_ns = {**self.stalled_ns, **dict.fromkeys(self.stalled, self.t_ns)}

    @property
    def is_blank(self) -> bool:
        """Whether it is an odometer that has never shown a speed."""
        return self.counted_ns == NEVER and self.is_still

    @property
    def is_still(self) -> bool:
        """Whether it is an odometer that shows no speed now, and may be wrong in that."""
        is_still = self.channel.counts and self.counted_ns < self.t_ns
        return is_still and bool(self.channel.settings["may_fail"])

    def has_moved(self, axis: int) -> bool:
        return self.signal.peak[axis] > STILL or abs(self.value[axis]) > STILL

    def stays(self, axis: int, at: float) -> bool:
        """Whether this axis still has that value. A zero may have noise."""
        return self.value[axis] == at if at else self._is_noise(self.value[axis], axis)

    def has_stalled(self, axis: int, mean: float) -> bool:
        """Whether a fast signal has kept one value all through a window with this mean."""
        is_coarse = self.channel.counts and self.signal.symptom != signals.REPEATS
        value, may_repeat = self.value[axis], is_coarse or self.period_s > FAST_S
        return not may_repeat and value == self._older[axis] and abs(value - mean) < 1e-9

    def has_been_blank(self, axis: int) -> bool:
        """Whether it has never shown more, in enough readings for its noise to be known."""
        return self.count > FIRST_READINGS and self._is_noise(self.signal.peak[axis], axis)

    def _is_noise(self, value: float, axis: int) -> bool:
        """A slow signal's roughness may be all motion. It is fit for use if that is learnt."""
        is_aliased = self.period_s > FAST_S and self.channel.settings["adaptive"]
        most = self.noise[axis] if is_aliased else math.inf
        return value**2 <= BLANK_SIGMAS**2 * min(self.signal.rough[axis], most)

    def at(self, t_ns: int) -> Totals:
        """The integral up to `t_ns`."""
        held_s = (t_ns - self.t_ns) * 1e-9
        weight = self._weight + held_s * abs(held_s)
        return Totals(
            [a + v * held_s for a, v in zip(self.area, self.value)] if held_s else self.area,
            [s + variance * weight for s, variance in zip(self._spread, self.variance)],
        )
