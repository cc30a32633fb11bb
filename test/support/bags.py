"""Writes readings into bags, with the serialiser of rosbags."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

STORE, ROS1_STORE = get_typestore(Stores.ROS2_HUMBLE), get_typestore(Stores.ROS1_NOETIC)
START_NS = 1_700_000_000 * 10**9
TOPICS = {"imu": "/imu/data", "wheels": "/wheel/twist", "gps": "/fix"}


def make(name, *fields):
    return STORE.types[name.replace("/", "/msg/")](*fields)


def header(t_ns, frame):
    return make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(t_ns, 10**9)), frame)


def vector(values):
    return make("geometry_msgs/Vector3", *(value or 0.0 for value in values))


def message(reading, t_ns):
    values, head = reading.values, header(t_ns, reading.frame)
    covariance = np.array(
        reading.covariance or [0.0] * {"imu": 27, "wheels": 36, "gps": 9}[reading.sensor]
    )
    if reading.sensor == "imu":
        still = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
        return make(
            "sensor_msgs/Imu",
            head,
            still,
            covariance[18:],
            vector(values[3:6]),
            covariance[9:18],
            vector(values[:3]),
            covariance[:9],
        )
    if reading.sensor == "wheels":
        twist = make("geometry_msgs/Twist", vector(values[:3]), vector(values[3:]))
        return make(
            "geometry_msgs/TwistWithCovarianceStamped",
            head,
            make("geometry_msgs/TwistWithCovariance", twist, covariance),
        )
    return make(
        "sensor_msgs/NavSatFix",
        head,
        make("sensor_msgs/NavSatStatus", values[3], 1),
        *values[:3],
        covariance,
        2,
    )


def write_bag(
    path,
    stream,
    kind="db3",
    compression=None,
    topics=TOPICS,
    restamp=None,
    extra=(),
    chunk_bytes=2**20,
    extra_on_time=False,
):
    """`kind` is db3, mcap or bag. `extra` holds (topic, message, raw bytes or None).

    `chunk_bytes` applies to ROS 1.
    """
    if kind == "bag":
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = chunk_bytes
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(
            path,
            version=8,
            storage_plugin=rosbag2.StoragePlugin["MCAP" if kind == "mcap" else "SQLITE3"],
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    connections = {}

    def write(topic, made, arrival_ns, data=None):
        name = made.__msgtype__
        if topic not in connections:
            connections[topic] = writer.add_connection(
                topic, name, typestore=ROS1_STORE if kind == "bag" else STORE
            )
        data = data or STORE.serialize_cdr(made, name)
        writer.write(
            connections[topic], arrival_ns, STORE.cdr_to_ros1(data, name) if kind == "bag" else data
        )

    with writer:
        for topic, made, data in extra:
            stamp = made.header.stamp if extra_on_time else None
            write(topic, made, stamp.sec * 10**9 + stamp.nanosec if stamp else START_NS, data)
        for reading in stream:
            t_ns = START_NS + reading.t_ns
            write(
                topics[reading.sensor],
                message(reading, restamp(reading, t_ns) if restamp else t_ns),
                t_ns,
            )
    return path
