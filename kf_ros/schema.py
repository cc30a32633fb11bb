"""Every parameter: type, default, unit and help. The reference in the docs is generated from it."""

from typing import Any, NamedTuple

MODELS = ("planar", "inertial", "rail", "point", "constant_velocity")
MOST_SENSORS = 256
MOST_BEACONS = 1024


class Parameter(NamedTuple):
    """`kind` is one of: text, flag, number, size (≥ 0), positive, vector (3), numbers, sizes,
    names (some of its choices).
    """

    kind: str
    default: Any
    unit: str
    help: str
    choices: tuple[str, ...] = ()
    live: bool = False  # may be set while the node runs


def _axes(names: str) -> Parameter:
    text = f"The only axes to use, in its own frame, from: {names}."
    return Parameter("names", None, "", text, tuple(names.split()))


def _noise(default: float, unit: str, of: str) -> Parameter:
    text = f"Sigma of one reading of {of}, where the message states none."
    return Parameter("size", default, unit, text, live=True)


def _process(
    name: str,
    unit: str,
    what: str,
    sigma: float | None,
    tau: float = 0.0,
    walk: float = 0.0,
    unset: str = "",
) -> dict[str, Parameter]:
    unset = unset or ("follows the sensor's noise" if sigma is None else "")
    unset = unset and f" Unset: {unset}."
    return {
        f"{name}.sigma": Parameter("size", sigma, unit, f"Sigma of {what}; 0 is off.{unset}"),
        f"{name}.tau": Parameter("size", tau, "s", f"Time constant of {what}; 0 for none."),
        f"{name}.walk": Parameter("size", walk, f"{unit}/√s", f"Random walk of {what}, if no tau."),
    }


def _delay(sigma: float, unset: str = "") -> dict[str, Parameter]:
    what = "the estimated lateness of the stamps"
    return _process("delay", "s", what, sigma, walk=5e-4, unset=unset)


def _heading(noise: float, bias: float, tau: float, unset: str = "") -> dict[str, Parameter]:
    return {
        "heading_noise": _noise(noise, "rad", "yaw"),
        "heading_clockwise": Parameter("flag", False, "", "The yaw counts clockwise, as in NED."),
        "heading_offset": Parameter("number", 0.0, "rad", "Added to the yaw, to count from east."),
        **_process("heading_bias", "rad", "the yaw's constant error", bias, unset=unset),
        **_process("heading_drift", "rad", "the yaw's wandering error", None, tau),
    }


GENERAL = {
    "model": Parameter("text", "planar", "", f"{', '.join(MODELS)}, or pkg.module:Class."),
    "frequency": Parameter("positive", 50.0, "Hz", "Rate of the output."),
    "datum.latitude": Parameter("number", None, "deg", "Origin of map. Unset: the first good fix."),
    "datum.longitude": Parameter("number", None, "deg", "Origin of map."),
    "datum.altitude": Parameter("number", None, "m", "Origin of map, above the ellipsoid."),
    "map_frame": Parameter("text", "map", "", "The world frame: east, north, up at the datum."),
    "odom_frame": Parameter("text", "odom", "", "The continuous dead-reckoning frame."),
    "base_link_frame": Parameter("text", "base_link", "", "The robot's frame."),
    "publish_tf": Parameter("flag", True, "", "Send transforms at all."),
    "publish_odom_tf": Parameter("flag", True, "", "Send odom → base_link; else read it from /tf."),
    "publish_map_tf": Parameter("flag", True, "", "Send map → odom."),
    "transform_time_offset": Parameter("number", 0.0, "s", "Added to the stamps of map → odom."),
    "localized_position_sigma": Parameter(
        "positive", 5.0, "m", "The most that counts as localized.", live=True
    ),
    "localized_yaw_sigma": Parameter(
        "positive", 0.35, "rad", "The most that counts as localized.", live=True
    ),
    "stop_tf_when_lost": Parameter(
        "flag", False, "", "Send no transforms while lost, so Nav2 halts."
    ),
    "state_file": Parameter(
        "text", "", "", "Where the state is kept across restarts; empty for off."
    ),
    "autostart": Parameter("flag", True, "", "False waits for the lifecycle's transitions."),
    "history_length": Parameter("positive", 5.0, "s", "How late a reading may arrive."),
    "sensor_timeout": Parameter(
        "positive", 0.5, "s", "How long a control is held; at least three of its periods."
    ),
    "slip": Parameter(
        "size", 0.02, "m/√m", "planar: position error that grows with distance.", live=True
    ),
    "turn_slip": Parameter(
        "size", 0.01, "rad/√rad", "planar: yaw error that grows with turning.", live=True
    ),
    "ground_vehicle": Parameter(
        "flag", True, "", "inertial: no sideways slip, and stops. False for drones and boats."
    ),
    "no_slip_noise": Parameter(
        "positive", 0.08, "m/s", "inertial: sigma of sideways speed.", live=True
    ),
    "mount_sigma": Parameter("size", 0.1, "rad", "inertial: sigma of the IMU's pitch and yaw."),
    "acceleration_noise": Parameter(
        "size", 1.0, "m/s/√s", "constant_velocity: how fast the velocity wanders.", live=True
    ),
    "two_d_mode": Parameter("flag", True, "", "constant_velocity: false adds height."),
}

