"""What outlives a restart, and its file: JSON, with a format version."""

import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kf_ros.config import Config
from kf_ros.core.arrays import as_covariance, as_vector
from kf_ros.core.geodesy import Datum
from kf_ros.errors import InputError
from kf_ros.fusion.filter import RESTORED, SET_POSE
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.fusion.output.odometry import Pose
from kf_ros.sensors.base import Site
from kf_ros.sensors.control import Sample

VERSION = 1
PERIOD_S = 5.0
NUDGE = (0.05, 0.05, 0.12)  # m and rad: the least sigmas, as a robot is bumped while it is off
LARGEST_BYTES = 1_000_000


class Saved(NamedTuple):
    datum: Datum | None
    calibration: dict[str, tuple[list[float], list[float]]]  # means and sigmas, by name
    odom: Pose
    #: x, y, yaw, their covariance row by row, z and its variance; empty if not known.
    pose: tuple[float, ...] = ()
    is_by_hand: bool = False  # the pose was set, and no sensor checks it

    def pose_in(self, site: Site, is_absolute: bool) -> Sample | None:
        """The pose in the site's map, which takes the saved datum if it has none."""
        site.datum, pose = site.datum or self.datum, list(self.pose)
        if not pose or not (is_absolute or self.is_by_hand):
            return None
        if self.datum and site.datum and self.datum != site.datum:
            place = self.datum.to_geodetic(pose[0], pose[1], pose[12])
            pose[0], pose[1], pose[12] = map(float, site.datum.to_map(*place))
        return Sample(0, SET_POSE, RESTORED, tuple(pose))


def pose_numbers(estimate: Estimate, unsaved_s: float) -> tuple[float, ...]:
    """The robot may move on for `unsaved_s` before it is switched off."""
    moved = (
        np.array([math.hypot(*estimate.velocity_mps)] * 2 + [estimate.rate_radps[2]]) * unsaved_s
    )
    covariance = estimate.covariance[np.ix_([0, 1, 5], [0, 1, 5])] + np.diag(moved**2)
    covariance += np.diag(np.maximum(np.square(NUDGE) - covariance.diagonal(), 0.0))
    x_m, y_m, z_m = estimate.position_m
    return (
        x_m,
        y_m,
        estimate.yaw_rad,
        *covariance.flat,
        z_m,
        max(estimate.covariance[2, 2], NUDGE[0] ** 2),
    )


def _robot(config: Config) -> dict[str, Any]:
    return {"model": config["model"], "sensors": {n: s["type"] for n, s in config.sensors.items()}}


def write(path: Path, saved: Saved, config: Config) -> None:
    """Whole or not at all, even if the power fails meanwhile."""
    pose = list(map(float, saved.pose))
    document = {
        "format": "kf_ros state",
        "version": VERSION,
        "robot": _robot(config),
        "datum": saved.datum and saved.datum._asdict(),
        "pose": {
            **dict(zip(("x_m", "y_m", "yaw_rad"), pose)),
            "covariance": pose[3:12],
            **dict(zip(("z_m", "z_variance"), pose[12:])),
            "set_by_hand": saved.is_by_hand,
        }
        if pose
        else None,
        "odom": saved.odom._asdict(),
        "calibration": {k: {"mean": m, "sigma": s} for k, (m, s) in saved.calibration.items()},
    }
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("w", encoding="utf-8") as out:
            out.write(json.dumps(document, indent=1, allow_nan=False) + "\n")
            out.flush()
            os.fsync(out.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: Path, config: Config) -> Saved | None:
    """None if there is no file yet. An InputError says why one cannot be used."""
    try:
        if not path.exists():
            return None
        if not path.is_file() or path.stat().st_size > LARGEST_BYTES:
            raise InputError("is no state file")
        document = json.loads(path.read_bytes())
        if document["format"] != "kf_ros state":
            raise InputError("is no state file")
        if document["version"] > VERSION:
            raise InputError(f"has format version {document['version']}, from a newer kf_ros")
        if document["robot"] != _robot(config):
            raise InputError("is from another model or set of sensors")
        return _parsed(document)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
        raise InputError("is damaged") from None


def _parsed(document: dict[str, Any]) -> Saved:
    def numbers(given: Any, size: int | None = None) -> list[float]:
        values = as_vector("a value", given, size)
        if abs(values).max() > 1e12:
            raise ValueError("too large")
        return list(values.tolist())

    datum, given, pose = document["datum"], document["pose"], []
    if datum is not None:
        datum = Datum(*numbers(Datum(**datum)))
        if abs(datum.latitude_deg) > 90:
            raise ValueError("no latitude")
    if given is not None:
        covariance = as_covariance("covariance", np.reshape(numbers(given["covariance"]), (3, 3)))
        place = [given[key] for key in ("x_m", "y_m", "yaw_rad")]
        pose = numbers([*place, *covariance.flat, given["z_m"], abs(given["z_variance"])])
    calibration = {
        name: (numbers(each["mean"]), numbers(each["sigma"], len(each["mean"])))
        for name, each in document["calibration"].items()
    }
    odom = Pose(*numbers(Pose(**document["odom"])))
    return Saved(datum, calibration, odom, tuple(pose), bool(given and given["set_by_hand"]))
