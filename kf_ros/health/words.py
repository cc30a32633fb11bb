"""What to tell people of a signal or a calibration that is wrong, and what mends it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.config import Settings
from kf_ros.core import signals
from kf_ros.core.rotation import wrap
from kf_ros.fusion.controls.integral import FIRST_READINGS
from kf_ros.fusion.filter import Filter
from kf_ros.fusion.screening.repeats import FROZEN_NS
from kf_ros.health.status import Calibration, calibration
from kf_ros.sensors.control import Channel

#: A calibration is told once it is this many sigmas clear of zero, and of its prior.
SURE_SIGMAS, PRIOR_SIGMAS = 5.0, 3.5
WRONG_ZERO_RAD = 0.4  # more than declination and a crooked mounting usually explain
ASKEW_RAD = 0.05  # where no offset is expected
LATE_CONTROLS_S = 0.1
FAR_M = 0.1
DEGREES_GAIN = 40.0

BLANK = "its speed has only ever read zero, though the robot moves; its driver must fill it in"
STOPPED = "it stays at zero while the robot moves, and is set aside; check the encoders' cable"
BEACON_REMEDY = "check the line of sight, and the place given for each"
SYMPTOMS = {
    signals.REPEATS: "it repeats itself, and is set aside meanwhile; check its driver and cable",
    signals.BRIDGES: "its driver bridges a gap with a straight line, which is set aside; "
    "check the link and the load",
    signals.CLIPS: "it clips at the end of its range, and is set aside meanwhile; raise the range",
    signals.JOLT: "its readings leapt, as when it is knocked or a wheel locks or spins; "
    "check its mounting, or the ground",
    signals.SPIKE: "one reading was an impossible step, and was not taken for motion; check for "
    "a counter that wraps, a read that fails, or a source that starts again from zero",
}


class Finding(NamedTuple):
    sensor: str
    kind: str
    text: str


def wrong_calibrations(current: Filter) -> Iterator[Finding]:
    assert current.belief is not None
    system, is_decided = current.system, len(current.belief.bank) == 1  # on one heading
    for name, found in calibration(current).items():
        sensor, _, error = name.partition(".")
        if (settings := system.config.sensors.get(sensor)) is None:
            continue
        if error == "delay" and (
            found.means[0] < 0 or system.layout[name].start in system.delay_indices
        ):
            yield from _late_controls(current, sensor)
        elif system.rests_on_imu and system.layout[name].start in dict(system.base_arms):
            yield from _far_from_the_imu(current, sensor, found)
        elif value := _far_off(settings, error, found, system.errors[name].sigma):
            if error == "gyro_scale" and abs(value) > DEGREES_GAIN:
                text = "its gyro is in degrees per second, which is allowed for; set "
                yield Finding(sensor, "degrees", f"{text}{settings.prefix}gyro_unit: deg/s")
            elif not (error.endswith("_scale") and value < -1):
                yield Finding(sensor, error, _of_error(settings, error, value, found))
            elif error == "gyro_scale":
                yield reversed_gyro(sensor, settings)
            elif error == "turn_scale" and not system.imus:  # else they are held against the gyro
                text = "its turn rate has the wrong sign, which is allowed for; swap left and right"
                yield Finding(sensor, "sign", text)
            elif error == "speed_scale" and system.model.is_strapdown and is_decided:
                text = "its speed runs against the accelerometer, which is allowed for; "
                yield Finding(sensor, "backwards", text + "check its sign, and the IMU's mounting")


def unless_unchanged(current: Filter, finding: Finding) -> Finding:
    """An IMU that is at fault, keeps its first reading and is no simulator's has hung."""
    for each in current.controls.integrals.values():
        is_unchanged = each.count > FIRST_READINGS and each.changed_ns == each.since_ns
        is_real_imu = all(each.value) and not each.channel.counts
        if each.channel.sensor == finding.sensor and is_unchanged and is_real_imu:
            text = "it has repeated its first reading ever since, though the robot moves; "
            return Finding(finding.sensor, "unchanged", text + "restart its driver")
    return finding


def disagreements(current: Filter, t_ns: int) -> Iterator[Finding]:
    """Where nothing tells which of two sensors of position is right, both are named."""
    remedy = "; check both mountings, and that they share a base or a map"
    for name, quarrel in current.screen.witnesses.quarrels(t_ns).items():
        if quarrel.lasted_ns > FROZEN_NS:
            other, gap = quarrel.other, f"by {quarrel.gap_m:.2g} m"
            text = f"it disagrees with {other} {gap}, and is set aside"
            yield Finding(name, "disagrees", text + remedy)
            if quarrel.is_open:
                text = f"it disagrees with {name} {gap}, and is followed, but may be wrong"
                yield Finding(other, "disagrees", text + remedy)


def outrun(current: Filter) -> Iterator[Finding]:
    text = "its speed does not fit the fixes, which kept parting from it along the way, so the "
    text += "estimate jumped to them; check the encoders, their sign and the wheel radius"
    for each in current.controls.integrals.values():
        if each.channel.counts:
            yield Finding(each.channel.sensor, "outrun", text)


def stalled(sensor: str, controls: Sequence[str]) -> Finding:
    *others, last = controls
    text = f"its {last} repeats itself, and is"
    if others:
        text = f"its {', '.join(others)} and {last} repeat themselves, and are"
    return Finding(sensor, "stalled", f"{text} set aside; restart its driver")


