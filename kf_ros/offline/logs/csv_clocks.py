"""Finds CSV files whose times are in another unit, or on another clock than the rest."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

SECOND = 10**9
#: Whole numbers in steps this large are far likelier to be milliseconds than seconds.
SLOWEST_S, FEWEST_ROWS = 5, 20
APART_NS = 10 * SECOND  # by which one sensor may begin after another has ended


def clock_faults(times_ns: Mapping[str, Sequence[int]]) -> Iterator[str]:
    """From the first times and the last of each file, by its name. The longest comes first."""
    for name, each in times_ns.items():
        if len(each) >= FEWEST_ROWS and not any(t_ns % SECOND for t_ns in each):
            if (step_s := np.median(np.diff(each)) / SECOND) >= SLOWEST_S:
                yield f"{name}: t grows by {step_s:g} a row; if that is not in seconds, convert it"
    spans = {name: (each[0], each[-1]) for name, each in times_ns.items() if each}

    def meets(name: str) -> list[str]:
        first, last = spans[name]
        return [k for k, (a, b) in spans.items() if a - APART_NS < last and first - APART_NS < b]

    if not spans:
        return
    usual = max(spans, key=lambda name: len(meets(name)))
    for name in sorted(spans.keys() - meets(usual)):
        own, other = (
            "{:.0f} to {:.0f} s".format(*np.divide(spans[k], SECOND)) for k in (name, usual)
        )
        text = f"{name}: its times ({own}) lie outside those of {usual} ({other}); "
        yield text + "put all files on one clock, or set its sensor's time_offset"
