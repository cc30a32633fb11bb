"""Finds up again, after a gyro has missed or made up a large roll or pitch.

The fault modes mend a small tilt. A large one is beyond their linearisation: gravity then carries
the estimate away, and passes for a bias. But few robots are pushed far from upright for long. So a
hypothesis is added in which the accelerometer points up, and the measurements judge it.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.belief import MOST_HYPOTHESES, Belief
from kf_ros.fusion.controls.inputs import Inputs
from kf_ros.fusion.modes.faults import FaultModes
from kf_ros.fusion.modes.mixer import MIX_NS
from kf_ros.fusion.system import System
from kf_ros.models.inertial import GRAVITY_MPS2
from kf_ros.sensors.control import Source

LEAN_RAD = 0.4  # of the force from the vertical, as in a hard turn
#: The odds at that lean. They rise as a normal distribution of leans falls.
LEAST_ODDS, MOST_ODDS = 1e-4, 100.0
LEVELLED_RAD = 0.15
#: The wrong tilt has acted since a measurement last fitted, within these bounds.
SHORTEST_RUNAWAY_S, LONGEST_RUNAWAY_S = 0.3, 1.0
ACROSS_SHARE = 0.2
#: A calibration gains this share of its prior's sigma, and is forgotten beyond so many.
CALIBRATION_SHARE, WILD_SIGMAS = 0.3, 3.0
#: A gyro that has never been seen right may read degrees: from this reading, and with this bias.
DEGREES_FROM, DEGREES_BIAS, DEGREES_ODDS = 2.0, 0.3, 0.1


class Upset(NamedTuple):
    """A moment at which the readings do not fit."""

    t_ns: int
    inputs: Inputs
    unaided_s: float
    is_proven: bool  # the controls have been seen to be right
    keep_trail: bool


def with_levelled(system: System, belief: Belief, modes: FaultModes, upset: Upset) -> Belief:
    """Add that hypothesis, if the leader leans and none has just been added."""
    leader = belief.bank[0]
    turn_rad = _to_upright(system, leader, upset.inputs)
    angle_rad = math.hypot(*turn_rad)
    if angle_rad < LEAN_RAD or any(upset.t_ns - h.levelled_ns < MIX_NS for h in belief.bank):
        return belief
    h = _levelled(system, leader, rot.quaternion_from_vector(turn_rad), upset)
    odds = min(LEAST_ODDS * math.exp(((angle_rad / LEAN_RAD) ** 2 - 1) / 2), MOST_ODDS)
    added = [h._replace(modes=modes.all_well(h.P), levelled_ns=upset.t_ns).weighed(odds)]
    gyro = [term for term in upset.inputs.terms if term.control > 2]
    if not upset.is_proven and math.hypot(*(term.reading for term in gyro)) > DEGREES_FROM:
        added.append(_in_degrees(added[0], [term.source for term in gyro], upset.keep_trail))
    bank = [*belief.bank[: MOST_HYPOTHESES - len(added)], *added]
    # They share their lineage's weight, or it would outgrow any rival without evidence.
    own = [h.log_weight for h in bank if h.lineage == leader.lineage]
    share = math.exp(np.logaddexp.reduce(own[: -len(added)]) - np.logaddexp.reduce(own))
    return belief._replace(
        bank=[h.weighed(share) if h.lineage == leader.lineage else h for h in bank]
    )


def without_levelled(belief: Belief) -> Belief:
    """With nothing to judge them, those that do not lead would only swell the covariance."""
    if len(belief.bank) == 1:
        return belief
    kept = [h for h in belief.bank if h.levelled_ns <= belief.bank[0].levelled_ns]
    return belief._replace(bank=kept)


def _to_upright(system: System, h: Hypothesis, inputs: Inputs) -> rot.Vector:
    """The least turn that makes the force point up. It is taken raw, as its bias may be wrong."""
    force = [0.0] * 3
    for control, weight, reading, source, _ in inputs.terms:
        if control < 3 and system.channels[source.part].settings["may_fail"]:
            force[control] += weight * reading
    if abs(math.hypot(*force) - GRAVITY_MPS2) > GRAVITY_MPS2 / 2:  # it is mostly not weight
        return 0.0, 0.0, 0.0
    attitude = rot.quaternion_from_vector(h.x[system.layout["attitude"]].tolist())
    east, north, up = rot.rotate(attitude, force)
    angle_rad, towards_rad = math.atan2(math.hypot(east, north), up), math.atan2(north, east)
    return angle_rad * math.sin(towards_rad), -angle_rad * math.cos(towards_rad), 0.0


def _levelled(system: System, h: Hypothesis, turn: rot.Quaternion, upset: Upset) -> Hypothesis:
    layout, span_s = system.layout, min(max(upset.unaided_s, SHORTEST_RUNAWAY_S), LONGEST_RUNAWAY_S)
    position, velocity, attitude = (layout[name] for name in ("position", "velocity", "attitude"))
    # It can only have run away along the force that it misread, so few other faults fit.
    up, runaway = (0.0, 0.0, GRAVITY_MPS2), np.zeros(len(h.x))
    runaway[velocity] = np.subtract(up, rot.rotate(rot.inverse(turn), up)) * span_s
    runaway[position] = runaway[velocity] * span_s / 2
    x, doubt = h.x + runaway / 2, np.zeros(len(h.x))
    for block in (position, velocity):
        doubt[block] = ACROSS_SHARE**2 * runaway[block].dot(runaway[block])
    upright = rot.multiply(turn, rot.quaternion_from_vector(x[attitude].tolist()))
    x[attitude], doubt[attitude] = rot.vector_from_quaternion(upright), LEVELLED_RAD**2
    x[system.transient] = 0.0

    F, (prior_x, prior_P) = np.eye(len(x)), system.prior()
    F[[*system.transient, *layout.indices("attitude")[:2]]] = 0.0
    own = (i for t in upset.inputs.terms for i in (t.source.bias_index, t.source.scale_index))
    for i in filter(None, (*own, *system.delay_indices)):
        doubt[i] = prior_P[i, i] * CALIBRATION_SHARE**2
        if not upset.is_proven or (x[i] - prior_x[i]) ** 2 > WILD_SIGMAS**2 * prior_P[i, i]:
            x[i], doubt[i], F[i] = prior_x[i], prior_P[i, i], 0.0
    return h.mapped(x, F, np.diag(doubt) + np.outer(runaway, runaway), upset.keep_trail)


def _in_degrees(h: Hypothesis, gyro: list[Source], keep_trail: bool) -> Hypothesis:
    """Such a gyro would upset each new hypothesis at once, and no mode can reach its gain."""
    x, F, doubt = h.x.copy(), np.eye(len(h.x)), np.zeros(len(h.x))
    gain = math.radians(1)
    for source in gyro:
        if scale := source.scale_index:
            x[scale], F[scale], doubt[scale] = 1 - gain, 0.0, (0.02 * gain) ** 2
        if bias := source.bias_index:
            doubt[bias] = DEGREES_BIAS**2
    return h.mapped(x, F, np.diag(doubt), keep_trail).weighed(DEGREES_ODDS)
