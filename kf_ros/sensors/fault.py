"""A way in which a sensor can be wrong. Each becomes one mode of the filter."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array
from kf_ros.models.base import Motion

SHOWS_RAD = 200.0  # of turning, that show an arm as well as one reading shows a position
RTK_SIGMA_M = 0.02
CALM_S = 10.0  # with no trouble, after which the estimate is sound enough to judge a step by
#: A reflection belongs to a place. So below this speed it passes more slowly, and at rest only at
#: this share of its pace, as the satellites move.
PASSING_MPS, PACE_AT_REST = 1.0, 0.1


class Situation(NamedTuple):
    """What the size of a fault may depend on."""

    x: Array
    recent_speed_mps: float
    #: By part: the sigma that each measurement states, and how often its error keeps its direction.
    stated_sigmas: Mapping[int, float]
    trends: Mapping[int, float]
    #: The fault that is believed, and for how long it has been.
    believed: "Fault | None" = None
    believed_s: float = 0.0
    calm_s: float = 0.0  # since one with words was believed, or a control was lost or suspect
    turned_rad: float = 0.0  # while all was well
    is_disputed: bool = False  # a jump is held to be real beside being a fault
    is_blind: bool = False  # no sensor gives one of the controls
    is_proven: bool = False  # the robot has moved for a while with all well
    sources_disagree: bool = False  # two of one control have lately failed to fit each other
    is_suspect: bool = False  # a control's own signal looks wrong
    pulled_m: float = 0.0  # how far the readings have lately moved a sound estimate
    is_shaken: bool = False  # a proven control was lately lost or suspect
    lacks_speed: bool = False  # there are odometers, but none gives one
    has_moved: bool = False  # with all well, however briefly
    leapt: Collection[int] = ()  # parts whose readings have just changed faster than a robot
    replaceable: Collection[int] = ()  # channels for which another can now stand in
    is_outrun: bool = False  # the fixes have lately shown the odometer to be far wrong
    last_trouble: "Fault | None" = None  # the one that last ended the calm, if any did

    @property
    def trusts_speed(self) -> bool:
        return not (self.is_blind or self.is_outrun)


class Rates(NamedTuple):
    """How often a fault begins and ends, and how likely it is there from the start."""

    enter_per_s: float
    leave_per_s: float
    at_start: float = 0.0
    #: Entered only in pulses, so that each entry has time to learn before the next dilutes it.
    pulsed: bool = False


#: A calibration is seldom changed on the move, but is often wrong from the start. The new value
#: is kept on leaving, so the mode need last only as long as the evidence takes.
RECALIBRATION = Rates(1e-4, 0.05, 0.02, pulsed=True)


@dataclass(eq=False)
class Fault:
    """The mode is the same filter, with what is named here let loose."""

    sensor: str
    kind: str
    rates: Rates
    #: For people: what the sensor does, and what mends it. Empty if its calibration tells.
    words: str = ""
    detail: Callable[[Array, float], str] | None = None  # from the state and the forward speed
    #: By state index: the sigma added on entering, at the start if that differs, and per √s.
    jumps: Mapping[int, float] = field(default_factory=dict)
    start_jumps: Mapping[int, float] = field(default_factory=dict)
    walks: Mapping[int, float] = field(default_factory=dict)
    #: A factor on `jumps` and `walks`.
    size: Callable[[Situation], float] = lambda situation: 1.0
    #: For an error that was there all along: how far a unit of each jump had moved the position.
    hidden_in: Callable[[Motion], Sequence[Sequence[float]]] | None = None
    #: States that fade faster than usual, and the time constant of that.
    fades: slice | None = None
    fade_s: Callable[[Situation], float] = lambda situation: math.inf
    #: States that go back to zero, give or take their sigma in `jumps`.
    returns: slice | None = None
    #: The estimate goes back with them, by as far as the readings had pulled it.
    undoes_pull: bool = False
    #: It is over as soon as it is believed, and so is told at once.
    is_sudden: bool = False
    #: The mode keeps its own estimate for this long, however unlikely it is meanwhile.
    memory_s: float = 0.0
    #: The channel that is wrong, and the white noise on its axes, per √Hz.
    channel: int | None = None
    noise: Mapping[int, float] = field(default_factory=dict)
    #: It is the one fault of its channel that stands for a signal that looks wrong.
    shows_in_signal: bool = False
    #: The state that holds a slip which begins, grows and ends as an accelerometer feels it.
    felt_index: int | None = None
    #: The channel may report any turn, and has no spare. So the mode takes the turn to be none.
    goes_straight: bool = False
    #: Parts of measurements that say nothing in this mode.
    voids: set[int] = field(default_factory=set)
    #: Those are assumptions, so that they fit is no evidence against the mode either.
    is_neutral: bool = False
    #: The channel is held against no other, and is replaced by those that can stand in for it.
    leaves_out: bool = False
    #: While this is false the mode is not entered. Unlike a size of zero, it leaves the walks on.
    may_begin: Callable[[Situation], bool] | None = None
    #: While this is true it is no fault, and can win only by the estimate that it keeps.
    is_harmless: Callable[[Situation], bool] | None = None


def passing_pace(speed_mps: float) -> float:
    return PACE_AT_REST + (1 - PACE_AT_REST) * min(speed_mps / PASSING_MPS, 1.0)


def while_well(situation: Situation) -> float:
    """While a control is wrong, and just after, the motion shows no mounting or clock."""
    believed = situation.believed
    is_unsure = situation.is_disputed or situation.is_shaken or situation.lacks_speed
    return float(not is_unsure and (believed is None or believed.channel is None))


def shows_arms(situation: Situation) -> float:
    """A late clock can make two turn rates disagree, but no lever arm can."""
    return while_well(situation) * (not situation.sources_disagree)


def still_hidden(
    effect_m: float, witnesses: Sequence[int], situation: Situation, is_plain: bool = False
) -> float:
    """A set-up does not change, so only this share of a mistake can have escaped the turns so far.

    `effect_m` is how far the whole mistake would move the witnesses' readings in a turn. If it
    `is_plain`, it shows at least as well as with RTK.
    """
    stated_m = (situation.stated_sigmas.get(part, math.inf) for part in witnesses)
    sigma_m = min([RTK_SIGMA_M if is_plain else math.inf, *stated_m])
    return 1 / math.sqrt(1 + situation.turned_rad / SHOWS_RAD * (effect_m / sigma_m) ** 2)


def travel(motion: Motion) -> list[rot.Vector]:
    """How far a second of lateness leaves the estimate behind."""
    return [rot.rotate(motion[1], motion[2])]


def ahead(motion: Motion) -> list[Sequence[float]]:
    return list(rot.axes(motion[1])[:2])


def behind(motion: Motion) -> list[list[float]]:
    """How far base_link is from the estimate, for an arm of a metre ahead, and to the left."""
    return [[-part for part in axis] for axis in ahead(motion)]
