"""Turns streams of control readings into the mean control, and its variance, over any step.

Each stream is integrated as it arrives. A step takes the difference of two integrals, so a
reading counts once however its interval is split. Past the newest reading the integral goes on
with that reading held, and the next reading puts right what the holding got wrong.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from kf_ros.config import Settings
from kf_ros.fusion.copying import shallow_copy

#: (t_ns, part, source, values, noise): plain tuples, which sort into processing order.
Entry = tuple[int, int, int, tuple[float, ...], tuple[float, ...]]
#: (index in u, weight, reading, index of its bias, index of its scale)
Term = tuple[int, float, float, int | None, int | None]
#: For a stream of poses: from (previous, current, interval) to a twist.
Differentiate = Callable[[Any, Any, float], tuple[float, ...]]

UNUSABLE = -1.0  # in place of an axis's variance
FIRST_IDLE_NS = 250_000_000
LONGEST_HOLD_S = 5.0
LOST_MEMORY_S = 10.0  # for how long a lost control's error stays correlated
_NEW_READING_SHARE = {"command": 0.0, "sample": 0.5, "mean": 1.0}
_ROUGHNESS_RATE = 0.1
_ROUGHNESS_S = 0.035  # a fast channel has its noise looked at only this often


@dataclass
class Channel:
    """A stream of control readings from one sensor."""

    sensor: str
    settings: Settings
    part: int
    timing: str
    differentiate: Differentiate | None = None


class Source(NamedTuple):
    """One axis of a channel that can supply one control. A lower rank is preferred."""

    part: int
    axis: int
    rank: int
    bias_index: int | None
    scale_index: int | None


class Inputs(NamedTuple):
    """The uncalibrated control."""

    terms: list[Term]
    variances: list[float]
    #: (index in u, last value, variance for a unit sigma) of each control with no live source
    lost: list[tuple[int, float, float]]


class Integral:
    """The running integral of a channel. Its lists are replaced, never changed, so copies share."""

    def __init__(self, channel: Channel, entry: Entry, period_s: float, timeout_s: float) -> None:
        self.channel, self.timeout_s = channel, timeout_s
        self.t_ns, _, _, self.raw, noise = entry
        self.since_ns = self.t_ns
        self.area = self._spread = self.rough = [0.0] * len(noise)
        self.value: Any = self.area if channel.differentiate else self.raw
        self.older = self.value
        self.spent = (self.area, self._spread)
        self.count, self._burst, self._new_s = 0, 1, 0.0
        self.period_s = period_s
        self.noise, self.usable = noise, [variance >= 0 for variance in noise]
        self.variance: Sequence[float] = noise
        # The variance of the integral is `_spread` + `variance` × `_weight`.
        self._weight = self._unseen_s = 0.0
        self._look_at_noise(noise, self.value, self.value)
        self.expiry_ns = self.t_ns + self._hold_ns

    def copy(self) -> "Integral":
        return shallow_copy(self)

    def continues_with(self, entry: Entry) -> bool:
        if entry[0] > self.expiry_ns:
            return False
        return entry[4] == self.noise or [variance >= 0 for variance in entry[4]] == self.usable

    def feed(self, entry: Entry) -> None:
        t_ns, _, _, value, noise = entry
        channel, old, T = self.channel, self.value, (t_ns - self.t_ns) * 1e-9
        if channel.differentiate:
            if not T:
                return
            self.raw, value = value, channel.differentiate(self.raw, value, T)
        if not T:  # readings that share a stamp count as their mean
            self._burst += 1
            self.value = [mean + (new - mean) / self._burst for mean, new in zip(old, value)]
            self.area = [a + (n - o) * self._new_s for a, o, n in zip(self.area, old, self.value)]
            return
        self.value, self._burst = value, 1
        self.count += 1
        self.period_s += 0.1 * (T - self.period_s) if self.period_s else T
        self._unseen_s += T
        if noise != self.noise or self._unseen_s > _ROUGHNESS_S or self.count < 10:
            self._look_at_noise(noise, value, old)
        self._new_s = new_s = _NEW_READING_SHARE[channel.timing] * T
        old_s = T - new_s
        self.area = [a + o * old_s + n * new_s for a, o, n in zip(self.area, old, value)]
        self._weight += T * T
        self.older, self.t_ns, self.expiry_ns = old, t_ns, t_ns + self._hold_ns

    def _look_at_noise(self, noise: tuple[float, ...], value: Any, old: Any) -> None:
        self._spread = [s + v * self._weight for s, v in zip(self._spread, self.variance)]
        self.noise, self.variance, self._weight, self._unseen_s = noise, noise, 0.0, 0.0
        self._hold_ns = int(max(self.timeout_s, min(3 * self.period_s, LONGEST_HOLD_S)) * 1e9)
        if self.count > 1 and self.channel.settings["adaptive"]:
            # Second differences show noise, vibration and aliasing that nobody stated.
            rate = max(_ROUGHNESS_RATE, 1 / self.count)
            self.rough = rough = [
                r + rate * ((n - o - o + p) ** 2 / 6 - r)
                for r, n, o, p in zip(self.rough, value, old, self.older)
            ]
            self.variance = [r - 2 * b if r > 3 * b else b for r, b in zip(rough, noise)]

    def at(self, t_ns: int) -> tuple[list[float], list[float]]:
        """The integral of each axis up to `t_ns`, and its variance."""
        held_s = (t_ns - self.t_ns) * 1e-9
        weight = self._weight + held_s * abs(held_s)
        return (
            [a + value * held_s for a, value in zip(self.area, self.value)]
            if held_s
            else self.area,
            [s + variance * weight for s, variance in zip(self._spread, self.variance)],
        )


class Controls:
    """All channels, and which of them supplies each control."""

    def __init__(self, sources: list[list[Source]], timeout_s: float) -> None:
        self.sources, self.timeout_s = sources, timeout_s
        self.integrals: dict[int, Integral] = {}
        self.t_ns = 0  # up to which the integrals are spent
        self.live: list[list[Source]] = [[] for _ in sources]
        self._chosen = self.live
        self._now: tuple[Any, Inputs] | None = None
        self._lost: dict[int, tuple[int, float]] = {}  # since when, and the last value

    def copy(self) -> "Controls":
        twin = shallow_copy(self)
        twin.integrals = {part: integral.copy() for part, integral in self.integrals.items()}
        return twin

    def start(self, t_ns: int) -> None:
        self.t_ns = t_ns
        self._lost = {}
        self.spend(t_ns)
        self._choose()

    def restart(self, channel: Channel, entry: Entry) -> None:
        """Begin a channel anew: its first reading, or the first after a gap."""
        old = self.integrals.get(channel.part)
        period_s = 0.0
        if old is not None:
            gap_s = (entry[0] - old.t_ns) * 1e-9
            period_s = old.period_s if old.count > 2 else min(gap_s, LONGEST_HOLD_S / 3)
        self.integrals[channel.part] = Integral(channel, entry, period_s, self.timeout_s)
        self._choose()

    def step_end(self, t_ns: int) -> int:
        """`t_ns`, or sooner if a channel times out before it or a control is lost."""
        for integral in self.integrals.values():
            if self.t_ns < integral.expiry_ns < t_ns:
                t_ns = integral.expiry_ns
        for since_ns, _ in self._lost.values():
            # With no readings to set the pace, steps double: short at first, yet never many.
            doublings = ((self.t_ns - since_ns) // FIRST_IDLE_NS).bit_length()
            t_ns = min(t_ns, since_ns + (FIRST_IDLE_NS << doublings))
        return t_ns

    def spend(self, t_ns: int) -> None:
        """Mark everything up to `t_ns` as used."""
        expired = False
        for integral in self.integrals.values():
            if integral.expiry_ns >= self.t_ns:
                integral.spent = integral.at(t_ns)
                expired |= integral.expiry_ns <= t_ns
        self.t_ns = t_ns
        if expired:
            self._choose()

    def _choose(self) -> None:
        def alive(source: Source) -> bool:
            integral = self.integrals.get(source.part)
            return bool(
                integral and integral.expiry_ns > self.t_ns and integral.usable[source.axis]
            )

        self.live = [sorted(filter(alive, every), key=lambda s: s.rank) for every in self.sources]
        self._now = None
        before, self._chosen = (
            self._chosen,
            [[s for s in live if s.rank == live[0].rank] for live in self.live],
        )
        self._lost = {
            i: self._lost.get(i) or (self.t_ns, self._last_value(before[i]))
            for i, live in enumerate(self.live)
            if not live
        }

    def _last_value(self, sources: list[Source]) -> float:
        return float(self.integrals[sources[0].part].value[sources[0].axis]) if sources else 0.0

    def over(self, t_ns: int) -> Inputs:
        """The mean control from where it was last spent until `t_ns`."""
        dt_s = (t_ns - self.t_ns) * 1e-9
        means = {}
        for part, integral in self.integrals.items():
            (area, spread), (spent_area, spent_spread) = integral.at(t_ns), integral.spent
            means[part] = (
                [(a - b) / dt_s for a, b in zip(area, spent_area)],
                [(a - b) / dt_s / dt_s if a > b else 0.0 for a, b in zip(spread, spent_spread)],
            )
        lost = [
            (i, last, (_lost_spread(t_ns - since) - _lost_spread(self.t_ns - since)) / dt_s**2)
            for i, (since, last) in self._lost.items()
        ]
        return self._blend(means, lost)

    @property
    def is_complete(self) -> bool:
        """Whether every control has a live source."""
        return not self._lost

    def now(self) -> Inputs:
        """The newest control."""
        newest = {part: (each.value, each.variance) for part, each in self.integrals.items()}
        if self._now is None or self._now[0] != newest:
            lost = [(i, last, 1.0) for i, (_, last) in self._lost.items()]
            self._now = newest, self._blend(newest, lost)
        return self._now[1]

    def _blend(self, readings: dict[int, Any], lost: list[tuple[int, float, float]]) -> Inputs:
        terms: list[Term] = []
        variances = [0.0] * len(self._chosen)
        for i, sources in enumerate(self._chosen):
            if len(sources) == 1:
                part, axis, _, bias, scale = sources[0]
                values, spreads = readings[part]
                terms.append((i, 1.0, values[axis], bias, scale))
                variances[i] = spreads[axis]
                continue
            precisions = [1 / self._density(source) for source in sources]
            for (part, axis, _, bias, scale), precision in zip(sources, precisions):
                values, spreads = readings[part]
                weight = precision / sum(precisions)
                terms.append((i, weight, values[axis], bias, scale))
                variances[i] += weight**2 * spreads[axis]
        return Inputs(terms, variances, lost)

    def _density(self, source: Source) -> float:
        integral = self.integrals[source.part]
        return integral.variance[source.axis] * (integral.period_s or 1.0) + 1e-20


def _lost_spread(lost_ns: int) -> float:
    """The variance of the integral of an unknown control of unit sigma."""
    lost_s = lost_ns * 1e-9
    correlated_s = min(lost_s, LOST_MEMORY_S)
    return correlated_s * (2 * lost_s - correlated_s)
