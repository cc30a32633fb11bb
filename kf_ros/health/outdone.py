"""Says when the output follows the fixes alone, and which control is the likeliest cause."""

import math
from collections import defaultdict
from collections.abc import Iterator

from kf_ros.fusion.filter import Filter
from kf_ros.fusion.hypotheses.runoff import FAR_SIGMAS
from kf_ros.fusion.status import Outcome
from kf_ros.health.status import fault_probabilities
from kf_ros.health.words import Finding

#: A sound fusion can be outdone by a little, as when parked. So it must also miss plainly so often.
PLAIN_MISSES = 8
SURE_SHARE = 0.7  # of all doubt, for one control to be named


class Outdone:
    def __init__(self) -> None:
        self._misses = 0
        self._doubts: dict[str, float] = defaultdict(float)  # summed over this spell

    def at_fix(self, current: Filter, outcome: Outcome) -> Iterator[Finding]:
        (measurement, sample, fit), system = outcome, current.system
        fallback = current.fallback(sample.t_ns)
        if not (fallback and current.belief and current.controls.is_complete):
            self._misses = 0
            return self._doubts.clear()
        if measurement is not fallback.measurement:
            return
        for fault, chance in zip(system.faults, fault_probabilities(current)[1:].tolist()):
            self._doubts[fault.sensor] += chance
        miss_m = math.hypot(*fit.surprise + measurement.held_error(current.belief.bank[0].x))
        is_plain = miss_m**2 > FAR_SIGMAS**2 * fallback.stated
        self._misses += is_plain
        if is_plain and self._misses >= PLAIN_MISSES:
            yield self._finding(current, measurement.sensor)

    def _finding(self, current: Filter, witness: str) -> Finding:
        heard = [each.channel.sensor for each in current.controls.integrals.values()]
        culprit = max(heard, key=self._doubts.__getitem__)
        result = f"the position follows {witness} alone meanwhile"
        if self._doubts[culprit] > SURE_SHARE * sum(self._doubts.values()):
            text = f"it fits the motion so badly that {result}; check its units, axes and driver"
            return Finding(culprit, "outdone", text)
        text = f"{witness} does not fit {' and '.join(heard)}, so {result}; "
        return Finding("filter", "outdone", text + "check their units, axes and stamps")
