"""Puts the found beacons into the map, and says what is undecided and what was given wrongly."""

import math
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.offline.survey.gathering import Beacon
from kf_ros.offline.survey.search import Found

SPEED_SCALE_SIGMA = 0.02  # with no fixes, the wheels are the only tape measure
LEAST_TOLERANCE_M, RIVAL_M = 0.2, 1.0
MOST_SCALE = 3 * SPEED_SCALE_SIGMA
MOST_PAIRS = 2000
MOST_NOISE_M = 5.0  # ten times that of the roughest radios seen


class Surveyed(NamedTuple):
    beacon: Beacon
    place_m: list[float]
    covariance: Array

    @property
    def sigma_m(self) -> float:
        return math.sqrt(np.linalg.eigvalsh(self.covariance)[-1])


class Verdict(NamedTuple):
    beacons: list[Surveyed]
    track_m: Any
    frame: str
    warnings: list[str]


def _alignment(found: Any, given: Any, tolerances_m: Array) -> tuple[complex, complex]:
    """The turn, with a little scale, and the shift that most of the given places agree on."""

    def fitted(chosen: Any) -> tuple[complex, complex]:
        a, b = found[chosen], given[chosen]
        best = ((b - b.mean()) * (a - a.mean()).conj()).sum() / (len(a) * a.var() + 1e-12) or 1.0
        turn = best / abs(best) * (1 + np.clip(abs(best) - 1, -MOST_SCALE, MOST_SCALE))
        return turn, b.mean() - turn * a.mean()

    def misses(fit: tuple[complex, complex]) -> Any:
        return abs(fit[0] * found + fit[1] - given) / tolerances_m

    pairs = islice(combinations(range(len(found)), min(len(found), 2)), MOST_PAIRS)
    best = min((fitted(list(p)) for p in pairs), key=lambda f: np.minimum(misses(f), 1).sum())
    return fitted(misses(best) < 1) if (misses(best) < 1).sum() > 1 else best


def _level_covariances(found: Found, places: Any, together: list[int]) -> Array:
    """By beacon, of x and y; without what those `together` share, which only moves the frame."""
    count = len(places)
    joint = found.covariance.reshape(count, 3, count, 3)[:, :2, :, :2].reshape(2 * count, -1)
    if len(together) > 2:
        moves = np.zeros((3, count), complex)
        moves[0, together], moves[1, together], moves[2, together] = 1, 1j, 1j * places[together]
        rigid = moves.view(float).T
        rest = np.eye(2 * count) - rigid @ np.linalg.pinv(rigid)
        joint = rest @ joint @ rest.T
    return np.array([joint[k : k + 2, k : k + 2] for k in range(0, 2 * count, 2)])


def judged(found: Found, beacons: list[Beacon], in_map: bool) -> Verdict:
    rows, warnings = found.solution.beacons, []
    if (noise_m := found.solution.range_sigma_m) > MOST_NOISE_M:
        warnings.append(f"the ranges miss any fit by {noise_m:.0f} m; they must be in metres")
    places, decided = rows[:, 0] + 1j * rows[:, 1], []
    for k, each in enumerate(beacons):
        if np.isnan(rows[k, 0]):
            warnings.append(f"{each.name}: too few ranges; drive nearer to it")
        elif found.rival_gaps_m[k] > RIVAL_M:
            warnings.append(
                f"{each.name}: undecided, as a mirror image {found.rival_gaps_m[k]:.1f} m away "
                "fits as well; drive a wide loop, not a straight line"
            )
        else:
            decided.append(k)
    covariances = _level_covariances(found, places, [] if in_map else decided)
    tolerances_m = LEAST_TOLERANCE_M + 3 * np.sqrt(np.trace(covariances, axis1=1, axis2=2) / 2)
    given = np.array([complex(*(each.given_m or (math.nan,) * 2)[:2]) for each in beacons])
    known, turn, shift = [k for k in decided if beacons[k].given_m], 1 + 0j, 0j
    frame = "the map" if in_map or known else "the robot's start, with x ahead"
    if known and not in_map:
        turn, shift = _alignment(places[known], given[known], tolerances_m[known])
    places = turn * places + shift
    wrong = [k for k in known if abs(places[k] - given[k]) > tolerances_m[k]]
    for k in wrong:
        twins = [j for j in wrong if abs(places[k] - given[j]) < tolerances_m[k]]
        cause = f"it has the place of {beacons[twins[0]].name}" if twins else "mistyped or moved"
        off_m = abs(places[k] - given[k])
        warnings.append(f"{beacons[k].name}: it is {off_m:.2f} m from its given place ({cause})")
    if not in_map and (len(known) == 1 or wrong and len(known) - len(wrong) <= len(wrong) + 1):
        warnings.append("too few given places agree to fix the map; measure more, or give none")
    if decided and not in_map and len(known) < 2:
        spread_m = SPEED_SCALE_SIGMA * abs(places - places[decided].mean())
        covariances += spread_m[:, None, None] ** 2 * np.eye(2)
    rotation = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    result = [
        Surveyed(each, each.given_m, np.zeros((2, 2)))
        for k, each in enumerate(beacons)
        if each.given_m and k not in decided
    ]
    for k in decided:
        each, found_m = beacons[k], [places[k].real, places[k].imag]
        up_m = each.given_m[2] if each.given_m else each.tag_m[2] + math.sqrt(max(rows[k, 2], 0))
        level_m = each.given_m[:2] if each.given_m and k not in wrong else np.round(found_m, 3)
        place_m = [*map(float, level_m), up_m if each.given_m else round(up_m, 2)]
        result.append(Surveyed(each, place_m, rotation @ covariances[k] @ rotation.T))
    if len(known) < len(decided):
        warnings.append(
            "a flat floor shows heights poorly, and not whether they are up or down: each is "
            "taken to be up, or else level with the tag; measure them, or drive close under each"
        )
    x_m, y_m, _ = found.solution.poses.T
    return Verdict(result, turn * (x_m + 1j * y_m) + shift, frame, warnings)
