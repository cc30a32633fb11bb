"""Runs an Estimator over readings in stamp order, and takes an estimate at each tick."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import takewhile

from kf_ros.estimator import Estimator
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.readings import Reading

LONGEST_SILENCE_NS = 600 * 10**9  # ticks stop this long after the last reading
GRACE_NS = 2 * 10**9  # a first fix this soon is waited for, so that no row lacks a place


def replay(
    estimator: Estimator, readings: Iterable[Reading | None], rate_hz: float, smooth: bool = False
) -> Iterator[Estimate]:
    """`smooth` needs an estimator that keeps a trail. A None among the readings starts over."""
    stream, more = iter(readings), True

    def one_pass() -> Iterator[Reading]:
        nonlocal more
        more = False
        for reading in stream:
            if reading is None:
                more = True
                return
            yield reading

    while more:
        estimates = _filtered(estimator, one_pass(), rate_hz, smooth)
        if smooth:
            # After a breakdown the trail is gone, and the filtered estimates are all there is.
            by_time = {estimate.t_ns: estimate for estimate in estimates}
            smoothed = takewhile(lambda each: each.located, reversed(estimator.smoothed()))
            by_time.update({each.t_ns: each for each in smoothed if each.t_ns in by_time})
            estimates = iter(by_time.values())
        yield from estimates
        if more:
            estimator.restart()


def _filtered(
    estimator: Estimator, readings: Iterator[Reading], rate_hz: float, mark: bool
) -> Iterator[Estimate]:
    period = Fraction(10**9) / Fraction(rate_hz).limit_denominator(10**6)
    top, bottom = period.numerator, period.denominator
    first_ns = last_ns = None
    tick = tick_ns = 0

    def until(end_ns: int) -> Iterator[Estimate]:
        nonlocal tick, tick_ns
        assert first_ns is not None
        while tick_ns < end_ns:
            if mark:
                estimator.mark(tick_ns)
            estimate = estimator.estimate(tick_ns)
            if estimate is not None and (estimate.located or tick_ns - first_ns > GRACE_NS):
                yield estimate
            tick += 1
            tick_ns = tick * top // bottom

    for reading in readings:
        t_ns = reading.t_ns + estimator.sensors[reading.sensor].skew_ns
        if last_ns is None or t_ns - last_ns > LONGEST_SILENCE_NS:
            if last_ns is not None:
                yield from until(last_ns + 1)
            first_ns, last_ns, tick = t_ns, t_ns, -(-t_ns * bottom // top)
            tick_ns = tick * top // bottom
        if t_ns > tick_ns:
            yield from until(t_ns)
        estimator.add(reading)
        last_ns = max(last_ns, t_ns)
    if last_ns is not None:
        yield from until(last_ns + 1)
