"""The robust least squares of a track, its beacons and their calibration.

Plane vectors are complex numbers, so that a turn is a product.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kf_ros.core.arrays import Array

#: The sigmas of the turn rate's bias and scale, and of the ranges' scale and offset.
CALIBRATION_SIGMAS = np.array([0.02, 0.1, 0.1, 0.3])
SLIP, TURN_SLIP = 0.02, 0.02  # per √m, and per √rad turned
CAUCHY_SIGMAS = 2.4
HELD = 1e-4  # the sigma of what is not to move
MOST_STEPS = 25


class Drive(NamedTuple):
    """Key poses by the robot's own reckoning, and the ranges that follow each."""

    t_s: Array
    place_m: Any
    yaw_rad: Array
    place_sigma_m: Array  # infinite unless fixes or poses put it in the map
    key: Any  # by range, in time order: its key pose
    arm_m: Any  # the tag, seen from that pose
    beacon: Any
    range_m: Array

    def part(self, start: int, end: int) -> "Drive":
        keys, heard = slice(start, end), slice(*np.searchsorted(self.key, (start, end)))
        return Drive(
            self.t_s[keys], self.place_m[keys], self.yaw_rad[keys], self.place_sigma_m[keys],
            self.key[heard] - start, self.arm_m[heard], self.beacon[heard], self.range_m[heard],
        )  # fmt: skip

    def steps(self, calibration: Array) -> tuple[Any, Array]:
        """Each move in the frame halfway through its turn, and the corrected turn."""
        turns = np.diff(self.yaw_rad)
        moves = np.diff(self.place_m) * np.exp(-1j * (self.yaw_rad[:-1] + turns / 2))
        return moves, turns * (1 + calibration[1]) + calibration[0] * np.diff(self.t_s)


class Solution(NamedTuple):
    poses: Array  # rows of x, y, yaw
    beacons: Array  # rows of x, y and the square of the height over the tag; NaN if not placed
    calibration: Array
    range_sigma_m: float

    def tags_m(self, drive: Drive) -> Any:
        x, y, yaw = self.poses[drive.key].T
        return x + 1j * y + np.exp(1j * yaw) * drive.arm_m


def robust_cost(misses: Array) -> Any:
    return CAUCHY_SIGMAS**2 * np.log1p((misses / CAUCHY_SIGMAS) ** 2).sum(axis=-1)


class _Rows:
    def __init__(self) -> None:
        self.misses: list[Array] = []
        self._entries: list[tuple[Any, ...]] = []

    def add(self, misses: Array, sigmas: Any, *slopes: tuple[Any, Any]) -> None:
        rows = sum(map(len, self.misses)) + np.arange(len(misses))
        self.misses.append(misses / sigmas)
        for columns, slope in slopes:
            self._entries.append(tuple(np.broadcast_arrays(rows, columns, slope / sigmas)))

    def jacobian(self, width: int) -> Any:
        rows, columns, values = map(np.concatenate, zip(*self._entries))
        return sparse.csr_matrix((values, (rows, columns)), (sum(map(len, self.misses)), width))


