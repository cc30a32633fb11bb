"""`kf_ros tune`: measures what can be measured, then searches for what explains the logs best."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from kf_ros.config import Config
from kf_ros.errors import InputError
from kf_ros.offline.logs.log import Log
from kf_ros.offline.tuning.candidates import Candidates, Changes, rounded
from kf_ros.offline.tuning.lateness import (
    OF_POSITION,
    delay_states,
    late_controls,
    time_offsets,
)
from kf_ros.offline.tuning.noise_fit import PASSES, NoiseFit
from kf_ros.offline.tuning.objective import HELD_OUT_S, LEAST_GAIN, SEARCHED_S, Outcome, evaluate

STEPS = (3.0, 3.0, 3.0, 1.6)  # the factor tried in each round
ROUNDS = 1 + PASSES + len(STEPS)


class Tuned(NamedTuple):
    changes: Changes
    before: Outcome
    after: Outcome


def pruned(
    changes: Changes,
    best: Outcome,
    unsearched: Changes,
    outcomes: Callable[[Sequence[Changes]], list[Outcome]],
) -> tuple[Changes, Outcome]:
    """A move that helped alone may be needless beside others: undo each that is not missed."""
    for key in [key for key, value in changes.items() if value != unsearched[key]]:
        undone = {**changes, key: unsearched[key]}
        (without,) = outcomes([undone])
        if not best.beats(without):
            changes, best = undone, without
    return changes, best


def confirmed(
    changes: Changes, unsearched: Changes, held_out: Callable[[Sequence[Changes]], list[Outcome]]
) -> bool:
    """A search among many moves fits the few outages that it sees, so others must agree."""
    undone = {key: unsearched[key] for key in changes}
    if undone == changes:
        return True
    searched, plain = held_out([changes, undone])
    return not searched.coasts_worse(plain)


def _harms(before: Outcome, after: Outcome) -> bool:
    most_cost = before.cost + max(LEAST_GAIN, 0.02 * before.count)
    return after.coasts_worse(before) or not after.cost < most_cost


class Tuner:
    def __init__(self, logs: Sequence[Log], config: Config, parallel: Parallel) -> None:
        if config.named["disturbances"]:  # the fault modes would explain away what is to be fitted
            config = config.changed({f"sensors.{name}.may_fail": False for name in config.sensors})
        self._config, self._parallel = config, parallel
        self._paths = [log.path.resolve() for log in logs]
        self._changes: Changes = {}
        self._position_drifts = False
        self._tried: set[str] = set()
        self._candidates = Candidates(logs, config)
        late_s = late_controls(logs[0], logs[0].completed(config))
        self._aligned = {f"sensors.{name}.time_offset": s for name, s in late_s.items()}

    def _outcomes(
        self, candidates: Sequence[Changes], outage_starts_s: Sequence[int] = (SEARCHED_S,)
    ) -> list[Outcome]:
        flats = [self._config.changed({**self._changes, **each}).flat() for each in candidates]
        runs = list(product(self._paths, outage_starts_s))
        results = iter(
            self._parallel(
                delayed(evaluate)(path, flat, start_s) for flat in flats for path, start_s in runs
            )
        )
        totals = [Outcome() for _ in flats]
        for total in totals:
            for _ in runs:
                total.add(next(results))
        return totals

    def run(self, step_done: Callable[[], Any]) -> Tuned:
        (before,) = self._outcomes([{}])
        if not before.count:
            cause = f" ({before.warnings[0]})" if before.warnings else ""
            raise InputError(
                f"no measurement to tune against{cause}; the log needs fixes, ranges or poses"
            )
        step_done()
        self._changes.update(self._candidates.measured(self._config) | self._aligned)
        learning = {f"sensors.{name}.adaptive": True for name, _ in before.learned}
        sensors = self._config.sensors
        fits = {
            each: NoiseFit(sensors[each[0]], each[1])
            for each in before.learned
            if each[1] != "speed_noise"
        }
        free = {
            f"sensors.{name}.{key}": fit
            for (name, key), fit in fits.items()
            if not self._candidates.states_noise(self._config, name, key)
        }
        delays = delay_states(self._config, OF_POSITION)
        for _ in range(PASSES):
            sigmas = {key: fit.sigma for key, fit in free.items()}
            (outcome,) = self._outcomes([{**learning, **delays, **sigmas}])
            for each, fit in fits.items():
                if values := outcome.learned.get(each):
                    fit.learn(*np.median(values[len(values) // 4 :], axis=0))
            step_done()
        self._changes.update({key: rounded(fit.sigma) for key, fit in free.items()})
        self._position_drifts = any(fit.drifts for (_, key), fit in fits.items() if key == "noise")
        offsets = time_offsets(self._config.changed(self._aligned), outcome)
        best, *shifted = self._outcomes([{}, offsets] if offsets else [{}])
        if shifted and shifted[0].cost < best.cost + LEAST_GAIN:
            best, self._changes = shifted[0], {**self._changes, **offsets}
        measured = dict(self._changes), best
        unsearched = self._config.changed(self._changes).values()
        for factor in STEPS:
            best = self._search(best, factor)
            step_done()
        self._changes, best = pruned(self._changes, best, unsearched, self._outcomes)
        if not confirmed(self._changes, unsearched, lambda each: self._outcomes(each, HELD_OUT_S)):
            self._changes, best = measured
        if _harms(before, best):
            self._changes = self._aligned  # that was measured, not searched for
            best = self._outcomes([{}])[0] if self._aligned else before
            if _harms(before, best):
                return Tuned({}, before, before)
        given = self._config.values()
        return Tuned({k: v for k, v in self._changes.items() if given.get(k) != v}, before, best)

    def _blames_the_odometry(self, changes: Changes, now: Changes) -> bool:
        """A position that drifts smoothly looks just like wheels that slip. Believing that would
        fit the log better, but follow the drift, with a covariance that is too small."""
        return self._position_drifts and any(
            key.endswith("drift.tau")
            or (key.endswith(("slip", "speed_noise")) and value > now[key])
            for key, value in changes.items()
        )

    def _search(self, best: Outcome, factor: float) -> Outcome:
        """Try each parameter up and down, then all the moves that helped together."""
        config = self._config.changed(self._changes)
        now = config.values()
        moves = [
            move
            for move in self._candidates.moves(config, factor)
            if repr(move) not in self._tried and not self._blames_the_odometry(move[1], now)
        ]
        outcomes = self._outcomes([changes for _, changes in moves])
        helped: dict[str, tuple[Changes, Outcome]] = {}
        for (name, changes), outcome in sorted(zip(moves, outcomes), key=lambda each: each[1].cost):
            if outcome.beats(best) and not outcome.coasts_worse(best):
                helped.setdefault(name, (changes, outcome))
            else:
                self._tried.add(repr((name, changes)))
        if not helped:
            return best
        together: Changes = {}
        for changes, _ in helped.values():
            together = {**changes, **together}
        together.update(
            {name: changes[name] for name, (changes, _) in helped.items() if name in changes}
        )
        choices = [next(iter(helped.values()))]
        choices += [(together, self._outcomes([together])[0])] if len(helped) > 1 else []
        changes, best = min(choices, key=lambda each: each[1].cost)
        self._changes.update(changes)
        return best
