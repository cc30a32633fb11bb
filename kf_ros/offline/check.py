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
from kf_ros.fusion.aid import Agreement, Aid
from kf_ros.fusion.controls import Inputs
from kf_ros.fusion.estimator import Estimator
from kf_ros.fusion.feeds import feeds
from kf_ros.fusion.record import Record
from kf_ros.fusion.startup import UNKNOWN_YAW_RAD
from kf_ros.fusion.system import System
from kf_ros.models.inertial import GRAVITY_MPS2
from kf_ros.models.range import Range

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
    inputs = Inputs([], [], [])
    for i, (name, sources) in enumerate(zip(system.model.controls, system.sources)):
        best = min(sources, key=lambda source: source.rank, default=None)
        inputs.variances.append(
            _variance(system, best.part, name) / (rate_hz * STEP_S) if best else 1.0
        )
        if best:
            inputs.terms.append((i, 1.0, values.get(name, 0.0), best.bias_index, best.scale_index))
    return inputs


def _variance(system: System, part: int, control: str) -> float:
    settings = system.channels[part].settings
    keys = {"a": ["accel_noise"], "w": ["gyro_noise", "turn_noise"], "v": ["speed_noise"]}
    key = next(k for k in (*keys.get(control[0], []), "noise") if k in settings.parameters)
    return 0.0 if control == "vy" and system.model.yaw_index is not None else settings[key] ** 2


def _aids(system: System) -> Iterator[Aid]:
    for aid in system.aids.values():
        unused = aid.label == "velocity" and aid.settings["velocity_topic"] is None
        if not unused and (aid.sensor != "filter" or aid.label == "no_slip"):
            yield aid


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
    for aid in _aids(system):
        record = Record(aid, 0)
        stated: tuple[float, ...] = ()
        if isinstance(aid, Agreement) and aid.first and aid.second:
            parts = (aid.first.part, aid.second.part)
            stated = (
                sum(_variance(system, part, aid.label) for part in parts)
                * rates_hz[1]
                / rates_hz[0]
                + 1e-12,
            )
        noises[aid.part] = record.prepare((0, aid.part, 0, (), stated))[0]
        if aid.drift_index is not None and aid.drift_sigma is None:
            own = range(aid.drift_index, aid.drift_index + aid.drift_size)
            P[own, own] = record.drift_variance
            processes |= dict.fromkeys(own, (record.drift_tau_s, record.drift_variance))
    prior, steps = np.sqrt(P.diagonal()), []
    scale = np.clip(prior, 1e-6, 1.0)
    F_total, Q_total, yaw_rad = np.eye(len(x)), np.zeros_like(P), 0.0
    for k in range(round(DURATION_S / STEP_S)):
        values = _controls(system, motion, k * STEP_S, yaw_rad, x)
        inputs = _inputs(system, values, rates_hz[0])
        x, F, Q = system.step(x, inputs, STEP_S, processes, True)
        yaw_rad += values["wz"] * STEP_S
        P, F_total, Q_total = (
            kalman.propagate(P, F, Q),
            F @ F_total,
            kalman.propagate(Q_total, F, Q),
        )
        if (k + 1) % max(round(1 / (rates_hz[1] * STEP_S)), 1):
            continue
        rows, blocks = [np.zeros((0, len(x)))], []
        for aid in _aids(system):
            reading = (
                (values.get(aid.label, 0.0),) * 2
                if isinstance(aid, Agreement)
                else (0.0,) * aid.model.size
            )
            for source in range(
                len(aid.model.beacons_map_m) if isinstance(aid.model, Range) else 1
            ):
                source = int(not values["vx"]) if isinstance(aid, Agreement) else source  # at rest
                entry = (0, aid.part, source, reading, (noises[aid.part][0, 0],))
                rows.append(aid.linearise(system.view(x, P, inputs), entry)[1])
                blocks.append(noises[aid.part])
                P = kalman.correct(P, np.zeros(len(rows[-1])), rows[-1], blocks[-1])[1]
        R = np.diag(np.concatenate([np.zeros(0), *(block.diagonal() for block in blocks)]))
        steps.append((F_total, np.vstack(rows), Q_total, R))
        F_total, Q_total = np.eye(len(x)), np.zeros_like(P)
    # Each step measures after it moves, so an empty first measurement shifts them into place.
    scaled = [(F * scale / scale[:, None], H * scale) for F, H, _, _ in steps]
    pairs = zip(
        [F for F, _ in scaled] + [np.eye(len(x))], [np.zeros((1, len(x)))] + [H for _, H in scaled]
    )
    hidden = analysis.unobservable_directions(pairs, tolerance=1e-7)
    return Prospect(np.sqrt(np.maximum(P.diagonal(), 0)), prior, hidden, steps)


def _describe(system: System, prospect: Prospect, beacons_m: Array) -> Iterator[str]:
    hidden = np.linalg.norm(prospect.hidden, axis=1) > 1e-3
    vague = prospect.sigmas > 0.7 * prospect.prior
    for name, at in system.layout.slices.items():
        if name.endswith("_drift"):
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
        sigmas = " ".join(f"{sigma:.3g}" for sigma in prospect.sigmas[at])
        yield f"  {name:<22} {verdict:<24} sigma {sigmas} {unit if unit != '1' else ''}".rstrip()
        if name.endswith("accel_scale") and lost:
            yield "    An accelerometer's scale cannot be seen without a change of acceleration."
    where = system.model.position_indices
    if len(beacons_m) == 1 and len(where) > 1:
        if hidden[where[1]] and not any(aid.role == "position" for aid in system.aids.values()):
            yield "    The bearing from a single beacon cannot be seen " + (
                "while the robot stands still or drives straight at it."
                if system.model.yaw_index is None
                or any(aid.role == "heading" for aid in system.aids.values())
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
        sigmas = " ".join(f"{math.sqrt(steady.updated[i, i]):.3g}" for i in where)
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
    return "\n".join(lines)
