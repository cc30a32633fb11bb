"""How well a configuration explains a log, with no truth: the cost that tuning lowers."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np

from kf_ros.config import Config
from kf_ros.estimator import Estimator
from kf_ros.fusion import status
from kf_ros.fusion.output.clock import PROOF_SIGMAS
from kf_ros.fusion.update import REPEATED, WITHHELD, Fit
from kf_ros.health.status import Calibration, calibration
from kf_ros.offline.logs.log import Log
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.replay import replay
from kf_ros.sensors.measurement import Measurement

PERIOD_S, OUTAGE_S = 60, 15
#: The second of each period at which an outage starts: for the search, and to check its result.
SEARCHED_S, HELD_OUT_S = 35, (5, 20)
WITHHELD_PER_S = 0.3  # withheld readings share one error, so a second of them counts this much
WARM_UP_S = 5.0
LEAST_GAIN = 4.0  # nats; a smaller gain may be chance
SPANS, CHANCE_SIGMAS = 10, 2.0  # so a gain must come from five spans or more
MOST_HARM = 1.05  # to the error at withheld readings, however much better the likelihood
LEAST_OUTAGES = 4  # with fewer, that error is mostly chance
_LOGS: dict[tuple[Path, float], Log] = {}  # a worker reads each log once


@dataclass
class Outcome:
    #: The negative log likelihood in nats, for each span of each log.
    costs: list[float] = field(default_factory=list)
    count: int = 0
    #: By outage: the mean squared error at the readings withheld.
    withheld_m2: dict[tuple[int, ...], float] = field(default_factory=dict)
    #: By sensor and noise parameter: the learned white and drifting variance at each reading.
    learned: dict[tuple[str, str], list[tuple[float, float]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    delays_s: dict[str, tuple[float, float]] = field(default_factory=dict)  # mean and sigma
    warnings: list[str] = field(default_factory=list)

    @property
    def cost(self) -> float:
        return sum(self.costs)

    def beats(self, other: "Outcome") -> bool:
        """By more than chance would. Any change may tip how one burst of reflections is taken, so
        the gain is held against what it would be if its sign in each span were random."""
        if math.isinf(other.cost):
            return self.cost < other.cost
        gains = [theirs - ours for ours, theirs in zip(self.costs, other.costs)]
        return sum(gains) > max(LEAST_GAIN, CHANCE_SIGMAS * math.hypot(*gains))

    def coasts_worse(self, other: "Outcome") -> bool:
        """In the typical outage. One that comes before the heading is known would rule a sum."""
        shared = self.withheld_m2.keys() & other.withheld_m2.keys()
        ratios = [self.withheld_m2[key] / other.withheld_m2[key] for key in shared]
        return len(ratios) >= LEAST_OUTAGES and geometric_mean(ratios) > MOST_HARM**2

    def add(self, other: "Outcome") -> "Outcome":
        self.withheld_m2 |= {(len(self.costs), *key): m2 for key, m2 in other.withheld_m2.items()}
        self.costs, self.count = self.costs + other.costs, self.count + other.count
        self.warnings += other.warnings
        for key, values in other.learned.items():
            self.learned[key] += values
        for name, delay in other.delays_s.items():
            self.delays_s[name] = min(delay, self.delays_s.get(name, delay), key=lambda d: d[1])
        return self


def _delays(calibrations: list[dict[str, Calibration]]) -> dict[str, tuple[float, float]]:
    """Those that end clear of zero. A clock may drift, and too much correction costs more than
    too little, so each is given by its quartile nearest zero."""
    found = {}
    for name, (means, sigmas, _) in calibrations[-1].items() if calibrations else ():
        if name.endswith(".delay") and abs(means[0]) > PROOF_SIGMAS * sigmas[0]:
            seen_s = [each[name].means[0] for each in calibrations if name in each]
            delay_s = float(np.clip(0.0, *np.percentile(seen_s, (25, 75))))
            found[name.removesuffix(".delay")] = delay_s, sigmas[0]
    return found


def evaluate(path: Path, parameters: dict[str, Any], outage_start_s: int) -> Outcome:
    key = (
        path,
        max(each.stat().st_mtime for each in (path, *(path.glob("*") if path.is_dir() else ()))),
    )
    if key not in _LOGS:
        if len(_LOGS) > 8:
            _LOGS.clear()
        _LOGS[key] = open_log(path)
    return evaluate_log(_LOGS[key], _LOGS[key].completed(Config(parameters)), outage_start_s)


def evaluate_log(log: Log, config: Config, outage_start_s: int = SEARCHED_S) -> Outcome:
    fits: dict[tuple[int, int, int], tuple[Measurement, Fit, tuple[float, float]]] = {}
    first_ns: dict[int, int] = {}

    def withheld(measurement: Measurement, t_ns: int) -> bool:
        second = (t_ns - first_ns.setdefault(measurement.part, t_ns)) * 1e-9 % PERIOD_S
        return measurement.is_place and 0 <= second - outage_start_s < OUTAGE_S

    def hear(heard: status.Outcome) -> None:
        (measurement, sample, fit), current = heard, estimator.filter
        # Constraints come and go with the settings, so they cannot be compared.
        if not measurement.is_constraint and fit.verdict != REPEATED:
            noise, offset = current.records.status[sample.part].noise, current.safeguards.offset
            drift = noise.drift + offset.variance * (offset.part == sample.part)
            learned = (noise.seen * noise.stated, drift)
            fits[sample.part, sample.t_ns, sample.source] = (measurement, fit, learned)

    estimator = Estimator(config, _listener=hear, _withheld=withheld)
    estimator.set_tree(log.tree)
    calibrations = [
        calibration(estimator.filter) for _ in replay(estimator, log.readings(estimator), 1.0)
    ]

    outcome, last_ns = Outcome([0.0] * SPANS, warnings=list(log.warnings)), dict(first_ns)
    stamps_ns = [t_ns for _, t_ns, _ in fits] or [0]
    start_ns, length_ns = min(stamps_ns), max(stamps_ns) - min(stamps_ns) + 1
    withheld_m2: dict[tuple[int, ...], list[float]] = defaultdict(list)
    for (part, t_ns, _), (each, fit, learned) in sorted(fits.items(), key=lambda item: item[0]):
        since_s, last_ns[part] = (t_ns - last_ns.get(part, t_ns)) * 1e-9, t_ns
        if t_ns - first_ns.get(part, t_ns) < WARM_UP_S * 1e9:
            continue
        span = (t_ns - start_ns) * SPANS // length_ns
        if fit.verdict == WITHHELD:
            outcome.costs[span] -= fit.log_likelihood * min(since_s * WITHHELD_PER_S, 1.0)
            if each.locates:
                outage = part, (t_ns - first_ns[part]) // (PERIOD_S * 10**9)
                withheld_m2[outage].append(float(fit.innovation @ fit.innovation) + 1e-12)
        else:
            outcome.costs[span] -= fit.log_likelihood
            outcome.count += 1
            if each.label != "height":
                outcome.learned[each.sensor, each.noise_key].append(learned)
    outcome.withheld_m2 = {outage: fmean(each) for outage, each in withheld_m2.items()}
    outcome.delays_s = _delays(calibrations[len(calibrations) // 4 :])
    if ("filter", "breakdown") in estimator.notices.latest:
        outcome.costs[0] = math.inf
    return outcome
