"""Our parser and encoder against rclpy's own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

serialization = pytest.importorskip("rclpy.serialization", reason="ROS 2 is not installed")

from kf_ros import cdr, messages
from kf_ros.ros.polling import interface

TEXT = st.text(st.characters(min_codepoint=1, max_codepoint=0x2FF), max_size=12)
SIMPLE = {
    "double": st.floats(allow_infinity=False),
    "float": st.floats(-(2.0**100), 2.0**100, width=32) | st.just(float("nan")),
    "string": TEXT,
    **{
        name: st.integers(np.iinfo(name).min, np.iinfo(name).max)
        for name in ("int8", "uint8", "uint16", "int32", "uint32")
    },
}
TOPICS = [
    (kind, name)
    for kind in ("imu", "gnss", "range", "twist", "pose")
    for name in messages.PARSERS[kind]
]


def filled(draw, message):
    for name, kind in message.get_fields_and_field_types().items():
        if kind in SIMPLE:
            setattr(message, name, draw(SIMPLE[kind]))
        elif "[" in kind:
            size = len(getattr(message, name))
            setattr(
                message, name, np.random.default_rng(draw(st.integers(0, 99))).normal(size=size)
            )
        else:
            filled(draw, getattr(message, name))
    return message


def big_endian(data, message):
    """The same message with each field's bytes reversed."""
    out, at = bytearray(b"\0\0" + data[2:]), 4

    def swap(size):
        nonlocal at
        at += (4 - at) % size + size
        out[at - size : at] = out[at - size : at][::-1]

    def walk(part):
        nonlocal at
        for name, kind in part.get_fields_and_field_types().items():
            value = getattr(part, name)
            if kind == "string":
                swap(4)
                at += len(value.encode()) + 1
            elif kind in SIMPLE:
                swap(np.dtype({"float": "float32"}.get(kind, kind)).itemsize)
            elif "[" in kind:
                for _ in value:
                    swap(8)
            else:
                walk(value)

    walk(message)
    return bytes(out), at


def numbers(*parts):
    return [getattr(part, axis) for part in parts for axis in "xyzw" if hasattr(part, axis)]


def expected(kind, m):
    frame = getattr(
        m, "child_frame_id", m.header.frame_id if hasattr(m, "header") and kind != "pose" else ""
    )
    if kind == "imu":
        covariance = [
            *m.linear_acceleration_covariance,
            *m.angular_velocity_covariance,
            *m.orientation_covariance,
        ]
        return numbers(m.linear_acceleration, m.angular_velocity, m.orientation), covariance, frame
    if kind == "gnss":
        values = [m.latitude, m.longitude, m.altitude, m.status.status, None, None]
        return values, m.position_covariance if m.position_covariance_type else [], frame
    if kind == "range":
        return (
            [m.range, m.min_range, m.max_range],
            [m.variance] if hasattr(m, "variance") else [],
            frame,
        )
    outer = getattr(m, kind, m)
    inner = getattr(outer, kind, outer)
    parts = (
        (inner.linear, inner.angular) if kind == "twist" else (inner.position, inner.orientation)
    )
    return numbers(*parts), getattr(outer, "covariance", []), frame


@pytest.mark.parametrize("kind, name", TOPICS)
@settings(max_examples=30)
@given(data=st.data())
def test_parser_agrees_with_rclpy(kind, name, data):
    parse, message = messages.PARSERS[kind][name], filled(data.draw, interface(name)())
    little = serialization.serialize_message(message)
    big, length = big_endian(little, message)
    for raw in (little, big):
        theirs, ours = serialization.deserialize_message(raw, type(message)), parse(raw, "s")
        values, covariance, frame = expected(kind, theirs)
        np.testing.assert_equal(
            [list(ours.values), list(ours.covariance)], [values, list(covariance)]
        )
        stamp = theirs.header.stamp if hasattr(theirs, "header") else None
        assert (ours.frame, ours.t_ns) == (frame, stamp.sec * 10**9 + stamp.nanosec if stamp else 0)
        needed = length - 4 * hasattr(message, "variance")  # without it, it is Humble's Range
        with pytest.raises(cdr.Malformed):
            parse(raw[: data.draw(st.integers(0, needed - 1))], "s")


@given(TEXT, TEXT, st.integers(0, 2**60))
def test_rclpy_reads_what_we_encode(frame, child, t_ns):
    pose, twist = (range(7), np.arange(7.0, 43)), (range(43, 49), np.arange(49.0, 85))
    read = serialization.deserialize_message(
        cdr.odometry(t_ns, frame, child, pose, twist), interface(messages.ODOMETRY)
    )
    assert (read.header.frame_id, read.child_frame_id) == (frame, child)
    assert (read.header.stamp.sec, read.header.stamp.nanosec) == divmod(t_ns, 10**9)
    assert [
        *expected("pose", read)[0],
        *read.pose.covariance,
        *expected("twist", read)[0],
        *read.twist.covariance,
    ] == list(range(85))
    if tf_class := interface(messages.TF_MESSAGE):
        edges = [(frame, child, range(7)), (child, frame, range(7, 14))]
        tf = serialization.deserialize_message(
            cdr.transforms([(t_ns, *e) for e in edges]), tf_class
        )
        assert [
            (
                t.header.frame_id,
                t.child_frame_id,
                numbers(t.transform.translation, t.transform.rotation),
            )
            for t in tf.transforms
        ] == [(a, b, list(n)) for a, b, n in edges]
        parsed = messages.parse_transforms(serialization.serialize_message(tf))
        assert (parsed[1].t_ns, parsed[1].child, parsed[1].xyz_m) == (
            t_ns,
            frame.lstrip("/"),
            (7, 8, 9),
        )
