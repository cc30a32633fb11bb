"""Writes estimates as CSV, TUM or a bag, as they come."""

from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.messages import ODOMETRY
from kf_ros.odometry_message import odometry_bytes

Writer = Callable[[Path, Iterable[Estimate], Estimator], None]
CSV_HEADER = "t,x,y,z,yaw,var_x,cov_xy,var_y,var_z,var_yaw,vx,vy,wz"
_CSV_ROW = "%s,%.6f,%.6f,%.6f,%.7f,%.10g,%.10g,%.10g,%.6g,%.6g,%.5f,%.5f,%.6f"
_CSV_PLACE = ",%.10f,%.10f,%.4f"
_BLOCK = 1000


def writer_for(output: Path) -> Writer:
    suffix = output.suffix.lower()
    if suffix == ".csv" or (output.exists() and not output.is_file() and not output.is_dir()):
        return _write_csv
    if suffix in (".tum", ".txt"):
        return _write_tum
    if suffix in (".mcap", ".db3", ".bag", ""):
        return _write_bag
    raise InputError(
        f"cannot tell a format from '{output.name}'; end it in .csv, .tum, .mcap, .db3 or .bag"
    )


def _seconds(t_ns: int) -> str:
    whole, fraction = divmod(abs(t_ns), 10**9)
    return f"{'-' * (t_ns < 0)}{whole}." + (f"{fraction:09d}".rstrip("0") or "0")


def _write_csv(path: Path, estimates: Iterable[Estimate], estimator: Estimator) -> None:
    has_gnss = any(each["type"] == "gnss" for each in estimator.config.sensors.values())
    geodetic, rest = bool(estimator.datum or has_gnss), iter(estimates)
    with path.open("w") as out:
        out.write(CSV_HEADER + ",lat,lon,alt" * geodetic + "\n")
        while block := list(islice(rest, _BLOCK)):
            places = [",,," * geodetic] * len(block)
            if estimator.datum:
                columns = estimator.to_geodetic(*np.array([each.position_m for each in block]).T)
                places = [_CSV_PLACE % tuple(row) for row in np.transpose(columns).tolist()]
            variances = np.array([each.covariance for each in block])[
                :, [0, 0, 1, 2, 5], [0, 1, 1, 2, 5]
            ]
            for each, spread, place in zip(block, variances.tolist(), places):
                twist = (*each.velocity_mps[:2], each.rate_radps[2])
                row = _CSV_ROW % (
                    _seconds(each.t_ns),
                    *each.position_m,
                    each.yaw_rad,
                    *spread,
                    *twist,
                )
                out.write(row + (place if each.located else ",,," * geodetic) + "\n")


def _write_tum(path: Path, estimates: Iterable[Estimate], estimator: Estimator) -> None:
    with path.open("w") as out:
        for each in estimates:
            numbers = " ".join(f"{value:.7f}" for value in (*each.position_m, *each.orientation))
            out.write(f"{_seconds(each.t_ns)} {numbers}\n")


def _write_bag(path: Path, estimates: Iterable[Estimate], estimator: Estimator) -> None:
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    suffix, config = path.suffix.lower(), estimator.config
    folder = path.with_name("bag") if suffix else path
    wire = get_typestore(Stores.ROS2_HUMBLE)
    store = get_typestore(Stores.ROS1_NOETIC) if suffix == ".bag" else wire
    plugin = rosbag2.StoragePlugin.MCAP if suffix == ".mcap" else rosbag2.StoragePlugin.SQLITE3
    bag: Any = (
        rosbag1.Writer(path)
        if suffix == ".bag"
        else rosbag2.Writer(folder, version=8, storage_plugin=plugin)
    )
    frame = config["map_frame" if estimator.is_absolute else "odom_frame"].lstrip("/")
    with bag:
        connection = bag.add_connection("/odometry/filtered", ODOMETRY, typestore=store)
        for each in estimates:
            if not 0 <= each.t_ns < 2**31 * 10**9:
                raise InputError(f"a bag cannot hold the time {_seconds(each.t_ns)} s; write CSV")
            data = odometry_bytes(each, frame, config["base_link_frame"].lstrip("/"))
            bag.write(
                connection,
                each.t_ns,
                wire.cdr_to_ros1(data, ODOMETRY) if suffix == ".bag" else data,
            )
    if suffix in (".mcap", ".db3"):
        next(folder.glob(f"*{suffix}")).replace(path)