#: Groups whose middle part the user names: `initial.BLOCK.mean`, `disturbances.NAME.sigma`.
NAMED = {
    "initial": {
        "mean": Parameter("numbers", None, "", "Initial value of a state block. Rarely needed."),
        "sigma": Parameter("sizes", None, "", "Its sigma: one number, or one for each element."),
    },
    "disturbances": {
        "state": Parameter("text", None, "", "The block to whose rate of change it adds."),
        "sigma": Parameter("size", None, "", "Its sigma, in the block's units per second."),
        "tau": Parameter("size", 0.0, "s", "Its time constant; 0 for none."),
        "walk": Parameter("size", 0.0, "1/√s", "Its random walk, if no tau."),
    },
}

EVERY_SENSOR = {
    "type": Parameter("text", None, "", "imu, twist, gnss, range, pose, or pkg.module:Class."),
    "topic": Parameter("text", None, "", "Where it is published. Unset: the sensor's name."),
    "reliable": Parameter("flag", False, "", "Subscribe reliably; best effort hears both kinds."),
    "mount_xyz": Parameter("vector", None, "m", "Its place in base_link. Unset: from /tf_static."),
    "mount_rpy": Parameter("vector", None, "rad", "Its roll, pitch, yaw. Unset: from /tf_static."),
    "time_offset": Parameter("number", 0.0, "s", "Added to its stamps: negative if they are late."),
    "use_covariance": Parameter(
        "flag", True, "", "False ignores the message's covariance, also a -1.", live=True
    ),
    "adaptive": Parameter("flag", True, "", "Learn the noise from the data.", live=True),
    "may_fail": Parameter("flag", True, "", "False: no mode is kept in which it is wrong."),
    "soft_threshold": Parameter(
        "positive", 2.5, "sigma", "Measurements further off are weighed down.", live=True
    ),
    "rejection_threshold": Parameter(
        "positive", 6.0, "sigma", "Measurements further off are refused.", live=True
    ),
    "min_gain": Parameter(
        "size", 0.0, "", "Skip an update that shrinks no variance by this share.", live=True
    ),
}

_TIMINGS = ("sample", "mean", "command")
_TIMING = "A control is a sample at its stamp, the mean up to it, or a command from it on."
_ODOMETRY = {
    "speed_noise": _noise(0.03, "m/s", "speed"),
    "turn_noise": _noise(0.005, "rad/s", "turn rate"),
    **_process("speed_scale", "1", "the speed's scale error", 0.03, walk=1e-4),
    **_process("speed_bias", "m/s", "the speed's bias", 0.0),
    **_process("turn_scale", "1", "the turn rate's scale error", 0.05, walk=1e-4),
    **_process("turn_bias", "rad/s", "the turn rate's bias", 0.01, walk=1e-4),
}

