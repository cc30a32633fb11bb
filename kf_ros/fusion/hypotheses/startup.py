"""Starting from ignorance: first readings set position and heading, or split the bank."""

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.core import kalman
from kf_ros.core.arrays import Array, identity
from kf_ros.core.bank import Hypothesis
from kf_ros.core.rotation import rpy_from_quaternion, wrap
from kf_ros.core.state import UNKNOWN_SIGMA
from kf_ros.fusion.belief import MOST_HYPOTHESES, Belief
from kf_ros.fusion.controls.inputs import Controls, Inputs
from kf_ros.fusion.modes.faults import FaultModes
from kf_ros.fusion.system import System
from kf_ros.fusion.update import Evidence
from kf_ros.models.base import YAW
from kf_ros.models.inertial import GRAVITY_MPS2
from kf_ros.models.position import point_position

CALM_MPS2, CALM_RADPS, LEVELLING_NS = 1.0, 0.1, 200_000_000
IN_FLIGHT_RAD = 0.35  # the force follows the thrust or the hand, and says little of the tilt
HEADINGS = 8
TURNS_RAD = [wrap(math.tau * k / HEADINGS) for k in range(HEADINGS)]  # the first is none
UNTOLD_NATS = 0.5  # odds of 1.6 between two headings are no evidence
WRONG_ZERO_ODDS = 1.5e-4  # small enough to leave the mean and the covariance as they are
WRONG_HEADING_ODDS = 0.02  # where it may have turned unseen
UNKNOWN_YAW_RAD = math.pi / math.sqrt(3)  # the sigma of an even spread round the circle
VAGUE_YAW_RAD = 1.5 * math.pi / HEADINGS  # plainly wider than each heading of a split
FREED_MPS, FREED_RAD = 1.0, 0.1


def can_level(system: System, controls: Controls) -> bool:
    """A strapdown takes its tilt from the first accelerations: from one, unless it shakes."""
    heard = [controls.integrals[s.part] for s in system.sources[0] if s.part in controls.integrals]
    force = [term.reading for term in controls.so_far(controls.t_ns).terms if term.control < 3]
    return _is_weight(force) or any(controls.t_ns - each.since_ns > LEVELLING_NS for each in heard)


def _is_at_rest(u: Array) -> bool:
    return _is_weight(u[:3].tolist()) and math.hypot(*u[3:]) < CALM_RADPS


def _is_weight(force_mps2: Sequence[float]) -> bool:
    return abs(math.hypot(*force_mps2) - GRAVITY_MPS2) < CALM_MPS2


def first_state(system: System, inputs: Inputs) -> tuple[Array, Array, bool, bool]:
    """x, P, and whether that is placed and oriented.

    With nothing to measure it against, position or heading starts at a certain zero.
    """
    model, initial = system.model, system.config.named["initial"]
    x, P = system.prior()
    locates = any(each.locates for each in system.measurements.values())
    placed, wide = not locates or "position" in initial, P.diagonal() >= UNKNOWN_SIGMA**2
    locates |= system.user_locates
    if not locates:
        read = {i for each in system.measurements.values() for i in each.reads}  # a depth
        P[[i for i in model.position_indices if wide[i] and i not in read]] = 0.0
    # A strapdown's attitude prior is about its tilt alone.
    oriented = model.yaw_index is None or "attitude" in initial
    if not oriented and ("yaw" not in model.layout or wide[model.yaw_index]):
        oriented = not locates and not any(each.orients for each in system.measurements.values())
        P[model.yaw_index, model.yaw_index] = 0.0 if oriented else UNKNOWN_YAW_RAD**2
    else:
        oriented = True
    u = system.calibrate(x, inputs)[0]
    x[: system.model_size] = model.start(x[: system.model_size], u)
    if model.is_strapdown and not (system.rides or "attitude" in initial or _is_at_rest(u)):
        tilt = model.layout.indices("attitude")[:2]
        P[tilt, tilt] = IN_FLIGHT_RAD**2
    return x, P, placed, oriented


def _turned(
    system: System, h: Hypothesis, angle_rad: float, arms: Sequence[int] = ()
) -> Hypothesis:
    """The body turned, but for the arms at these indices."""
    x, T = system.model.turn(h.x, angle_rad)
    c, s = math.cos(angle_rad), math.sin(angle_rad)
    for at in (slice(index, index + 2) for index in arms):
        T[at, at] = (c, s), (-s, c)
        x[at] = T[at, at].dot(x[at])
    return h.mapped(x, T, 0.0)


def split_heading(system: System, belief: Belief) -> Belief:
    yaw, size = system.model.yaw_index, system.layout.size
    assert yaw is not None
    narrow = kalman.replacement(size, [yaw], (math.pi / HEADINGS) ** 2)
    # Under an arbitrary heading, an arm was seen only as it lies in the map.
    arms = [] if belief.oriented else system.arm_indices
    turned = (_turned(system, h, angle, arms) for h in belief.bank for angle in TURNS_RAD)
    split = [h.mapped(h.x, *narrow).weighed(1 / HEADINGS) for h in turned]
    return Belief(split, belief.placed, True)


