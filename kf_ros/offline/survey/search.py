"""Finds the beacons with no first guess, by letting the fit grow along the drive."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.offline.survey.graph import CAUCHY_SIGMAS, HELD, Drive, Solution, robust_cost, solve

STRETCH = 40  # key poses that are reckoned ahead at a time
STARTS, FEWEST_RANGES, MOST_RANGES = 12, 10, 400
HEIGHT2_SIGMA_M2, LEAST_HEIGHT_M = 10.0, 0.1
#: Ranges' errors last, so they say less than their number suggests.
SIGMA_FACTOR = 3.0
DECISIVE_COST = 40.0  # by which another place must fit worse


class Found(NamedTuple):
    solution: Solution
    covariance: Array  # of all the beacons' rows
    calibration_sigmas: Array
    rival_gaps_m: Array  # how far off another place fits as well; 0 if none does


def _places(drive: Drive, now: Solution, beacon: int) -> tuple[Any, Array]:
    """With the track held: where the fit ends from each of a ring of starts, the best first."""
    heard = np.flatnonzero(drive.beacon == beacon)
    heard = heard[:: len(heard) // MOST_RANGES + 1]
    tags = now.tags_m(drive)[heard]
    ranges_m = (drive.range_m[heard] - now.calibration[3]) / (1 + now.calibration[2])
    height2 = max(np.nan_to_num(now.beacons[beacon, 2]), 0.0)
    places = tags.mean() + np.median(ranges_m) * np.exp(1j * np.arange(0.1, 6.28, 6.28 / STARTS))
    for k in range(40):
        rays = places[:, None] - tags
        distances_m = np.sqrt(abs(rays) ** 2 + height2 + 1e-9)
        misses = (distances_m - ranges_m) / now.range_sigma_m
        weights = 1 / (1 + (misses / CAUCHY_SIGMAS) ** 2 * min(k / 20, 1.0) ** 4)
        J = np.stack([rays.real, rays.imag], -1) / distances_m[..., None]
        JW = J.transpose(0, 2, 1) * weights[:, None]
        damping = 1e-3 * weights.sum(axis=1)[:, None, None] * np.eye(2)
        step = np.linalg.solve(JW @ J + damping, JW @ misses[..., None])[..., 0] * now.range_sigma_m
        places = places - (step[:, 0] + 1j * step[:, 1])
    costs = robust_cost(misses)
    return places[costs.argsort()], np.sort(costs)


def _replaced(drive: Drive, now: Solution) -> Solution:
    beacons = now.beacons.copy()
    for beacon in np.flatnonzero(np.bincount(drive.beacon) >= FEWEST_RANGES):
        best = _places(drive, now, int(beacon))[0][0]
        beacons[beacon] = best.real, best.imag, np.nan_to_num(beacons[beacon, 2])
    return now._replace(beacons=beacons)


def _reckoned(drive: Drive, start: Array, calibration: Array) -> Array:
    moves, turns = drive.steps(calibration)
    yaw = start[2] + np.concatenate([[0.0], turns.cumsum()])
    moved = np.concatenate([[0.0], (moves * np.exp(1j * (yaw[:-1] + turns / 2))).cumsum()])
    return np.column_stack([start[0] + moved.real, start[1] + moved.imag, yaw])


def _first_bend(drive: Drive) -> int:
    """The key poses until the track is wide enough to tell a beacon from its mirror image."""
    z, n = drive.place_m - drive.place_m[0], np.arange(1, len(drive.t_s) + 1)
    mean = z.cumsum() / n
    widths2 = (abs(z) ** 2).cumsum() / n - abs(mean) ** 2 - abs((z * z).cumsum() / n - mean**2)
    enough2 = min(widths2.max() / 4, (np.median(drive.range_m) / 4) ** 2)
    first_heard = drive.key[min(5 * FEWEST_RANGES, len(drive.key) - 1)]
    return int(min(max((widths2 >= enough2).argmax(), first_heard, STRETCH) + 1, len(z)))


def find_beacons(drive: Drive, heights2_m2: Array, progress: Callable[[float], None]) -> Found:
    """`heights2_m2` is NaN where a beacon's height is not known."""
    total, end, unknown = len(drive.t_s), _first_bend(drive), np.isnan(heights2_m2)
    heights = np.column_stack(
        [np.nan_to_num(heights2_m2), np.where(unknown, HEIGHT2_SIGMA_M2, HELD)]
    )
    poses = np.column_stack([drive.place_m.real, drive.place_m.imag, drive.yaw_rad])
    beacons = np.column_stack([np.full((len(heights), 2), np.nan), heights[:, 0]])
    now = Solution(poses[:end], beacons, np.zeros(4), 0.1 * float(np.median(drive.range_m)) + 0.01)
    while True:
        so_far = drive.part(0, end)
        now, information = solve(so_far, _replaced(so_far, now), heights)
        if end == total:
            break
        # The whole is solved again only when it has doubled, so time grows as the length does.
        stretches, goal = [now.poses], min(2 * end, total)
        while end < goal:
            ahead = drive.part(end - 1, end := min(end + STRETCH, goal))
            guess = now._replace(poses=_reckoned(ahead, stretches[-1][-1], now.calibration))
            stretches.append(solve(ahead, guess, heights, only_track=True)[0].poses[1:])
            progress(end / total)
        now = now._replace(poses=np.vstack(stretches))
    # A height that does not stand out is taken for none, as it trades against the ranges' offset.
    sigmas = np.sqrt(_covariances(now, information)[0].diagonal()[2::3])
    heights[unknown & ~(now.beacons[:, 2] > np.maximum(2 * sigmas, LEAST_HEIGHT_M**2)), 1] = HELD
    now, information = solve(drive, now, heights)
    covariance, sigmas = _covariances(now, information)
    if abs(now.calibration[3]) < 3 * sigmas[3]:  # it trades against how far out the beacons are
        now = solve(drive, now, heights, offset=False)[0]
    gaps_m = np.zeros(len(heights))
    for beacon in np.flatnonzero(~np.isnan(now.beacons[:, 0])):
        places, costs = _places(drive, now, int(beacon))
        gaps_m[beacon] = abs(places[costs < costs[0] + DECISIVE_COST] - places[0]).max()
    return Found(now, covariance, sigmas, gaps_m)


def _covariances(now: Solution, information: Any) -> tuple[Array, Array]:
    size, start = information.shape[0], now.poses.size
    columns = [information.solve(np.eye(1, size, k)[0])[start:].copy() for k in range(start, size)]
    covariance = np.array(columns) * SIGMA_FACTOR**2
    return covariance[:-4, :-4], np.sqrt(covariance.diagonal()[-4:])
