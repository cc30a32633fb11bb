"""Chooses the source of each control, and gives its mean and variance over any step."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from kf_ros.core.bank import NEVER
from kf_ros.core.copying import shallow_copy
from kf_ros.core.signals import REPEATS
from kf_ros.fusion.controls.integral import LONGEST_HOLD_S, Integral, Totals
from kf_ros.fusion.controls.lost import Lost
from kf_ros.sensors.control import Channel, Sample, Source

FIRST_IDLE_NS = 250_000_000
BLANK_NS = 15_000_000_000  # for which a robot may drive on with no sign of it
STALE_S = 2.0  # for how long the error of a reading that is held or made up stays the same
TOGETHER_NS = 250_000_000  # by which the stamps of one board's sensors may differ


class Term(NamedTuple):
    control: int
    weight: float
    reading: float
    source: Source
    slope: float = 0.0  # of the reading over the step, per second


class Gain(NamedTuple):
    """A control is the sum of factor × reading + offset, over the axes of its channels."""

    control: int
    part: int
    axis: int
    factor: float
    offset: float


class Inputs(NamedTuple):
    """The uncalibrated control."""

    terms: list[Term]
    variances: list[float]
    lost: Sequence[Lost] = ()
    #: What would stand in for a term, were its sensor wrong.
    spares: Sequence[Term] = ()
    replaceable: frozenset[int] = frozenset()  # channels that have a spare, or are averaged


class Controls:
    def __init__(self, sources: list[list[Source]], timeout_s: float) -> None:
        self.sources, self.timeout_s = sources, timeout_s
        self.integrals: dict[int, Integral] = {}
        self.t_ns = 0  # up to which the integrals are spent
        self.live: list[list[Source]] = [[] for _ in sources]
        self.chosen = self.live
        self.suspects: frozenset[int] = frozenset()  # channels whose own signal is wrong
        #: Sources that stay at one value, mostly zero, where another shows that they should not.
        self.dead: Mapping[Source, float] = {}
        self.stalled: Sequence[Source] = []  # whose own signal shows that they have stopped
        self.hung: frozenset[str] = frozenset()  # frozen sensors that count as silent
        self.blank: frozenset[str] = frozenset()  # odometers that stay at zero, and are set aside
        #: When the robot last moved unseen by them, and when they had last counted.
        self.moved_unseen_ns = self._unseen_since_ns = NEVER
        self._spares: list[tuple[int, Source]] = []
        self._replaceable: frozenset[int] = frozenset()
        self._now: tuple[Any, Inputs] | None = None
        self._lost: dict[int, Lost] = {}

    def copy(self) -> "Controls":
        twin = shallow_copy(self)
        twin.integrals = {part: integral.copy() for part, integral in self.integrals.items()}
        return twin

    def start(self, t_ns: int) -> None:
        self.t_ns = t_ns
        self._lost = {}
        self.spend(t_ns)
        self._choose()

    def restart(self, channel: Channel, sample: Sample) -> None:
        """Begin a channel anew: its first reading, or the first after a gap."""
        old = self.integrals.get(channel.part)
        period_s = 0.0
        if old is not None:
            gap_s = (sample.t_ns - old.t_ns) * 1e-9
            period_s = old.period_s if old.count > 2 else min(gap_s, LONGEST_HOLD_S / 3)
        self.integrals[channel.part] = new = Integral(channel, sample, period_s, self.timeout_s)
        new.counted_ns = max(new.counted_ns, (old or new).counted_ns)
        self._choose()

    def review(self) -> None:
        """Before a step: set aside what the signals speak against, and take back the rest."""
        integrals = self.integrals
        suspects = {part for part, each in integrals.items() if each.suspect_ns > self.t_ns}
        axes = [(part, axis) for part, each in integrals.items() for axis in each.stalled]
        hung = self._hanging(suspects) if suspects or self.dead else []
        has_moved = self.t_ns - self.moved_unseen_ns < BLANK_NS
        still = (each for each in integrals.values() if has_moved and each.is_still)
        blank = [each for each in still if each.counted_ns <= self._unseen_since_ns]
        if hung or blank or self.hung or self.blank:
            self.hung = frozenset(each.channel.sensor for each in hung)
            self.blank = frozenset(each.channel.sensor for each in blank)
            axes += [(e.channel.part, k) for e in hung + blank for k in range(len(e.value))]
        stalled = [s for every in self.sources for s in every if axes and (s.part, s.axis) in axes]
        if suspects != self.suspects or stalled != self.stalled:
            self.suspects, self.stalled = frozenset(suspects), stalled
            self._choose()
        if self.dead:
            self.set_dead(
                {s: at for s, at in self.dead.items() if integrals[s.part].stays(s.axis, at)}
            )

    def note_unseen_motion(self, still_since_ns: int) -> None:
        self.moved_unseen_ns, self._unseen_since_ns = self.t_ns, still_since_ns

    def _hanging(self, suspects: set[int]) -> list[Integral]:
        """A frozen reading stands in for the motion only until it is stale.

        Wheels may well repeat one, but not from the very instant that an IMU does. Then the board
        that serves both hangs, and neither can stand in for the other. Nor may they while a gyro
        shows another turn rate, unless they drive the model and are not yet stale.
        """
        may_fail = (each for each in self.integrals.values() if each.channel.settings["may_fail"])
        frozen, hung = [each for each in may_fail if each.signal.symptom == REPEATS], []
        if not frozen:
            return []
        refuted = {s.part for s in self.dead if self.integrals[s.part].has_moved(s.axis)}
        driving = {source.part for sources in self.chosen for source in sources}
        for each in frozen:
            part, is_stale = each.channel.part, self.t_ns - each.changed_ns > STALE_S * 1e9
            if part in suspects:
                together = [e for e in frozen if abs(e.changed_ns - each.changed_ns) < TOGETHER_NS]
                hung += together if len(together) > 1 or is_stale else []
            elif part in refuted and (is_stale or part not in driving):
                hung.append(each)
        return hung

    def set_dead(self, sources: Mapping[Source, float]) -> None:
        if sources != self.dead:
            self.dead = sources
            self._choose()

    def step_end(self, t_ns: int) -> int:
        """`t_ns`, or sooner if a channel times out before it or a control is lost."""
        for integral in self.integrals.values():
            if self.t_ns < integral.expiry_ns < t_ns:
                t_ns = integral.expiry_ns
        for lost in self._lost.values():
            # With no readings to set the pace, steps double: short at first, yet never many.
            doublings = ((self.t_ns - lost.since_ns) // FIRST_IDLE_NS).bit_length()
            t_ns = min(t_ns, lost.since_ns + (FIRST_IDLE_NS << doublings))
        return t_ns

    def spend(self, t_ns: int) -> None:
        """Mark everything up to `t_ns` as used."""
        expired = False
        for integral in self.integrals.values():
            if integral.expiry_ns >= self.t_ns:
                integral.spent, integral.spent_value = integral.at(t_ns), integral.value
                expired |= integral.expiry_ns <= t_ns
        self.t_ns = t_ns
        if expired:
            self._choose()

    def _choose(self) -> None:
        def alive(source: Source) -> bool:
            integral = self.integrals.get(source.part)
            return source not in self.stalled and bool(
                integral and integral.expiry_ns > self.t_ns and integral.usable[source.axis]
            )

        def rank(source: Source) -> tuple[bool, int]:
            return source.part in self.suspects or source in self.dead, source.rank

        self.live = [sorted(filter(alive, every), key=rank) for every in self.sources]
        before, self._now = self.chosen, None
        self.chosen = [[s for s in live if rank(s) == rank(live[0])] for live in self.live]
        self._spares = [
            (i, spare)
            for i, (live, chosen) in enumerate(zip(self.live, self.chosen))
            for spare in live[len(chosen) :][:1]
            if rank(spare) == (False, spare.rank)
        ]
        doubled = [self.chosen[i] for i, _ in self._spares] + [e for e in self.chosen if e[1:]]
        self._replaceable = frozenset(source.part for each in doubled for source in each)
        self._lost = {
            i: self._lost.get(i) or self._losing(i, before[i])
            for i, live in enumerate(self.live)
            if not live
        }

    def _losing(self, control: int, sources: list[Source]) -> Lost:
        if not sources:
            return Lost(control, self.t_ns)
        integral, k = self.integrals[sources[0].part], sources[0].axis
        usual = max(integral.signal.swing[k] - integral.signal.rough[k], 0.0)
        return Lost(control, self.t_ns, float(integral.value[k]), usual**0.5)

    def over(self, t_ns: int, is_aided: bool) -> Inputs:
        """The mean control from where it was last spent until `t_ns`."""
        dt_s = (t_ns - self.t_ns) * 1e-9
        means = {}
        for part, integral in self.integrals.items():
            (area, spread), (spent_area, spent_spread) = integral.at(t_ns), integral.spent
            means[part] = Totals(
                [(a - b) / dt_s for a, b in zip(area, spent_area)],
                [(a - b) / dt_s / dt_s if a > b else 0.0 for a, b in zip(spread, spent_spread)],
            )
        lost = [each.over(self.t_ns, t_ns, is_aided) for each in self._lost.values()]
        inputs = self._blend(means, lost)
        for k, (i, weight, reading, source, _) in enumerate(inputs.terms):
            if source.lag_index is not None:
                integral = self.integrals[source.part]
                change = integral.value[source.axis] - integral.spent_value[source.axis]
                inputs.terms[k] = Term(i, weight, reading, source, change / dt_s)
        return inputs

    def calibrated(self, gains: list[Gain], t_ns: int) -> tuple[list[float], list[float]]:
        """The control averaged as in `over`, and the newest one."""
        means, newest = [0.0] * len(self.chosen), [0.0] * len(self.chosen)
        dt_s = (t_ns - self.t_ns) * 1e-9
        for i, part, k, factor, offset in gains:
            each = self.integrals[part]
            area = each.area[k] + each.value[k] * (t_ns - each.t_ns) * 1e-9 - each.spent.values[k]
            means[i] += factor * area / dt_s + offset
            newest[i] += factor * each.value[k] + offset
        return means, newest

    @property
    def is_complete(self) -> bool:
        """Whether every control has a live source."""
        return not self._lost

    @property
    def still_since_ns(self) -> int | None:
        """When an odometer that stands at zero last counted."""
        return min((e.counted_ns for e in self.integrals.values() if e.is_still), default=None)

    @property
    def has_odometer(self) -> bool:
        """Whether any is heard, and has not been set aside as blank."""
        counts = (each for each in self.integrals.values() if each.channel.counts)
        return any(e.expiry_ns > self.t_ns and e.channel.sensor not in self.blank for e in counts)

    def channel_of(self, control: int) -> Channel:
        """The one in use, or else the first that has been heard."""
        heard = (each for each in self.sources[control] if each.part in self.integrals)
        return self.integrals[next(iter(self.chosen[control] or heard)).part].channel

    def now(self) -> Inputs:
        """The newest control."""
        newest = [(each.value, each.variance) for each in self.integrals.values()]
        if self._now is None or self._now[0] != newest:
            lost = list(self._lost.values())
            self._now = newest, self._blend(dict(zip(self.integrals, newest)), lost)
        return self._now[1]

    def so_far(self, t_ns: int) -> Inputs:
        """The mean control since each channel began."""
        means = {}
        for part, each in self.integrals.items():
            span_s = (t_ns - each.since_ns) * 1e-9
            values = [area / span_s for area in each.at(t_ns).values] if span_s else each.value
            means[part] = values, each.variance
        return self._blend(means, self.now().lost)

    def _blend(self, readings: Mapping[int, Any], lost: Sequence[Lost]) -> Inputs:
        terms, variances = [], [0.0] * len(self.chosen)
        for i, sources in enumerate(self.chosen):
            total = sum(map(self._precision, sources)) if len(sources) > 1 else 0.0
            for source in sources:
                values, spreads = readings[source.part]
                weight = self._precision(source) / total if total else 1.0
                terms.append(Term(i, weight, values[source.axis], source))
                variances[i] += weight * weight * spreads[source.axis]
        spares = [Term(i, 1.0, readings[s.part][0][s.axis], s) for i, s in self._spares]
        return Inputs(terms, variances, lost, spares, self._replaceable)

    def _precision(self, source: Source) -> float:
        integral = self.integrals[source.part]
        return 1 / (integral.variance[source.axis] * (integral.period_s or 1.0) + 1e-20)
