"""`kf_ros tune`: measures what can be measured, then searches for what explains the logs best."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from kf_ros.config import Config
from kf_ros.errors import InputError
from kf_ros.fusion.estimator import Estimator
from kf_ros.offline.log import Log, Stream
from kf_ros.offline.noise_fit import PASSES, NoiseFit
from kf_ros.offline.objective import Outcome, evaluate
from kf_ros.offline.survey import NOISES, Survey

STEPS = (3.0, 3.0, 3.0, 1.6)  # the factor tried in each round
SHIFT_S = 0.03  # times the factor, for time offsets
LEAST_GAIN = 4.0  # nats; a smaller gain may be chance
LEAST_DELAY_S = 0.1  # where none is expected, a shorter one may as well be a lever arm
ROUNDS = 1 + PASSES + len(STEPS)
_SEARCHED = {
    "planar": ("slip", "turn_slip"),
    "inertial": ("no_slip_noise",),
    "constant_velocity": ("acceleration_noise",),
}
Changes = dict[str, Any]


class Tuned(NamedTuple):
    changes: Changes
    before: Outcome
    after: Outcome


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


class Tuner:
    def __init__(self, logs: Sequence[Log], config: Config, parallel: Parallel) -> None:
        self._logs, self._config, self._parallel = logs, config, parallel
        self._paths = [log.path.resolve() for log in logs]
        self._estimator = Estimator(logs[0].completed(config))
        self._changes: Changes = {}
        self._position_drifts = False
        self._tried: set[str] = set()
        self._surveys = self._survey()

    def _survey(self) -> dict[str, Survey]:
        sensors = self._estimator.sensors.items()
        kinds = {
            name: each.settings["type"] for name, each in sensors if each.settings["type"] in NOISES
        }
        surveys = {name: Survey(Stream(name, kind)) for name, kind in kinds.items()}
        for log in self._logs:
            for reading in log.readings(Estimator(log.completed(self._config))):
                if (
                    reading is not None
                    and reading.sensor in surveys
                    and reading.values[:6] != (None,) * 6
                ):
                    surveys[reading.sensor].add(reading, reading.t_ns)
        return surveys

    def _outcomes(self, candidates: Sequence[Changes]) -> list[Outcome]:
        flats = [self._config.changed({**self._changes, **each}).flat() for each in candidates]
        results = iter(
            self._parallel(delayed(evaluate)(path, flat) for flat in flats for path in self._paths)
        )
        totals = [Outcome() for _ in flats]
        for total in totals:
            for _ in self._paths:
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
        self._changes.update(self._measured_controls())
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
            if not self._states_noise(name, key)
        }
        for _ in range(PASSES):
            sigmas = {key: fit.sigma for key, fit in free.items()}
            (outcome,) = self._outcomes([{**learning, **self._delay_states(), **sigmas}])
            for each, fit in fits.items():
                if values := outcome.learned.get(each):
                    fit.learn(*np.median(values[len(values) // 4 :], axis=0))
            step_done()
        self._changes.update({key: _rounded(fit.sigma) for key, fit in free.items()})
        self._position_drifts = any(fit.drifts for (_, key), fit in fits.items() if key == "noise")
        offsets = self._offsets(outcome)
        best, shifted = self._outcomes([{}, offsets])
        if shifted.cost < best.cost + LEAST_GAIN:
            best, self._changes = shifted, {**self._changes, **offsets}
        for factor in STEPS:
            best = self._search(best, factor)
            step_done()
        if not best.cost < before.cost + max(LEAST_GAIN, 0.02 * before.count):
            return Tuned({}, before, before)
        given = self._config.values()
        return Tuned({k: v for k, v in self._changes.items() if given.get(k) != v}, before, best)

    def _states_noise(self, name: str, key: str) -> bool:
        survey, settings = (
            self._surveys.get(name),
            self._config.changed(self._changes).sensors[name],
        )
        known = survey is not None and key in NOISES[survey.stream.kind]
        return bool(survey and known and settings["use_covariance"] and survey.stated(key) != 0)

    def _control_noises(self) -> Iterator[tuple[str, str]]:
        for name, sensor in self._estimator.sensors.items():
            roles = " ".join(sensor.roles)
            for key, sign in (
                ("accel_noise", "(ax"),
                ("gyro_noise", "wz)"),
                ("speed_noise", "(vx"),
                ("speed_noise", "(speed"),
                ("turn_noise", "wz)"),
            ):
                if sign in roles and key in sensor.settings.parameters:
                    yield name, key

    def _measured_controls(self) -> Changes:
        """A control's white noise shows in its own readings."""
        changes = {}
        for name, key in self._control_noises():
            settings, survey = self._config.sensors[name], self._surveys[name]
            if (
                key in NOISES[survey.stream.kind]
                and not self._states_noise(name, key)
                and survey.rate_hz > 3
                and (sigma := survey.measured(key, settings))
            ):
                changes[settings.prefix + key] = _rounded(sigma)
        return changes

    def _delay_states(self) -> Changes:
        sensors = self._config.sensors.values()
        return {
            f"{each.prefix}delay.sigma": 0.3 for each in sensors if "delay.sigma" in each.parameters
        }

    def _offsets(self, outcome: Outcome) -> Changes:
        """Stamps are late, never early: so the sensor that seems earliest keeps its own."""
        sensors = self._config.sensors
        delays = {
            name: mean
            for name, (mean, sigma) in outcome.delays_s.items()
            if abs(mean) > max(3 * sigma, 0.0 if sensors[name]["delay.sigma"] else LEAST_DELAY_S)
        }
        if not delays:
            return {}
        earliest, changes = min(0.0, *delays.values()), {}
        for name, settings in self._config.sensors.items():
            if late_s := delays.get(name, 0.0) - earliest:
                changes[f"{settings.prefix}time_offset"] = round(
                    settings["time_offset"] - late_s, 3
                )
        return changes

    def _moves(self, factor: float) -> Iterator[tuple[str, Changes]]:
        config = self._config.changed(self._changes)
        scaled = {key: config[key] for key in _SEARCHED.get(config["model"], ())}
        for name, sensor in self._estimator.sensors.items():
            settings, labels = config.sensors[name], [aid.label for aid in sensor.aids]
            keys = [
                key
                for key in (
                    "gyro_bias.walk",
                    "accel_bias.walk",
                    "turn_bias.walk",
                    "speed_scale.walk",
                )
                if f"{name}.{key[:-5]}" in self._estimator.system.layout
            ]
            keys += ["drift.tau"] * any(
                aid.drift_index is not None and aid.role != "heading" for aid in sensor.aids
            )
            keys += ["noise"] * ("value" in labels)
            scaled.update({settings.prefix + key: settings[key] for key in keys})
            if sensor.channel is not None and settings["adaptive"]:
                yield f"{name} adaptive", {f"{settings.prefix}adaptive": False}
                if settings["type"] == "twist" and not self._states_noise(name, "speed_noise"):
                    # Rough readings may be sharp motion, not noise: then the error is slip.
                    usual = {
                        settings.prefix + k: settings.parameters[k].default for k in NOISES["twist"]
                    }
                    for slip in (config["turn_slip"], _rounded(config["turn_slip"] * factor)):
                        yield (
                            f"{name} adaptive",
                            {**usual, f"{settings.prefix}adaptive": False, "turn_slip": slip},
                        )
            if (
                sensor.channel is not None
                and settings["type"] == "twist"
                and len(self._estimator.system.channels) > 1
            ):
                for shift_s in (SHIFT_S * factor, -SHIFT_S * factor):
                    yield (
                        f"{name} offset",
                        {
                            f"{settings.prefix}time_offset": round(
                                settings["time_offset"] + shift_s, 3
                            )
                        },
                    )
        for key, value in scaled.items():
            for change in (factor, 1 / factor) if value else ():
                yield key, {key: _rounded(value * change)}
        for name, key in self._control_noises():
            settings, taken_over = config.sensors[name], {}
            if self._states_noise(name, key):
                stated = {
                    k: self._surveys[name].stated(k) for n, k in self._control_noises() if n == name
                }
                if not all(0 < variance < 1e3 for variance in stated.values()):
                    continue
                taken_over = {
                    settings.prefix + k: _rounded(math.sqrt(v)) for k, v in stated.items()
                }
                taken_over[f"{settings.prefix}use_covariance"] = False
            value = taken_over.get(settings.prefix + key, settings[key])
            for change in (factor, 1 / factor) if value else ():
                yield (
                    settings.prefix + key,
                    {**taken_over, settings.prefix + key: _rounded(value * change)},
                )

    def _blames_the_odometry(self, changes: Changes) -> bool:
        """A position that drifts smoothly looks just like wheels that slip. Believing that would
        fit the log better, but follow the drift, with a covariance that is too small."""
        if not self._position_drifts:
            return False
        now = self._config.changed(self._changes).values()
        return any(
            key.endswith("drift.tau")
            or (key.endswith(("slip", "speed_noise")) and value > now[key])
            for key, value in changes.items()
        )

    def _search(self, best: Outcome, factor: float) -> Outcome:
        """Try each parameter up and down, then all the moves that helped together."""
        moves = [move for move in self._moves(factor) if repr(move) not in self._tried]
        moves = [move for move in moves if not self._blames_the_odometry(move[1])]
        outcomes = self._outcomes([changes for _, changes in moves])
        helped: dict[str, tuple[Changes, Outcome]] = {}
        for (name, changes), outcome in sorted(zip(moves, outcomes), key=lambda each: each[1].cost):
            if outcome.cost < best.cost - LEAST_GAIN:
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