def _turned_anew(system: System, h: Hypothesis) -> Sequence[Hypothesis]:
    """Turned by each of TURNS_RAD."""
    if system.rides:  # its velocity was held to that heading, and so is in doubt too
        velocity, doubt = system.model.layout.indices("velocity")[:2], np.zeros(len(h.x))
        doubt[velocity] = (FREED_MPS + math.hypot(*h.x[velocity])) ** 2 / 4
        h = h.mapped(h.x, identity(len(doubt)), np.diag(doubt))
    return split_heading(system, Belief([h], True, True)).bank


def resplit_heading(system: System, belief: Belief) -> Belief:
    """Search again for a heading that has grown too vague to linearise, as after a gap."""
    h, yaw = belief.bank[0], system.model.yaw_index
    if yaw is None or len(belief.bank) > 1 or not belief.oriented:
        return belief
    if (variance := h.P.item(yaw, yaw)) < VAGUE_YAW_RAD**2:
        return belief
    turned = zip(_turned_anew(system, h), TURNS_RAD)
    return belief._replace(bank=[h.weighed(math.exp(-a * a / variance / 2)) for h, a in turned])


def doubt_heading(system: System, belief: Belief, fault_modes: FaultModes) -> Belief:
    """Add long shots in which all is well, but the leader faces another way."""
    if system.model.yaw_index is None:
        return belief
    h = belief.bank[0]
    x = system.model.retract(h.x, h.modes.offsets[0])
    P, where = h.modes.P[0].copy(), system.model.position_indices
    P[where, where] += h.modes.offsets[0, where].dot(h.modes.offsets[0, where])  # it has strayed
    well = h._replace(x=x, modes=fault_modes.all_well(P))
    turned = _turned_anew(system, well.weighed(WRONG_HEADING_ODDS))
    return belief._replace(bank=[*belief.bank, *turned[1:]][:MOST_HYPOTHESES])


def doubt_compass(system: System, belief: Belief) -> Belief:
    """Add long shots in which the compass counts from elsewhere, for the motion to judge."""
    assert system.compass is not None
    bias_index, bank = system.compass.bias_index, list(belief.bank)
    both = np.zeros(system.layout.size)
    both[system.model.yaw_index], both[bias_index] = 1.0, -1.0  # the compass sees only their sum
    spread = np.outer(both, both) * (math.pi / HEADINGS / 1.5) ** 2
    for h in belief.bank:
        for turn_rad in TURNS_RAD[1:]:
            x, T = system.model.turn(h.x, turn_rad)
            x[bias_index] -= turn_rad
            bank.append(h.mapped(x, T, spread).weighed(WRONG_ZERO_ODDS))
    return belief._replace(bank=bank[:MOST_HYPOTHESES])


def undoubt_compass(system: System, belief: Belief) -> Belief | None:
    """At a stop, the long shots can wait for the next start. None if the motion has judged any."""
    assert system.compass is not None
    biases = np.array([h.x[system.compass.bias_index] for h in belief.bank])
    zeros = np.round((biases - biases[0]) * HEADINGS / math.tau) % HEADINGS
    if len(set(zeros)) < HEADINGS:
        return None
    return belief._replace(bank=[h for h, zero in zip(belief.bank, zeros) if not zero])


def unsplit_heading(system: System, belief: Belief) -> Belief:
    """At a stop, headings that nothing has told apart can wait as one."""
    logs = [h.log_weight for h in belief.bank]
    untouched = len(logs) == HEADINGS and max(logs) - min(logs) < UNTOLD_NATS
    arms = [system.model.imu_arm_m, *(each.model.arm_m for each in system.measurements.values())]
    if not untouched or any(arm is not None for arm in arms):
        return belief
    return Belief(belief.bank[:1], belief.placed, False)


def set_along(
    system: System, h: Hypothesis, innovation: Array, H: Array, R: Array, unknown: Array
) -> Hypothesis:
    """Let a reading set what lies along the columns of `unknown`."""
    K = kalman.first_gain(H, unknown)
    x = system.model.retract(h.x, K @ innovation)
    return h.mapped(x, identity(len(x)) - K @ H, K @ R @ K.T)


def begin_with(system: System, belief: Belief, evidence: Evidence, inputs: Inputs) -> Belief:
    """Take the position or the heading from its first reading."""
    measurement, sample, bank = evidence.measurement, evidence.sample, []
    if measurement.locates and not belief.oriented:
        u = system.calibrate(belief.bank[0].x, inputs)[0]
        if measurement.model.arm_m is not None or system.model.needs_heading(u):
            belief = split_heading(system, belief)
    for h in belief.bank:
        seeds = measurement.seeds(system.view(h.x, h.P, inputs), sample, evidence.R)
        for seed in seeds:
            begun = h.mapped(seed.x, seed.F, seed.Q).weighed(1 / len(seeds))
            if seed.unknown is not None:
                view = system.view(begun.x, begun.P, inputs)
                R = evidence.R + measurement.unmodelled_variance(view, sample, evidence.is_lone)
                begun = set_along(
                    system, begun, *measurement.linearise(view, sample), R, seed.unknown
                )
            bank.append(begun)
    return Belief(
        bank, belief.placed or measurement.locates, belief.oriented or measurement.orients
    )


