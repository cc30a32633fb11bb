"""Starting from ignorance: first readings set position and heading, or split the bank."""

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.core import kalman
from kf_ros.core.arrays import Array, identity
from kf_ros.core.bank import Hypothesis
from kf_ros.core.rotation import rpy_from_quaternion, wrap
from kf_ros.core.state import UNKNOWN_SIGMA
from kf_ros.fusion.aid import Aid
from kf_ros.fusion.belief import MOST_HYPOTHESES, Belief
from kf_ros.fusion.controls import Entry, Inputs
from kf_ros.fusion.system import Processes, System
from kf_ros.models.base import POSITION, YAW
from kf_ros.models.position import point_position
from kf_ros.models.range import Range

HEADINGS = 8
BEARINGS = 16
ZEROS = 4  # a compass may count from any of about these directions
WRONG_ZERO_ODDS = 3e-4  # small enough to leave the mean and the covariance as they are
UNKNOWN_YAW_RAD = math.pi / math.sqrt(3)  # the sigma of an even spread round the circle
CARRIED_MPS, CARRIED_RAD = 5.0, 0.05
START_HEIGHT_M = 0.3  # a 3-D robot among beacons starts about on the floor


def first_belief(system: System, inputs: Inputs) -> Belief:
    """With nothing to measure it against, position or heading starts at a certain zero."""
    model, initial = system.model, system.config.named["initial"]
    x, P = system.prior()
    roles = {aid.role for aid in system.aids.values()}
    locates = bool(roles & {"position", "range"})
    placed, wide = not locates or "position" in initial, P.diagonal() >= UNKNOWN_SIGMA**2
    locates |= system.user_locates
    if not locates:
        P[[i for i in model.position_indices if wide[i]]] = 0.0
    # A strapdown's attitude prior is about its tilt alone.
    oriented = model.yaw_index is None or "attitude" in initial
    if not oriented and ("yaw" not in model.layout or wide[model.yaw_index]):
        oriented = not locates and "heading" not in roles
        P[model.yaw_index, model.yaw_index] = 0.0 if oriented else UNKNOWN_YAW_RAD**2
    else:
        oriented = True
    x[: system.model_size] = model.start(x[: system.model_size], system.calibrate(x, inputs)[0])
    return Belief([Hypothesis(x, P)], placed, oriented)


def _with_sigma(P: Array, indices: Sequence[int], covariance: Array | float) -> Array:
    P, where = P.copy(), list(indices)
    P[where] = P[:, where] = 0.0
    P[np.ix_(where, where)] = covariance
    return P


def split_heading(system: System, belief: Belief) -> Belief:
    model, split = system.model, []
    assert model.yaw_index is not None
    for x, P, log_weight, trail in belief.bank:
        for k in range(HEADINGS):
            turned, P_turned = model.turn(x, P, math.tau * k / HEADINGS)
            P_turned = _with_sigma(P_turned, [model.yaw_index], (math.pi / HEADINGS) ** 2)
            split.append(Hypothesis(turned, P_turned, log_weight - math.log(HEADINGS), trail))
    return Belief(split, belief.placed, True)


def doubt_compass(system: System, belief: Belief) -> Belief:
    """Add long shots in which the compass counts from elsewhere, for the motion to judge."""
    assert system.compass is not None
    model, bias_index, bank = system.model, system.compass.bias_index, list(belief.bank)
    both = np.zeros(system.layout.size)
    both[model.yaw_index], both[bias_index] = 1.0, -1.0  # the compass sees only their sum
    spread = np.outer(both, both) * (math.pi / ZEROS / 1.5) ** 2
    for x, P, log_weight, trail in belief.bank:
        for k in range(1, ZEROS):
            turn_rad = wrap(math.tau * k / ZEROS)
            turned, P_turned = model.turn(x, P, turn_rad)
            turned[bias_index] -= turn_rad
            odds = log_weight + math.log(WRONG_ZERO_ODDS)
            bank.append(Hypothesis(turned, P_turned + spread, odds, trail))
    return belief._replace(bank=bank[:MOST_HYPOTHESES])


def unsplit_heading(system: System, belief: Belief) -> Belief:
    """At a stop, headings that nothing has told apart can wait as one."""
    untouched = len({h.log_weight for h in belief.bank}) == 1 and len(belief.bank) == HEADINGS
    if not untouched or any(aid.model.arm_m is not None for aid in system.aids.values()):
        return belief
    if getattr(system.model, "imu_arm_m", None) is not None:
        return belief
    return Belief(belief.bank[:1], belief.placed, False)


def _set_by(
    system: System, h: Hypothesis, aid: Aid, entry: Entry, R: Array, inputs: Inputs, unknown: Array
) -> Hypothesis:
    view = system.view(h.x, h.P, inputs)
    innovation, H = aid.linearise(view, entry)
    R = R + aid.model.curvature_variance(view, entry[2])
    K = kalman.first_gain(H, unknown)
    return h._replace(x=system.model.retract(h.x, K @ innovation), P=kalman.joseph(h.P, K, H, R))


def orient(
    system: System, belief: Belief, aid: Aid, entry: Entry, R: Array, inputs: Inputs
) -> Belief:
    """Take the heading from the first compass reading."""
    unknown, oriented = identity(system.layout.size)[:, list(aid.reads)], []
    for h in belief.bank:
        innovation, _ = aid.linearise(system.view(h.x, h.P, inputs), entry)
        x, P = system.model.turn(h.x, h.P, innovation[0])
        oriented.append(_set_by(system, h._replace(x=x, P=P), aid, entry, R, inputs, unknown))
    return Belief(oriented, belief.placed, True)