def dead(sensor: str, control: str, value: float) -> Finding:
    if value:
        return stalled(sensor, [control])
    text = f"its {control} stays at zero while the robot moves, and is set aside; "
    return Finding(
        sensor, "zero", text + "its driver must fill it in, or give it a variance of 1e6"
    )


def reversed_gyro(sensor: str, settings: Settings) -> Finding:
    text = "its turn rate has the wrong sign, which is allowed for; if it is the right way up, set "
    other = str(not settings["gyro_clockwise"]).lower()
    return Finding(sensor, "sign", f"{text}{settings.prefix}gyro_clockwise: {other}")


def _late_controls(current: Filter, witness: str) -> Iterator[Finding]:
    """No stamp is early, so a sensor that seems to be shows the controls' lateness."""
    assert current.belief is not None
    layout, x, P = current.system.layout, current.belief.bank[0].x, current.belief.bank[0].P
    for channel in (each.channel for each in current.controls.integrals.values()):
        weights = np.zeros(layout.size)
        weights[layout[f"{witness}.delay"]] = -1.0
        for lag in layout.indices(f"{channel.sensor}.delay"):  # a plain one is told by itself
            weights[lag] += x[lag] <= SURE_SIGMAS * math.sqrt(max(P[lag, lag], 0.0))
        late_s, variance = weights.dot(x), weights.dot(P).dot(weights)
        if late_s > LATE_CONTROLS_S and late_s**2 > SURE_SIGMAS**2 * variance:
            yield late_stamps(channel, late_s, witness)


def late_stamps(channel: Channel, late_s: float, witness: str) -> Finding:
    text = f"its stamps are about {late_s:.2f} s later than those of {witness}; "
    text += f"synchronise the clocks, or add {-late_s:.2f} to {channel.settings.prefix}"
    return Finding(channel.sensor, "late stamps", text + "time_offset")


def _far_from_the_imu(current: Filter, sensor: str, found: Calibration) -> Iterator[Finding]:
    ahead_m, left_m = found.means
    if (far_m := math.hypot(ahead_m, left_m)) > max(SURE_SIGMAS * max(found.sigmas), FAR_M):
        imu = current.controls.channel_of(0)
        text = (
            f"it sits about {far_m:.2f} m from {imu.sensor}, and base_link is taken to be at it; "
        )
        text += f"set {imu.settings.prefix}mount_xyz: [{-ahead_m:.2f}, {-left_m:.2f}, 0.0]"
        yield Finding(sensor, "arm", text)


def _far_off(settings: Settings, error: str, found: Calibration, prior: float) -> float:
    """The largest axis of the error, or zero if that is no more than expected."""
    value, sigma = max(zip(found.means, found.sigmas), key=lambda pair: abs(pair[0]))
    prior = prior if f"{error}.sigma" in settings.parameters else FAR_M / PRIOR_SIGMAS
    if error == "heading_bias":
        value = wrap(value)
        prior = max(prior, (WRONG_ZERO_RAD if prior else ASKEW_RAD) / PRIOR_SIGMAS)
        sigma *= 3 / SURE_SIGMAS  # its drift keeps it from ever being known well
    least = LATE_CONTROLS_S * (error == "delay")
    return value if abs(value) >= max(SURE_SIGMAS * sigma, PRIOR_SIGMAS * prior, least) else 0.0


def _of_error(settings: Settings, error: str, value: float, found: Calibration) -> str:
    key = settings.prefix
    if error == "heading_bias":
        offset_rad = wrap(settings["heading_offset"] - value)
        return (
            f"its heading is {abs(value):.2f} rad off the direction of travel, and is corrected; "
            f"set {key}heading_offset: {offset_rad:.2f}"
        )
    if error == "height_offset":
        return (
            f"its height is {value:+.2f} m off that of the other sensors, which is allowed for; "
            "all must count from the datum's altitude, or else drop z from the axes of one"
        )
    if error == "value_offset":
        return f"its zero is {value:+.3g} off the positions', which is allowed for; calibrate it"
    if error == "delay":
        return (
            f"its stamps are about {value:.2f} s later than the gyro's, which is "
            f"allowed for; kf_ros tune sets {key}time_offset"
        )
    if error == "arm":
        ahead_m, left_m = found.means
        return (
            f"it sits about {math.hypot(ahead_m, left_m):.2f} m from where the wheels turn, which "
            f"is allowed for; set {key}mount_xyz: [{ahead_m:.2f}, {left_m:.2f}, 0.0]"
        )
    if error == "askew":
        roll, pitch, yaw = np.add(settings["mount_rpy"] or 0.0, [0.0, *found.means])
        return (
            "it does not look along the direction of travel, which is allowed for; "
            f"set {key}mount_rpy: [{roll:.2f}, {pitch:.2f}, {yaw:.2f}]"
        )
    if error == "pivot":
        return (
            f"the robot slides in turns, as if it turned about a point {value:+.2f} m ahead of "
            "base_link, which is allowed for; if it does not, check the position sensor's mounting"
        )
    what, _, kind = error.rpartition("_")
    if kind == "scale":
        remedy = {"speed": "check the wheel radius", "turn": "check the wheels' separation"}
        return (
            f"its {what.replace('turn', 'turn rate') or 'reading'} is {1 + value:.2f} times the "
            f"truth, which is allowed for; {remedy.get(what, 'calibrate it')}"
        )
    return (
        f"its {error.replace('_', ' ')} is {value:+.3g} {found.unit}, which is allowed for; "
        f"calibrate it at rest, or raise {key}{error}.sigma"
    )
