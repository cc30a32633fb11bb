"""Dropouts, outliers and latency for the measurements of a scenario or a log."""

import heapq
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from kf_ros.readings import Reading

OUTLIER_M = (15.0, 60.0)
METRES_PER_DEGREE = 111_000.0


def delivered(
    readings: Iterable[Reading],
    kinds: Mapping[str, str],
    seed: int = 0,
    dropouts: float = 0.0,
    outliers: float = 0.0,
    latency_s: float = 0.0,
) -> Iterator[tuple[int, Reading]]:
    """Each reading with the time it arrives. The shares apply to fixes, ranges and poses."""
    rng = np.random.default_rng([seed, 1])
    late: list[tuple[int, int, Reading]] = []
    for count, reading in enumerate(readings):
        while late and late[0][0] <= reading.t_ns:
            yield heapq.heappop(late)[::2]
        kind = kinds.get(reading.sensor)
        if kind not in ("gnss", "range", "pose"):
            yield reading.t_ns, reading
        elif rng.random() >= dropouts:
            if rng.random() < outliers and reading.values[0] is not None:
                error = rng.uniform(*OUTLIER_M) / (METRES_PER_DEGREE if kind == "gnss" else 1)
                error *= 1 if kind == "range" else (-1) ** int(rng.integers(2))
                reading = reading._replace(values=(reading.values[0] + error, *reading.values[1:]))
            heapq.heappush(late, (reading.t_ns + round(latency_s * 1e9), count, reading))
    yield from (each[::2] for each in sorted(late))
