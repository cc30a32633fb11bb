"""Why a key of robot_localization is not carried over, and what to do about it."""

import re

_NEEDLESS = {
    "process_noise_covariance|dynamic_process_noise_covariance": "each sensor's noise gives it",
    "initial_estimate_covariance": "the first readings set it",
    "smooth_lagged_data|history_length|permit_corrected_publication": "late readings are rewound",
    "predict_to_current_time": "output is always predicted to its tick",
    "sensor_timeout|transform_timeout|delay": "output never waits",
    "print_diagnostics|debug|debug_out_file": "diagnostics are always on",
    "reset_on_time_jump": "it always starts over when /clock goes back",
    r"\w+_(queue_size|nodelay)": "every message is read",
    r"\w+_threshold": "a control that is wrong is set aside, and outliers are weighed down",
    r"\w+_pose_use_child_frame": "mountings always come from TF",
    "gravitational_acceleration": "the accelerometer's bias takes up the difference",
    "alpha|kappa|beta": "this is no unscented filter",
    "frequency": "each fix is used as it comes",
    "publish_filtered_gps": "gps/filtered is always offered",
    "use_local_cartesian": "map is always the tangent plane at the datum",
    "zero_altitude": "the model and the receiver's axes decide",
    "use_odometry_yaw|yaw_offset|magnetic_declination_radians": "the heading follows from motion",
    "datum|wait_for_datum": "the first fix is the datum, as it was",
}
_LOST = {
    "use_control|stamped_control|control_.*|(ac|de)celeration_.*": (
        "commands are not fused; with no odometry, add cmd_vel as a twist with timing: command"
    ),
    "initial_state": "it starts at zero, or where its sensors say; or set initial.BLOCK.mean",
    "publish_acceleration": "there is no accel/filtered; read the IMU",
    "broadcast_(utm|cartesian)_transform.*": "there is no utm frame; use the fromLL service",
    "base_link_frame_output": "the estimate is that of base_link_frame",
    "disabled_at_startup": "set autostart: false, and use the lifecycle",
}


def explained(key: str, value: object) -> tuple[bool, str]:
    """Whether something is lost with this key, and the words for it."""
    for pattern, text in _NEEDLESS.items():
        if re.fullmatch(pattern, key):
            return False, text
    for pattern, text in _LOST.items():
        if re.fullmatch(pattern, key):
            is_off = not (any(value) if isinstance(value, list) else value)
            return (False, "it was off") if is_off else (True, text)
    return True, "robot_localization has no such key either; check its spelling"
