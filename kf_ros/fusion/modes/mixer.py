"""Mixes the modes between steps, and keeps the history that their odds and sizes depend on."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.core.modes import IGNORED
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls.inputs import Controls, Inputs
from kf_ros.fusion.modes.faults import FaultModes, Looseness
from kf_ros.fusion.modes.felt_slip import FeltSlip
from kf_ros.fusion.modes.pull import Pull, undone
from kf_ros.fusion.modes.traction import Traction
from kf_ros.fusion.status import Status
from kf_ros.fusion.system import Prediction, System
from kf_ros.sensors.fault import CALM_S, Fault, Situation

MIX_NS, CALM_MIX_NS = 190_000_000, 590_000_000  # after a surprise or in a fault, and otherwise
#: A wrong heading or unit looks like a lasting fault, until the robot has moved well for this long.
PROVEN_S, MOVING_MPS, DOUBT_NS = 15.0, 0.1, 3_000_000_000
SPEED_MEMORY_S, FAULT_MEMORY_S = 3.0, 30.0
OUTRUN_NS = 60_000_000_000  # for the odometer's own modes to find what is wrong with it
LEAPT_NS = 2_000_000_000
SOUND_NS = 20_000_000_000  # this long after calm, the track before a pull is no better than any
DISAGREE_NS = 10_000_000_000  # a wrong gain shows only in turns, so a misfit counts until the next


class Mixer:
    """It is copied with the filter."""

    def __init__(self, system: System, fault_modes: FaultModes, compared: set[int]) -> None:
        self._system, self._modes = system, fault_modes
        self._compared = compared  # the parts that hold two sources of a control together
        self._expects_odometer = any(each.counts for each in system.channels.values())
        self.loose: Looseness | None = None
        self.first_ns = self.mixed_ns = self.surprised_ns = 0
        self._blind_ns = NEVER  # when a control was last lost or suspect
        self.recent_speed_mps = self.proven_s = self._turned_rad = 0.0
        self._doubted_ns = self._troubled_ns = self._sound_ns = NEVER
        self._believed, self._believed_ns = 0, 0  # the leading mode, and since when
        self._last_trouble: Fault | None = None
        self._felt, self._traction = FeltSlip.of(system), Traction()
        self._lately = np.zeros(len(fault_modes.faults) + 1)  # by mode: how much it was believed
        self.outrun_ns = NEVER
        self.harmless: Sequence[int] = ()  # modes that are no fault for now
        self.pull: Pull | None = None

    def entering(
        self,
        bank: Sequence[Hypothesis],
        controls: Controls,
        inputs: Inputs,
        end_ns: int,
        status: Mapping[int, Status],
    ) -> Sequence[Hypothesis]:
        """The hypotheses as they enter the step that ends at `end_ns`."""
        table = self._modes
        if controls.suspects or inputs.lost:
            self._blind_ns, self._last_trouble = end_ns, None
        if not table.faults:
            return [h.symmetric() for h in bank]
        if felt := self._felt:
            self._traction = felt.after(self._traction, bank[0].x, controls, end_ns, status)
            bank = [felt.followed(h, self._traction) for h in bank]
        is_due = end_ns - self.mixed_ns > (CALM_MIX_NS if self._is_calm else MIX_NS)
        if is_due or self.loose is None or controls.suspects or self._traction.onset:
            bank = self.mixed(bank, controls, inputs, end_ns, status)
        if inputs.replaceable or table.straight:
            return [table.with_spares(h, inputs) for h in bank]
        return bank

    def follow(self, belief: Belief, h: Hypothesis, step: Prediction, dt_s: float) -> None:
        """Carry the pull over a step. A start, or a change of leader, is no pull."""
        if not (self._modes.undoing and len(belief.bank) == 1 and belief.placed):
            self.pull = None
        else:
            self.pull = (self.pull or Pull.none(h.x)).carried(self._system, h.x, step, dt_s)

    def mixed(
        self,
        bank: Sequence[Hypothesis],
        controls: Controls,
        inputs: Inputs,
        t_ns: int,
        status: Mapping[int, Status],
    ) -> Sequence[Hypothesis]:
        """With the faults that may have begun or ended by `t_ns`."""
        table, felt, traction = self._modes, self._felt, self._traction
        dt_s, self.mixed_ns = (t_ns - self.mixed_ns) * 1e-9, t_ns
        pulled = self._pulled(bank)
        situation = self._situation(bank, controls, inputs, dt_s, status, pulled)
        sizes, self.harmless = table.sizes(situation), table.harmless(situation)
        self.loose = table.looseness(sizes, controls)
        sizes[table.barred(situation)] = 0.0
        self._remember(bank[0].modes.shares, dt_s)
        chances = table.transitions(sizes, self._lately, controls, t_ns - self.first_ns, dt_s)
        for mode in table.undoing:
            if pulled is not None and chances.enter.item(mode):
                chances = undone(self._system, chances, mode, bank[0], pulled)
        own = (felt.chances(chances, h, traction, dt_s) if felt else chances for h in bank)
        fading = table.fading(situation, dt_s)
        return [table.mixed(h, each, inputs, fading) for h, each in zip(bank, own)]

    def _remember(self, shares: Array | None, dt_s: float) -> None:
        kept = math.exp(-dt_s / FAULT_MEMORY_S)
        self._lately = self._lately * kept
        if shares is not None:
            self._lately += shares * (1 - kept)
            self._lately[list(self.harmless)] = 0.0

    def _pulled(self, bank: Sequence[Hypothesis]) -> Array | None:
        """The pull, if it may have misled a sound estimate."""
        self._sound_ns = self.mixed_ns if self.is_sound else self._sound_ns
        if self.pull is None or len(bank) > 1:
            return None
        if bank[0].modes.chance(self._modes.of_returns) > 0.5:  # coming back is no pull
            self.pull = Pull.none(bank[0].x)
        is_sound = self.mixed_ns - self._sound_ns < SOUND_NS
        return self.pull.at(self._system, bank[0].x) if is_sound else None

    def is_well(self, h: Hypothesis) -> bool:
        return h.modes.chance([0, *self.harmless]) >= 1 - IGNORED

    @property
    def _is_calm(self) -> bool:
        return self.mixed_ns - self.surprised_ns >= CALM_MIX_NS

    def is_stale(self, fitted_ns: int) -> bool:
        """Whether a reading that fitted then has ruled out all that was entered at the last mix."""
        return self.is_sound and self._is_calm and self.mixed_ns <= fitted_ns

    @property
    def _calm_s(self) -> float:
        return (self.mixed_ns - max(self._troubled_ns, self._blind_ns, self.first_ns)) * 1e-9

    @property
    def is_proven(self) -> bool:
        return self.proven_s > PROVEN_S

    @property
    def is_sound(self) -> bool:
        return self._calm_s > CALM_S

    @property
    def is_strained(self) -> bool:
        """Whether the controls have never been seen right, and misfit as in a mirror image."""
        return not self.is_proven and self._believed in self._modes.of_mirrors

    @property
    def _is_shaken(self) -> bool:
        return self.is_proven and (self.mixed_ns - self._blind_ns) * 1e-9 < PROVEN_S

    def is_upset(self, controls: Controls) -> bool:
        """Whether a reading has just failed to fit, or a control to be usable."""
        since_ns = controls.t_ns - max(self.surprised_ns, self._blind_ns)
        return bool(controls.suspects) or since_ns < CALM_MIX_NS

    def doubts_heading(self) -> bool:
        """True now and then while a fault is believed that a wrong heading would look like."""
        if self.mixed_ns - self._doubted_ns < DOUBT_NS:
            return False
        if self._is_shaken:  # once the controls are back, or the long shots would go astray too
            doubts = bool(self._believed) and self._blind_ns < self.mixed_ns
        else:
            is_lasting = not self.is_proven and self.mixed_ns - self._believed_ns >= DOUBT_NS
            doubts = is_lasting and self._believed in self._modes.of_controls
        self._doubted_ns = self.mixed_ns if doubts else self._doubted_ns
        return doubts

    def _situation(
        self,
        bank: Sequence[Hypothesis],
        controls: Controls,
        inputs: Inputs,
        dt_s: float,
        status: Mapping[int, Status],
        pulled: Array | None,
    ) -> Situation:
        h, level = bank[0], self._system.model.position_indices[:2]
        _, _, velocity, rate = self._system.motion(h.x, inputs)
        speed_mps = math.hypot(*velocity)
        faded_mps = self.recent_speed_mps * math.exp(-dt_s / SPEED_MEMORY_S)
        self.recent_speed_mps = max(speed_mps, faded_mps)
        is_well = self.is_well(h)
        self._turned_rad += abs(rate[2]) * dt_s * (is_well and self.proven_s > 0)
        self.proven_s += dt_s * (is_well and speed_mps > MOVING_MPS)
        if h.modes.probabilities.item(self._believed) < 0.1:
            self._believed, self._believed_ns = int(h.modes.probabilities.argmax()), self.mixed_ns
        believed = self._modes.faults[self._believed - 1] if self._believed else None
        # A calibration that is being learnt has no words, and is no trouble.
        if believed and believed.words and self._believed not in self.harmless:
            self._troubled_ns, self._last_trouble = self.mixed_ns, believed
        return Situation(
            h.x,
            self.recent_speed_mps,
            {part: math.sqrt(each.noise.stated) for part, each in status.items()},
            {part: each.noise.trend for part, each in status.items()},
            believed,
            (self.mixed_ns - self._believed_ns) * 1e-9,
            self._calm_s,
            self._turned_rad,
            any(each.lineage != h.lineage for each in bank),
            bool(inputs.lost),
            self.is_proven,
            any(
                self.mixed_ns - status[part].misfit_ns < DISAGREE_NS
                for part in self._compared & status.keys()
            ),
            bool(controls.suspects),
            0.0 if pulled is None else math.hypot(*map(pulled.item, level)),
            self._is_shaken,
            self._expects_odometer and not controls.has_odometer,
            self.proven_s > 0,
            [part for part, each in status.items() if self.mixed_ns - each.leapt_ns < LEAPT_NS],
            inputs.replaceable,
            self.mixed_ns - self.outrun_ns < OUTRUN_NS,
            self._last_trouble,
        )