def place(
    system: System, belief: Belief, aid: Aid, entry: Entry, R: Array, inputs: Inputs
) -> Belief:
    """Take the position from the first fix, or spread it on a ring round the first beacon."""
    h = belief.bank[0]
    turns_with_heading = aid.model.arm_m is not None or system.model.needs_heading(
        system.calibrate(h.x, inputs)[0]
    )
    if not belief.oriented and turns_with_heading:
        belief = split_heading(system, belief)
    if isinstance(aid.model, Range):
        placed = [each for h in belief.bank for each in _ring(system, h, aid, entry, R, inputs)]
    else:
        unknown = identity(system.layout.size)[:, list(aid.reads)]
        placed = [_set_by(system, h, aid, entry, R, inputs, unknown) for h in belief.bank]
    return Belief(placed, True, belief.oriented)


def _ring(
    system: System, h: Hypothesis, aid: Aid, entry: Entry, R: Array, inputs: Inputs
) -> list[Hypothesis]:
    assert isinstance(aid.model, Range)
    where, height = system.model.position_indices[:2], system.model.position_indices[2:]
    P = _with_sigma(h.P, height, START_HEIGHT_M**2)
    x = h.x.copy()
    x[height] -= system.view(x, P, inputs).kinematics.position_map_m[2]
    tag, _ = point_position(system.view(x, P, inputs), aid.model.arm_m, None)
    to_beacon = aid.model.beacons_map_m[entry[2]] - tag
    x[where] += to_beacon[: len(where)]
    range_m, sigma_m = entry[3][0], math.sqrt(R[0, 0])
    radius_m = math.sqrt(max(range_m**2 - sum(to_beacon[len(where) :] ** 2), 0.0))
    # Under or on the beacon the ring is a blob, as wide as the range's noise can hide.
    blob_m2 = radius_m**2 + sigma_m * (2 * range_m + sigma_m)
    if radius_m**2 < blob_m2 / 2:
        return [h._replace(x=x, P=_with_sigma(P, where, blob_m2 * identity(len(where))))]

    count, ring = BEARINGS if len(where) == 2 else 2, []
    for k in range(count):
        outward = np.array([math.cos(math.tau * k / count), math.sin(math.tau * k / count)])
        outward, unknown = outward[: len(where)], np.zeros((len(x), 1))
        unknown[where, 0] = outward
        along = (identity(len(where)) - np.outer(outward, outward)) * (
            radius_m * math.pi / count
        ) ** 2
        seed = Hypothesis(
            x + unknown[:, 0] * radius_m,
            _with_sigma(P, where, along),
            h.log_weight - math.log(count),
            h.trail,
        )
        ring.append(_set_by(system, seed, aid, entry, R, inputs, unknown))
    return ring


def lost(
    system: System, belief: Belief, inputs: Inputs, processes: Processes, keep: bool, proven: bool
) -> Belief:
    """The leader was carried off, and perhaps turned. Unless its calibration is `proven`, it may
    also have gone wrong, and the turned hypotheses start afresh."""
    model, doubt = system.model, np.zeros(system.layout.size)
    doubt[model.layout.indices("velocity")] = CARRIED_MPS**2
    doubt[model.layout.indices("attitude")] = CARRIED_RAD**2
    doubt[model.position_indices] = UNKNOWN_SIGMA**2
    leader = Belief([belief.bank[0]._replace(log_weight=0.0)], False, belief.oriented)
    carried = leader.widened(np.diag(doubt), keep)
    if model.yaw_index is None or not belief.oriented:
        return carried
    if proven:
        doubt[model.yaw_index] = UNKNOWN_YAW_RAD**2
        turned = split_heading(system, leader.widened(np.diag(doubt), keep))
        return carried._replace(bank=[*carried.bank, *turned.bank])
    x, P = first_belief(system, inputs).bank[0][:2]
    x[model.position_indices] = leader.bank[0].x[model.position_indices]
    doubt[list(processes)] = [steady for _, steady in processes.values()]
    P = np.diag(np.maximum(P.diagonal(), doubt))
    afresh = split_heading(system, leader.moved(lambda _: (x, np.zeros_like(P), P), keep))
    return carried._replace(bank=[*carried.bank, *afresh.bank])


def set_pose(system: System, belief: Belief, pose: Sequence[float], inputs: Inputs) -> Belief:
    """Move to (x, y, yaw, then their 3 × 3 covariance). Calibration and height are kept."""
    model, (x, P, _, trail) = system.model, belief.bank[0]
    where, rows = model.position_indices[:2], [0, 1][: len(model.position_indices)]
    if model.yaw_index is not None:
        yaw_rad = rpy_from_quaternion(system.view(x, P, inputs).kinematics.orientation)[2]
        x, P = model.turn(x, P, pose[2] - yaw_rad)
        where, rows = [*where, model.yaw_index], [*rows, 2]
    view = system.view(x, P, inputs)
    H = view.J[[POSITION.start, POSITION.start + 1, YAW]][rows]
    innovation = np.array([*np.subtract(pose[:2], view.kinematics.position_map_m[:2]), 0.0])[rows]
    K = kalman.first_gain(H, identity(len(x))[:, where])
    R = np.reshape(pose[3:], (3, 3))[np.ix_(rows, rows)]
    moved = Hypothesis(model.retract(x, K @ innovation), kalman.joseph(P, K, H, R), 0.0, trail)
    return Belief([moved], True, True)
