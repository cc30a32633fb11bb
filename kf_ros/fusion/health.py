"""How each sensor and the filter are doing, in words and numbers for people."""

import math
from typing import NamedTuple

from kf_ros.core.rotation import wrap
from kf_ros.fusion.aid import Agreement, Aid
from kf_ros.fusion.controls import Controls
from kf_ros.fusion.filter import Filter
from kf_ros.fusion.notices import Notices
from kf_ros.fusion.sensors.base import Intake
from kf_ros.fusion.update import Fit

PLAINLY_WRONG = 9.0  # a learned variance this many times the stated one
WRONG_ZERO_RAD = 0.4  # more than declination and a crooked mounting usually explain
SETTLED = 50  # readings after which the learned noise means something


class Tally(NamedTuple):
    fused: int
    refused: int
    skipped: int
    mean_nis: float | None  # per axis: near 1 when the noise is right


def tally(current: Filter, sensor: Intake) -> Tally:
    """A control is fused unless dropped; a measurement is counted by its first aid."""
    records = [record for record in current.records.values() if record.aid.sensor == sensor.name]
    main = min(records, key=lambda record: record.aid.part, default=None)
    mean_nis = main.mean_nis if main and main.fused > 1 else None
    refused, skipped = (main.refused, main.skipped) if main else (0, 0)
    if sensor.channel is not None:
        return Tally(sensor.received - sum(sensor.dropped.values()), refused, skipped, mean_nis)
    return Tally(main.fused if main else 0, refused, skipped, mean_nis)


def waiting_for(current: Filter, sensors: dict[str, Intake]) -> str:
    """What keeps the filter from knowing where it is; empty when nothing does."""

    def named(roles: tuple[str, ...]) -> str:
        return " or ".join(n for n, s in sensors.items() if any(a.role in roles for a in s.aids))

    belief = current.belief
    if belief is None:
        imus = [name for name, sensor in sensors.items() if sensor.settings["type"] == "imu"]
        first = imus if current.system.config["model"] == "inertial" else sensors
        return f"a first reading from {' or '.join(first)}"
    if not belief.placed:
        return f"a first position from {named(('position', 'range'))}"
    if not belief.oriented:
        return "motion, to find the heading"
    if len(belief.bank) > 1:
        return f"motion, to choose among {len(belief.bank)} hypotheses"
    return ""


def calibration(current: Filter) -> dict[str, tuple[list[float], list[float], str]]:
    """The mean, sigma and unit of each estimated sensor error, drifts left out."""
    if current.belief is None:
        return {}
    system, (x, P) = current.system, current.belief.bank[0][:2]
    units = {"mount": "rad"} if "mount" in system.model.layout else {}
    return {
        name: (x[at].tolist(), [math.sqrt(max(v, 0.0)) for v in P.diagonal()[at]], unit)
        for name, unit in {**units, **system.units}.items()
        if not name.endswith("_drift")
        for at in [system.layout[name]]
    }


def note_fit(notices: Notices, current: Filter, aid: Aid, t_ns: int, fit: Fit) -> None:
    if aid.sensor == "filter":
        if aid.label == "no_slip" and current.records[aid.part].noise.white > 100:
            text = "the robot moves sideways or up; if it is meant to, set ground_vehicle: false"
            notices.post("filter", "slip", text)
        return
    key, record = aid.settings.prefix, current.records[aid.part]
    if aid is current.system.compass:
        _note_wrong_zero(notices, current, aid)
    if current.jumped_ns == t_ns and aid.role:
        text = "its readings moved together and stayed there, so the estimate jumped to them"
        notices.post(aid.sensor, "jump", text)
    elif fit.verdict == "refused":
        size, sigmas = math.hypot(*fit.innovation.tolist()), math.sqrt(fit.nis)
        if isinstance(aid, Agreement):
            text = f"its {aid.label} differs from the other sensor's by {size:.3g}; "
            text += "a wheel slips, or a unit or mounting is wrong"
        else:
            unit = aid.settings.parameters[aid.noise_key].unit
            text = (
                f"refused: its {aid.label} is {size:.3g} {unit} off ({sigmas:.0f} sigma); if it is "
            )
            text += f"right, raise its stated noise or {key}rejection_threshold"
        notices.post(aid.sensor, f"refused {aid.label}", text)
    elif record.fused > SETTLED and not isinstance(aid, Agreement):
        factor = record.noise.white + record.drift_factor
        if factor > PLAINLY_WRONG and record.drift_variance + record.white_variance > 1e-4:
            text = f"its {aid.label} is about {math.sqrt(factor):.0f} times noisier than stated, "
            text += f"and is weighed accordingly; mend its covariance, or {key}{aid.noise_key}"
            notices.post(aid.sensor, f"noisy {aid.label}", text, once=True)


def _note_wrong_zero(notices: Notices, current: Filter, aid: Aid) -> None:
    assert current.belief is not None and aid.bias_index is not None
    (x, P, *_), *others = current.belief.bank
    bias_rad, variance = wrap(x[aid.bias_index]), P[aid.bias_index, aid.bias_index]
    allowed_rad = max(3 * aid.settings["heading_bias.sigma"], WRONG_ZERO_RAD)
    if not others and abs(bias_rad) > allowed_rad and variance < (WRONG_ZERO_RAD / 3) ** 2:
        offset_rad = wrap(aid.settings["heading_offset"] - bias_rad)
        text = f"its heading is {abs(bias_rad):.2f} rad off the direction of travel, and is "
        text += f"corrected; set {aid.settings.prefix}heading_offset: {offset_rad:.2f}"
        notices.post(aid.sensor, "wrong zero", text, once=True)


def note_silence(notices: Notices, controls: Controls, t_ns: int) -> None:
    for integral in controls.integrals.values():
        if integral.expiry_ns < t_ns and integral.count:
            text = f"silent for {(t_ns - integral.t_ns) * 1e-9:.1f} s, so it is no longer used and "
            text += "the covariance grows; check the driver, or raise sensor_timeout"
            notices.post(integral.channel.sensor, "silent", text)
