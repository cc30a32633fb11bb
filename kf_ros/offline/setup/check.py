"""`kf_ros check`: what a configuration can observe, and how well, along nominal motions."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.config import Config
from kf_ros.core import analysis, kalman
from kf_ros.core.arrays import Array
from kf_ros.core.geodesy import EARTH_RADIUS_M
from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.feeds import feeds
from kf_ros.fusion.controls.inputs import Inputs, Term
from kf_ros.fusion.hypotheses.startup import UNKNOWN_YAW_RAD
from kf_ros.fusion.noise import Noise
from kf_ros.fusion.system import GaussMarkov, System
from kf_ros.models.inertial import GRAVITY_MPS2
from kf_ros.models.range import Range
from kf_ros.sensors.agreement import Agreement
from kf_ros.sensors.control import Sample, Source
from kf_ros.sensors.measurement import Measurement

DURATION_S, STEP_S = 60, 0.1
CONTROL_HZ, MEASUREMENT_HZ = 100.0, 1.0
BEACON_AHEAD_M = 40.0
#: Speed (m/s) and turn rate (rad/s) over time.
MOTIONS: dict[str, Callable[[float], tuple[float, float]]] = {
    "standing still": lambda t: (0.0, 0.0),
    "driving straight at a steady speed": lambda t: (0.5, 0.0),
    "changing speed and turning": lambda t: (2 + math.sin(t / 2), 0.1 + 0.3 * math.sin(t / 3)),
}


class Prospect(NamedTuple):
    sigmas: Array  # after the motion
    prior: Array  # before it
    hidden: Array  # its columns span what cannot be observed
    steps: list[tuple[Array, Array, Array, Array]]  # F, H, Q, R over each measurement period


def _controls(
    system: System,
    motion: Callable[[float], tuple[float, float]],
    t_s: float,
    yaw_rad: float,
    x: Array,
) -> dict[str, float]:
    (speed, turn), later = motion(t_s + STEP_S / 2), motion(t_s + STEP_S)[0]
    values = {"vx": speed, "wz": turn, "ay": speed * turn, "az": GRAVITY_MPS2}
    values["ax"] = (later - motion(t_s)[0]) / STEP_S
    if "az" in system.model.controls:  # level in the map is not quite level on a round Earth
        c, s = (
            math.cos(yaw_rad) * GRAVITY_MPS2 / EARTH_RADIUS_M,
            math.sin(yaw_rad) * GRAVITY_MPS2 / EARTH_RADIUS_M,
        )
        values["ax"] += c * x[0] + s * x[1]
        values["ay"] += c * x[1] - s * x[0]
    if system.model.yaw_index is None:  # its velocity is in the map frame
        values["vx"], values["vy"] = speed * math.cos(yaw_rad), speed * math.sin(yaw_rad)
    return values


def _inputs(system: System, values: dict[str, float], rate_hz: float) -> Inputs:
    inputs = Inputs([], [])
    for i, (name, sources) in enumerate(zip(system.model.controls, system.sources)):
        best = min(sources, key=lambda source: source.rank, default=None)
        inputs.variances.append(_variance(system, best, name) / (rate_hz * STEP_S) if best else 1.0)
        if best:
            inputs.terms.append(Term(i, 1.0, values.get(name, 0.0), best))
    return inputs


def _variance(system: System, source: Source, control: str) -> float:
    settings, key = system.channels[source.part].settings, source.noise_key
    return 0.0 if control == "vy" and system.model.yaw_index is not None else settings[key] ** 2


def _measurements(system: System) -> Iterator[Measurement]:
    for each in system.measurements.values():
        unused = each.label == "velocity" and each.settings["velocity_topic"] is None
        if not unused and (each.sensor != "filter" or each.label == "no_slip"):
            yield each


def _follow(
    system: System,
    motion: Callable[[float], tuple[float, float]],
    rates_hz: tuple[float, float],
    beacons_m: Array,
) -> Prospect:
    model, (x, P), processes = system.model, system.prior(), system.processes.copy()
    where, velocity = model.position_indices[:2], model.layout.indices("velocity")
    if len(beacons_m):  # among them; or facing the only one
        start = beacons_m.mean(axis=0)[:2] + (
            (0.3, 0.7) if len(beacons_m) > 1 else (-BEACON_AHEAD_M, 0)
        )
        x[where] = start[: len(where)]
    x[velocity[:1]] = (
        x[velocity[:1]] if ":" in system.config["model"] and x[velocity].any() else motion(0)[0]
    )
    if model.yaw_index is not None:
        P[model.yaw_index, model.yaw_index] = UNKNOWN_YAW_RAD**2
    noises = {}
    for each in _measurements(system):
        stated: tuple[float, ...] = ()
        if isinstance(each, Agreement) and each.first and each.second:
            pair = (each.first, each.second)
            stated = (
                sum(_variance(system, source, each.label) for source in pair)
                * rates_hz[1]
                / rates_hz[0]
                + 1e-12,
            )
        noise, noises[each.part], _ = Noise.initial(each).of(
            each, Sample(0, each.part, 0, (), stated)
        )
        if each.drift and noise.drift:
            P[each.drift.indices, each.drift.indices] = noise.drift
            processes |= dict.fromkeys(
                each.drift.indices, GaussMarkov(each.drift.tau_s, noise.drift)
            )
    prior, steps = np.sqrt(P.diagonal()), []
    # States that exist only for a fault take no part while all is well.
    awake = [name for name in system.layout.slices if not system.is_dormant(name, P)]
    used = sorted({index for name in awake for index in system.layout.indices(name)})
    scale, both = np.clip(prior[used], 1e-6, 1.0), np.ix_(used, used)
    F_total, Q_total, yaw_rad = np.eye(len(x)), np.zeros_like(P), 0.0
    for k in range(round(DURATION_S / STEP_S)):
        values = _controls(system, motion, k * STEP_S, yaw_rad, x)
        inputs = _inputs(system, values, rates_hz[0])
        x, F, Q, _ = system.predict(x, inputs, STEP_S, processes, True)
        yaw_rad += values["wz"] * STEP_S
        P, F_total, Q_total = (
            kalman.propagate(P, F, Q),
            F @ F_total,
            kalman.propagate(Q_total, F, Q),
        )
        if (k + 1) % max(round(1 / (rates_hz[1] * STEP_S)), 1):
            continue
        rows, blocks = [np.zeros((0, len(x)))], []
        for each in _measurements(system):
            reading = (
                (*[values.get(each.label, 0.0)] * 2, 0.0)
                if isinstance(each, Agreement)
                else (0.0,) * each.model.size
            )
            for source in range(
                len(each.model.beacons_map_m) if isinstance(each.model, Range) else 1
            ):
                source = int(not values["vx"]) if isinstance(each, Agreement) else source  # at rest
                sample = Sample(0, each.part, source, reading, (noises[each.part][0, 0],))
                rows.append(each.linearise(system.view(x, P, inputs), sample)[1])
                blocks.append(noises[each.part])
                P = kalman.correct(P, np.zeros(len(rows[-1])), rows[-1], blocks[-1])[1]
        R = np.diag(np.concatenate([np.zeros(0), *(block.diagonal() for block in blocks)]))
        steps.append((F_total[both], np.vstack(rows)[:, used], Q_total[both], R))
        F_total, Q_total = np.eye(len(x)), np.zeros_like(P)
    # Each step measures after it moves, so an empty first measurement shifts them into place.
    scaled = [(F * scale / scale[:, None], H * scale) for F, H, _, _ in steps]
    pairs = zip(
        [F for F, _ in scaled] + [np.eye(len(used))],
        [np.zeros((1, len(used)))] + [H for _, H in scaled],
    )
    hidden = np.eye(len(x))[:, used] @ analysis.unobservable_directions(pairs, tolerance=1e-7)
    return Prospect(np.sqrt(np.maximum(P.diagonal(), 0)), prior, hidden, steps)


def _plain(sigma: float) -> str:
    return np.format_float_positional(sigma, 3, fractional=False, trim="-")


def _verdict(estimator: Estimator, moving: Prospect) -> str:
    model = estimator.system.model
    sigma_m = max(moving.sigmas[model.position_indices[:2]], default=0.0)
    if not model.position_indices:
        return "the file works; its model has no position."
    if not estimator.is_absolute:
        return "the file works, but as dead reckoning, which drifts. Add fixes, ranges or poses."
    if sigma_m > 0.7 * max(moving.prior[model.position_indices[:2]]):
        return "these sensors do not find the position. Add a receiver, a beacon or a compass."
    if len(estimator.beacons_m) == 1 and model.yaw_index is not None:
        if not any(each.is_fix or each.orients for each in estimator.system.measurements.values()):
            return "one beacon cannot fix the bearing. Add a second one, or a compass."
    return f"the file works. Once the robot has moved and turned, expect {_plain(sigma_m)} m."


def _describe(system: System, prospect: Prospect, beacons_m: Array) -> Iterator[str]:
    hidden = np.linalg.norm(prospect.hidden, axis=1) > 1e-3
    vague = prospect.sigmas > 0.7 * prospect.prior
    for name, at in system.layout.slices.items():
        if name.endswith("_drift") or system.is_dormant(name, np.diag(prospect.prior)):
            continue
        axes: Sequence[str] = ("pitch", "yaw") if name == "mount" else "xyz"
        axes = (
            axes if at.stop - at.start <= len(axes) else list(map(str, range(at.stop - at.start)))
        )
        lost = [axis for axis, flag in zip(axes, (hidden & vague)[at]) if flag]
        if lost:
            verdict = "NOT observable" + (
                f" in {', '.join(lost)}" if len(lost) < at.stop - at.start else ""
            )
        elif hidden[at].any():
            verdict = "observable in part"
        else:
            verdict = (
                "barely observable"
                if (prospect.sigmas > 0.9 * prospect.prior)[at].any()
                else "observable"
            )
        unit = {
            "position": "m",
            "velocity": "m/s",
            "yaw": "rad",
            "attitude": "rad",
            "mount": "rad",
            **system.units,
        }.get(name, "")
        sigmas = " ".join(map(_plain, prospect.sigmas[at]))
        yield f"  {name:<22} {verdict:<24} sigma {sigmas} {unit if unit != '1' else ''}".rstrip()
        if name.endswith("accel_scale") and lost:
            yield "    An accelerometer's scale cannot be seen without a change of acceleration."
    where = system.model.position_indices
    if len(beacons_m) == 1 and len(where) > 1:
        if hidden[where[1]] and not any(each.is_fix for each in system.measurements.values()):
            yield "    The bearing from a single beacon cannot be seen " + (
                "while the robot stands still or drives straight at it."
                if system.model.yaw_index is None
                or any(each.orients for each in system.measurements.values())
                else "standing still or driving straight at it, nor at all with no compass."
            )


def _steady(system: System, prospect: Prospect) -> Iterator[str]:
    """For matrices that do not change: where the accuracy ends up."""
    first, last = prospect.steps[0], prospect.steps[-1]
    F, H, Q, R = last
    if (
        not len(H)
        or prospect.hidden.size
        or not all(np.allclose(a, b) for a, b in zip(first, last))
    ):
        return
    try:
        steady = analysis.steady_state(F, H, Q, R)
    except ValueError:
        return
    if analysis.is_stable((np.eye(len(F)) - steady.gain @ H) @ F) and (
        where := system.model.position_indices
    ):
        sigmas = " ".join(_plain(math.sqrt(steady.updated[i, i])) for i in where)
        yield f"  The filter is stable, and its position sigma settles at {sigmas} m."


def check(
    config: Config, control_hz: float = CONTROL_HZ, measurement_hz: float = MEASUREMENT_HZ
) -> str:
    estimator = Estimator(config)
    system = estimator.system
    for feed in feeds(estimator):
        if not re.fullmatch(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", feed.topic, re.ASCII):
            raise InputError(
                f"'{feed.key}': '{feed.topic}' is no topic name; use letters, digits, _ and /"
            )
    lines = [f"The file is valid: model {config['model']}, {system.layout.size} states."]
    lines += [
        f"  {name} on {config.topic(name)}: {', '.join(each.roles)}"
        for name, each in estimator.sensors.items()
    ]
    lines += [
        f"Sigmas are after {DURATION_S} s with the configured noise, for controls at "
        f"{control_hz:g} Hz and measurements at {measurement_hz:g} Hz.",
        '"In part" means only together with a state that is not, whose prior then bounds it.',
    ]
    for title, motion in MOTIONS.items():
        prospect = _follow(system, motion, (control_hz, measurement_hz), estimator.beacons_m)
        lines += [
            "",
            f"{title.capitalize()}:",
            *_describe(system, prospect, estimator.beacons_m),
            *_steady(system, prospect),
        ]
    lines += ["", *(f"Warning: {text}" for text in estimator.warnings())]
    return "\n".join([*lines, f"Verdict: {_verdict(estimator, prospect)}"])