def doubt_calibration(system: System, belief: Belief, keep_trail: bool) -> Belief:
    """It was learnt from readings that have proved far worse than they were taken for."""
    prior = system.prior()[1].diagonal().copy()
    prior[: system.model_size] = 0.0

    def widened(h: Hypothesis) -> Hypothesis:
        Q = np.diag(np.maximum(prior - h.P.diagonal(), 0.0))
        return h.mapped(h.x, identity(len(prior)), Q, keep_trail)

    return belief.each(widened)


def forget_sensors(
    system: System, belief: Belief, fault_modes: FaultModes, keep_trail: bool
) -> Belief:
    """The leader, without the calibrations and faults that it learnt from wrong readings."""
    (x, P), own = system.prior(), slice(system.model_size)
    h, F = belief.bank[0], np.zeros_like(P)
    x[own], F[own, own], P[own] = h.x[own], identity(system.model_size), 0.0
    h = h.mapped(x, F, P, keep_trail)
    return belief._replace(bank=[h._replace(modes=fault_modes.all_well(h.P))])


def without_mount(system: System, belief: Belief, keep_trail: bool) -> Belief:
    """A free body has no axles for its IMU to be turned against."""
    F, Q = kalman.replacement(system.layout.size, system.model.layout.indices("mount"), 0.0)
    return belief.each(lambda h: h.mapped(F.dot(h.x), F, Q, keep_trail))


def forget_ride(
    system: System, belief: Belief, parked: Hypothesis | None, keep_trail: bool
) -> Belief:
    """It was wrongly held to move as a vehicle. The calibration goes back to what it was while
    `parked` before that, as all bodies stand alike, or else to the prior."""
    model, h, Q = system.model, belief.bank[0], system.prior()[1]
    where, own = model.position_indices, model.layout.indices
    velocity, attitude = own("velocity"), own("attitude")
    Q[where, where], Q[attitude, attitude] = h.P[where, where], FREED_RAD**2
    Q[velocity, velocity] = (FREED_MPS + 2 * np.linalg.norm(h.x[velocity])) ** 2
    calibration = [i for i in range(system.model_size, len(Q)) if Q[i, i]]
    F, _ = kalman.replacement(len(Q), calibration, 0.0)
    x, block = F.dot(h.x), np.ix_(calibration, calibration)
    if parked is not None:
        x[calibration] = parked.x[calibration]
        Q[block] = parked.P[block] + np.diag((h.x - x)[calibration] ** 2)  # it may have changed
    freed = Belief([h.mapped(x, F, Q, keep_trail)], belief.placed, True)
    unknown = any(each.locates for each in system.measurements.values()) and not any(
        each.orients for each in system.measurements.values()
    )
    return split_heading(system, freed) if unknown else freed


def forget_pose(system: System, belief: Belief) -> Belief:
    model, h = system.model, belief.bank[0]
    yaw = [] if model.yaw_index is None else [model.yaw_index]
    variances = [UNKNOWN_SIGMA**2] * len(model.position_indices) + [UNKNOWN_YAW_RAD**2] * len(yaw)
    F, Q = kalman.replacement(len(h.x), model.position_indices + yaw, np.diag(variances))
    return Belief([h.mapped(h.x, F, Q)], False, not yaw)


def set_pose(system: System, belief: Belief, pose: Sequence[float], inputs: Inputs) -> Belief:
    """Move to (x, y, yaw, their covariance, perhaps z and its variance). The rest is kept."""
    model, h = system.model, belief.bank[0]
    where, rows = model.position_indices[:2], [0, 1][: len(model.position_indices)]
    if model.yaw_index is not None:
        yaw_rad = rpy_from_quaternion(system.view(h.x, h.P, inputs).kinematics.orientation)[2]
        h = _turned(system, h, pose[2] - yaw_rad)
        where, rows = [*where, model.yaw_index], [*rows, 2]
    if (height := model.position_indices[2:]) and len(pose) > 12:
        x = h.x.copy()
        x[height] += pose[12] - system.view(x, h.P, inputs).kinematics.position_map_m[2]
        h = h.mapped(x, *kalman.replacement(len(x), height, pose[13]))
    view = system.view(h.x, h.P, inputs)
    position_m, H = point_position(view, system.base_arm_m(h.x), None)
    H = np.vstack([H[:2], view.J[YAW]])[rows]
    innovation = np.array([*np.subtract(pose[:2], position_m[:2]), 0.0])[rows]
    R = np.reshape(pose[3:12], (3, 3))[np.ix_(rows, rows)]
    return Belief(
        [set_along(system, h, innovation, H, R, identity(len(h.x))[:, where])], True, True
    )
