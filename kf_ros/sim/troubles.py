"""Sensors that go wrong for a while: each function spoils one sensor's readings in a stream."""

from collections.abc import Callable, Iterable, Iterator

from kf_ros.readings import Reading

#: Whether the trouble strikes at this time, in seconds.
When = Callable[[float], bool]
PERIOD_S = 60.0


def each_minute(start_s: float, duration_s: float) -> When:
    return lambda t_s: start_s <= t_s % PERIOD_S < start_s + duration_s


def frozen(readings: Iterable[Reading], sensor: str, when: When) -> Iterator[Reading]:
    """Its driver sends the last values again, with new stamps."""
    last = None
    for reading in readings:
        if reading.sensor == sensor:
            if last is not None and when(reading.t_ns / 1e9):
                reading = reading._replace(values=last.values)
            last = reading
        yield reading


def slipping(
    readings: Iterable[Reading], sensor: str, when: When, factor: float
) -> Iterator[Reading]:
    """The wheels turn this many times as fast as the ground passes; 0 if they lock."""
    for reading in readings:
        if reading.sensor == sensor and when(reading.t_ns / 1e9):
            reading = reading._replace(values=(reading.values[0] * factor, *reading.values[1:]))
        yield reading