def _linearised(drive: Drive, now: Solution, prior: Array, sigmas: Array) -> tuple[_Rows, Array]:
    """The weighted rows, and the ranges' misses in metres."""
    rows, (x, y, yaw), count = _Rows(), now.poses.T, len(now.poses)
    at, last = 3 * np.arange(count), 3 * (count + len(now.beacons))
    moves, turns = drive.steps(now.calibration)
    dt_s, a, b = np.diff(drive.t_s), at[:-1], at[1:]
    moved = moves * np.exp(1j * (yaw[:-1] + yaw[1:]) / 2)
    miss, slip_m = np.diff(x + 1j * y) - moved, SLIP * np.sqrt(abs(moves) + 0.01 * dt_s)
    for axis, part in enumerate((np.real, np.imag)):
        by_yaw = part(-0.5j * moved)
        rows.add(
            part(miss), slip_m, (a + axis, -1), (b + axis, 1), (a + 2, by_yaw), (b + 2, by_yaw)
        )
        fixed = np.isfinite(drive.place_sigma_m)
        off_m = now.poses[:, axis] - part(drive.place_m)
        rows.add(off_m[fixed], drive.place_sigma_m[fixed], (at[fixed] + axis, 1))
    slip_rad = TURN_SLIP * np.sqrt(abs(turns) + 0.05 * abs(moves) + 0.01 * dt_s)
    by_calibration = (last, -dt_s), (last + 1, -np.diff(drive.yaw_rad))
    rows.add(np.diff(yaw) - turns, slip_rad, (a + 2, -1), (b + 2, 1), *by_calibration)

    used = ~np.isnan(now.beacons[drive.beacon, 0])
    key, beacon = drive.key[used], drive.beacon[used]
    (bx, by, height2), (scale, offset_m) = now.beacons[beacon].T, now.calibration[2:]
    ray = now.tags_m(drive)[used] - (bx + 1j * by)
    distance_m = np.sqrt(np.maximum(abs(ray) ** 2 + height2, 1e-4))
    misses_m = (1 + scale) * distance_m + offset_m - drive.range_m[used]
    along, k, j = (1 + scale) * ray / distance_m, 3 * key, 3 * (count + beacon)
    by_yaw = (along.conj() * 1j * np.exp(1j * yaw[key]) * drive.arm_m[used]).real
    rows.add(
        misses_m, np.hypot(now.range_sigma_m, misses_m / CAUCHY_SIGMAS),
        (k, along.real), (k + 1, along.imag), (k + 2, by_yaw),
        (j, -along.real), (j + 1, -along.imag), (j + 2, (1 + scale) / (2 * distance_m)),
        (last + 2, distance_m), (last + 3, 1),
    )  # fmt: skip
    rows.add(np.nan_to_num(_flat(now) - prior), sigmas, (np.arange(len(prior)), 1))
    return rows, misses_m


def _flat(solution: Solution) -> Array:
    return np.concatenate([each.ravel() for each in solution[:3]])


def solve(
    drive: Drive, guess: Solution, heights: Array, only_track: bool = False, offset: bool = True
) -> tuple[Solution, Any]:
    """Gauss-Newton with Cauchy weights. Also gives the factorised information matrix.

    `heights` has each squared height's prior mean and sigma.
    """
    count, now = 3 * len(guess.poses), guess
    prior, sigmas = _flat(guess), np.full(len(_flat(guess)), 1e3)
    if only_track or not np.isfinite(drive.place_sigma_m).any():
        sigmas[:3] = HELD
    if only_track:
        sigmas[count:] = HELD
    else:
        prior[count + 2 : -4 : 3], sigmas[count + 2 : -4 : 3] = heights.T
        prior[-4:], sigmas[-4:] = 0.0, CALIBRATION_SIGMAS
        sigmas[-1] = sigmas[-1] if offset else HELD
    for _ in range(MOST_STEPS):
        rows, misses_m = _linearised(drive, now, prior, sigmas)
        J = rows.jacobian(len(prior))
        # In this order, the track first, the factors stay as sparse as the chain.
        information = splu((J.T @ J).tocsc(), "NATURAL", 0.0, options={"SymmetricMode": True})
        step = information.solve(-J.T @ np.concatenate(rows.misses))
        step /= max(1.0, 2 * abs(step[2:count:3]).max())  # no turn beyond half a radian at once
        x, sigma_m = _flat(now) + step, now.range_sigma_m
        below = count + 2 + 3 * np.flatnonzero(x[count + 2 : -4 : 3] < -HELD)
        x[below], prior[below], sigmas[below] = 0.0, 0.0, HELD  # no square is negative
        if len(misses_m) and not only_track:
            sigma_m = max(1.5 * float(np.median(abs(misses_m))), 0.7 * sigma_m, 0.01)
        now = Solution(x[:count].reshape(-1, 3), x[count:-4].reshape(-1, 3), x[-4:], sigma_m)
        if abs(step).max() < (0.1 if only_track else 0.02) * sigma_m:
            break
    return now, information