SENSOR_TYPES = {
    "imu": {
        "axes": _axes("ax ay az wx wy wz yaw"),
        "accel_noise": _noise(0.1, "m/s²", "acceleration"),
        "gyro_noise": _noise(0.005, "rad/s", "angular rate"),
        "accel_unit": Parameter("text", "m/s^2", "", "What the driver sends.", ("m/s^2", "g")),
        "gyro_unit": Parameter("text", "rad/s", "", "What the driver sends.", ("rad/s", "deg/s")),
        "gyro_clockwise": Parameter("flag", False, "", "The gyro's turn rate has the wrong sign."),
        "gravity_removed": Parameter("flag", False, "", "The driver reads 0 at rest."),
        "timing": Parameter("text", "sample", "", _TIMING, _TIMINGS),
        **_process("accel_bias", "m/s²", "the accelerometer's bias", 0.2, walk=1e-3),
        **_process(
            "accel_scale",
            "1",
            "the accelerometer's scale error",
            None,
            unset="0.01 for `inertial` with no wheels, else 0",
        ),
        **_process("gyro_bias", "rad/s", "the gyro's bias", 0.04, walk=5e-5),
        **_process("gyro_scale", "1", "the gyro's scale error", 0.01),
        "use_orientation": Parameter("flag", False, "", "Fuse the orientation's yaw as a compass."),
        **_heading(0.09, 0.1, 20.0),
    },
    "twist": {
        "axes": _axes("vx vy vz wx wy wz"),
        "timing": Parameter("text", "mean", "", _TIMING, _TIMINGS),
        **_ODOMETRY,
        **_process(
            "speed_bias",
            "m/s",
            "the speed's bias",
            0.0,
            unset="on a free body with a position sensor, a current of 0.3 that lasts 10 s",
        ),
        **_delay(0.0, "`planar` looks for a large one, and `inertial` takes 0.1"),
    },
    "gnss": {
        "axes": _axes("x y z"),
        "noise": _noise(1.6, "m", "east or north"),
        "min_noise": Parameter("positive", 0.02, "m", "No fix is believed better.", live=True),
        "accept_unknown_status": Parameter("flag", False, "", "Use fixes whose status is -2."),
        "velocity_topic": Parameter("text", None, "", "A twist with its east and north velocity."),
        "velocity_noise": _noise(0.2, "m/s", "velocity"),
        **_process("drift", "m", "the wandering error", None, 60.0),
        **_process("bias", "m", "a further error", 0.0),
        **_delay(0.2),
    },
    "range": {
        "position": Parameter("vector", None, "m", "The beacon's place in map, if it is alone."),
        "beacons.NAME": Parameter("vector", None, "m", "The place of the beacon of this frame_id."),
        "tag": Parameter(
            "text",
            None,
            "",
            "Names the radio on the robot. Sensors with a `position`, one tag and like settings "
            "share their errors. Unset: three or more do, if scale and bias are left as they are.",
        ),
        "noise": _noise(0.3, "m", "range"),
        "min_noise": Parameter("positive", 0.01, "m", "No range is believed better.", live=True),
        **_process("scale", "1", "the scale error", 0.025),
        **_process("bias", "m", "the offset", 0.1),
        **_process("drift", "m", "each beacon's wandering error", None, 10.0),
        **_delay(0.0, "a lone sensor looks for a large one; `inertial` with wheels takes 0.1"),
    },
    "pose": {
        "axes": _axes("x y z yaw"),
        "differential": Parameter("flag", False, "", "Use only its changes, as odometry."),
        "noise": _noise(0.2, "m", "position"),
        "min_noise": Parameter("positive", 0.005, "m", "No pose is believed better.", live=True),
        **_process("drift", "m", "the wandering error", None, 10.0),
        **_process("bias", "m", "a further error", 0.0),
        **_delay(0.0, "0.1, or as for a twist if differential"),
        "use_orientation": Parameter("flag", True, "", "Fuse its yaw too."),
        **_heading(0.05, 0.0, 10.0, "the first motion is searched for one"),
        **_ODOMETRY,
    },
    "pkg.module:Class": {
        "noise": _noise(1.0, "units", "each value"),
        **_process("bias", "units", "the bias", 0.0),
        **_process("scale", "1", "the scale error", 0.0),
    },
}


def sensor_parameters(sensor_type: str) -> dict[str, Parameter]:
    own = SENSOR_TYPES["pkg.module:Class" if ":" in sensor_type else sensor_type]
    return {**EVERY_SENSOR, **own}
