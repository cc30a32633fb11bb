"""What the sensors of position share: a place on the body and a clock, which may both be off."""

from collections.abc import Sequence
from functools import partial

from kf_ros.core.processes import NoiseProcess
from kf_ros.models.base import Motion
from kf_ros.models.position import Position
from kf_ros.sensors import height as heights
from kf_ros.sensors.base import BaseSensor
from kf_ros.sensors.fault import (
    RECALIBRATION,
    Situation,
    behind,
    shows_arms,
    still_hidden,
    travel,
    while_well,
)
from kf_ros.sensors.measurement import Fix, Measurement
from kf_ros.sensors.parts import Parts, Swing

ARM_JUMP_M, ARM_DELAY_S = 0.3, 0.15  # until an arm is found, it passes in part for a delay
DELAY_JUMP_S = 0.3
USUAL_DELAY = NoiseProcess(0.1, walk=5e-4)


def measure_position(
    sensor: BaseSensor, kind: type[Fix] = Fix
) -> tuple[Measurement | None, heights.Height | None]:
    """The horizontal position, and apart from it the height, so each can fail alone."""
    where, own = sensor.parts.model.position_indices, (sensor.name, "position", sensor.settings)
    if not where:
        return None, None
    level, position, height = tuple(where[:2]), None, None
    if sensor.uses("x"):
        model = Position(slice(0, len(level)))
        position = sensor.measure(kind(*own, model, reads=level), "drift")
        position.bias_index = sensor.error("bias", len(level))
    if len(where) > 2 and sensor.uses("z"):
        height = heights.measure(sensor, is_alone=position is None)
    if position:
        declare_geometry(sensor)
    return position, height


def declare_geometry(sensor: BaseSensor) -> None:
    """When and where on the body it measures, either of which may be other than stated."""
    parts = sensor.parts
    may_be_off = sensor.settings["may_fail"] and (parts.model.rolls or parts.model.is_strapdown)
    # Lateness means something only against a control's clock.
    delay = sensor.error("delay") if parts.model.controls else None
    if delay is None and may_be_off and "delay.sigma" not in sensor.settings.given:
        delay = _unset_delay(sensor)
    if delay is not None:
        parts.delay_indices.append(delay)
    if delay is not None and not parts.rests_on_imu:  # to which any bias looks like a clock
        jumps = {delay: DELAY_JUMP_S}
        sensor.fault("clock", RECALIBRATION, jumps=jumps, hidden_in=travel, size=while_well)
    seeks_arm = may_be_off and not sensor.settings["mount_xyz"]
    arm = _declare_arm(sensor, delay is not None) if seeks_arm else None
    for measurement in sensor.measurements:
        measurement.model.delay_index = delay
        measurement.model.arms = () if arm is None else ((arm, 1.0),)


def _unset_delay(sensor: BaseSensor) -> int | None:
    """Ranges are rough, and a small lever arm would pass for one. So theirs is mostly dormant."""
    parts, is_fix = sensor.parts, sensor.measurements[0].is_fix
    if not is_fix and parts.position_sensors > 1:
        return None
    # A strapdown's wheels have their own, so that only this one can show a late IMU in the track.
    if is_fix or parts.model.is_strapdown and not parts.rests_on_imu:
        return sensor.error_or("delay", USUAL_DELAY)
    return parts.add_dormant(f"{sensor.name}.delay", 1, "s")


def _declare_arm(sensor: BaseSensor, has_delay: bool) -> int | None:
    """Returns the index of the arm by which the readings lie off the point that is tracked."""
    parts = sensor.parts
    arm = parts.add_dormant(f"{sensor.name}.arm", 2, "m")
    parts.arm_indices.append(arm)
    # On wheels the sensor is itself tracked, so that its arm needs no heading to be found.
    is_tracked = parts.model.rolls and (
        parts.position_sensors == 1 or sensor.measurements[0].is_whole
    )
    if is_tracked:
        parts.swings += [Swing(1, arm, 1.0), Swing(0, arm + 1, -1.0)]
        parts.base_arms += ((arm, -1.0),)
    elif parts.rests_on_imu and not parts.base_arms:
        parts.base_arms = ((arm, 1.0),)  # no wheels say where base_link is, so it is here

    def hidden_in(motion: Motion) -> list[Sequence[float]]:
        by_arm = [(0.0, 0.0, 0.0)] * 2 if is_tracked else behind(motion)
        return [*by_arm, *(travel(motion) if has_delay else ())]

    # With only an IMU, the errors of the first heading would be taken for an arm.
    start_m = 0.0 if parts.rests_on_imu else ARM_JUMP_M
    fault = partial(
        sensor.fault,
        "arm",
        RECALIBRATION,
        start_jumps=sensor.jumps(arm=start_m, delay=0.0),
        hidden_in=hidden_in,
        size=partial(_unseen_arm, sensor),
    )
    timed, untimed = (sensor.jumps(arm=ARM_JUMP_M, delay=each) for each in (ARM_DELAY_S, 0.0))
    if parts.rests_on_imu and has_delay and sensor.measurements[0].is_range:
        # Any fault of the IMU looks like a delay, and ranges have no plain filter to fall back on.
        fault(jumps=timed, may_begin=lambda now: not now.is_proven)
        fault(jumps=untimed, may_begin=lambda now: now.is_proven)
    else:
        fault(jumps=timed)
    return None if is_tracked else arm


def join_arms(parts: Parts) -> None:
    """On wheels, the arms of several sensors add up to the point that is tracked. So each lies off
    it by those of the others."""
    for each in parts.measurements.values() if parts.model.rolls else ():
        if each.is_place or each.is_course:
            own = parts.layout.indices(f"{each.sensor}.arm")
            each.add_arms(tuple(arm for arm in parts.base_arms if arm[0] not in own))


def _unseen_arm(sensor: BaseSensor, situation: Situation) -> float:
    own = sensor.measurements[0]
    # Against wheels, ranges show it soon: they come fast, and beat their stated noise.
    is_plain = own.is_whole and not own.is_fix and not sensor.parts.rests_on_imu
    share = still_hidden(ARM_JUMP_M, [own.part], situation, is_plain)
    has_base = sensor.parts.rests_on_imu and sensor.parts.model.imu_arm_m is not None
    unstated = sensor.name in sensor.site.unmounted and not has_base
    return shows_arms(situation) * unstated * share
