"""The sensors' faults as the modes of the filter. Mode 0 is "all is well"."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from kf_ros.core import modes
from kf_ros.core.arrays import Array
from kf_ros.core.bank import Hypothesis
from kf_ros.core.modes import Modes, Transitions
from kf_ros.fusion.controls.inputs import STALE_S, Controls, Inputs
from kf_ros.fusion.system import Prediction, System
from kf_ros.fusion.update import Concerned
from kf_ros.models.base import Motion
from kf_ros.sensors.control import FIRST_RATE_AXIS
from kf_ros.sensors.fault import Situation

SUSPECT_CHANCE = 0.5  # of entering a fault at once, when the signal itself shows it
PULSE_NS = 2_000_000_000
MOST_PRIOR = 0.8 * modes.IGNORED  # so that no number of sensors is doubted without a cause
#: Faults come in bursts, as in a street of walls or on a wet slope. One that has lately been
#: believed throughout has its odds multiplied by about this.
RELAPSE = 30.0


class Looseness(NamedTuple):
    """What the modes add to the process noise."""

    walk_variances: Array  # by mode and state, per second
    #: The modes concerned, and the white noise on each control.
    densities: list[tuple[slice, Array]]

    def added_to(self, step: Prediction, dt_s: float) -> Array:
        Q, B = np.empty((len(self.walk_variances), *step.Q.shape)), step.B
        Q[:] = step.Q
        modes.diagonals(Q)[:] += self.walk_variances * dt_s
        for concerned, densities in self.densities:
            Q[concerned, : len(B), : len(B)] += (B * (densities / dt_s)).dot(B.T)
        return Q


class Fading(NamedTuple):
    mode: int
    states: slice
    kept: float  # the share of them that is left since the last mix


class FaultModes:
    def __init__(self, system: System) -> None:
        self._system, self.faults = system, system.faults
        numbered, size = list(enumerate(self.faults, 1)), system.layout.size

        def by_state(values: Iterable[Mapping[int, float]]) -> Array:
            table = np.zeros((len(numbered) + 1, size))
            for row, given in zip(table[1:], values):
                row[list(given)] = list(given.values())
            return table

        self._starts = by_state({**each.jumps, **each.start_jumps} for each in self.faults) ** 2
        self._starts[:, system.transient] = 0.0
        self._walks = by_state(fault.walks for fault in self.faults) ** 2
        most = max((len(fault.jumps) for fault in self.faults), default=0)
        self._roots = np.zeros((len(numbered) + 1, size, most))
        for mode, fault in numbered:
            self._roots[mode, list(fault.jumps), range(len(fault.jumps))] = [*fault.jumps.values()]
        rates = np.array([(0.0, 1.0, 0.0, False), *(fault.rates for fault in self.faults)])
        self._leave, self._at_start = rates[:, 1] * (rates[:, 0] > 0), rates[:, 2]
        # Without data a mode settles at these odds, however long the intervals.
        self._odds = rates[:, 0] / rates[:, 1]
        self._pulsed = rates[:, 3]
        told = [None, *((f.sensor, f.words) if f.words else None for f in self.faults)]
        self._alike = np.array([[bool(a) and a == b for a in told] for b in told], float)
        self._renewal = np.array([1e9, *(1 / (fault.memory_s or 1e-9) for fault in self.faults)])
        self._fading = [(mode, f.fades, f.fade_s) for mode, f in numbered if f.fades]
        self._returning = [(mode, fault.returns) for mode, fault in numbered if fault.returns]
        self.of_returns = [mode for mode, _ in self._returning]
        self.undoing = [mode for mode, fault in numbered if fault.undoes_pull]
        self._hidden = [(mode, fault.hidden_in) for mode, fault in numbered if fault.hidden_in]
        self._gated = [(mode, fault.may_begin) for mode, fault in numbered if fault.may_begin]
        self._harmless = [(mode, f.is_harmless) for mode, f in numbered if f.is_harmless]
        self._of_channel = {
            f.channel: mode for mode, f in numbered if f.channel is not None and f.shows_in_signal
        }
        self._leaving_out = [(mode, f.channel) for mode, f in numbered if f.leaves_out]
        scales = {(s.part, s.scale_index) for each in system.sources for s in each if s.error_index}
        #: For each of those: the modes that let a scale of its channel loose, and that state.
        self._rescaling = {
            mode: [(m, i) for m, f in numbered for i in f.jumps if (part, i) in scales]
            for mode, part in self._leaving_out
        }
        self.straight = next((mode for mode, f in numbered if f.goes_straight), 0)
        self.of_controls = [mode for mode, f in numbered if f.noise or f.detail]
        drivers = {each.sensor for each in system.channels.values()}
        self.of_drivers = [mode for mode, f in numbered if f.sensor in drivers]  # calibrations too
        gains = {index for name in system.gains for index in system.layout.indices(name)}
        #: What a track that is mirrored passes for: a slip, or a control of the wrong sign.
        self.of_mirrors = [mode for mode, f in numbered if f.detail or gains & f.jumps.keys()]
        # With no measured speed, the estimate that a mode keeps can run away.
        kept = [(mode, f) for mode, f in numbered if f.memory_s and system.rests_on_imu]
        ending = [(mode, own) for mode, own in self._returning if mode not in self.undoing]
        self.concerned = {
            part: Concerned(
                {mode: f.is_neutral for mode, f in numbered if part in f.voids},
                [mode for mode, f in numbered if f.sensor == each.sensor],
                [mode for mode, f in kept if part not in f.voids],
                [mode for mode, own in ending if each.drift and each.drift.at == own],
            )
            for part, each in system.measurements.items()
        }

    def sizes(self, situation: Situation) -> Array:
        return np.array([0.0, *(fault.size(situation) for fault in self.faults)])[:, None]

    def barred(self, situation: Situation) -> list[int]:
        """The modes that may go on, but not begin."""
        return [mode for mode, may_begin in self._gated if not may_begin(situation)]

    def harmless(self, situation: Situation) -> list[int]:
        return [mode for mode, is_harmless in self._harmless if is_harmless(situation)]

    def start_variances(self, sizes: Array) -> Array:
        return self._starts * sizes**2

    def start(self, P: Array, sizes: Array) -> Modes:
        probabilities = self._at_start * min(1.0, MOST_PRIOR / (self._at_start.sum() + 1e-9))
        probabilities[0] = 1 - probabilities.sum()
        return Modes.start(P, self.start_variances(sizes), probabilities)

    def all_well(self, P: Array) -> Modes:
        return self.start(P, np.zeros((len(self.faults) + 1, 1)))

    def looseness(self, sizes: Array, controls: Controls) -> Looseness:
        densities = []
        for part, mode in self._of_channel.items():
            noise = self.faults[mode - 1].noise
            is_suspect = part in controls.suspects and mode != self.straight
            if is_suspect:  # a stale reading is as far off as the signal swings, vibration included
                swing = controls.integrals[part].signal.swing
                noise = {k: max(least, (swing[k] * STALE_S) ** 0.5) for k, least in noise.items()}
            axes = (
                [each.axis for each in chosen if each.part == part] for chosen in controls.chosen
            )
            by_control = [max([noise.get(k, 0.0) for k in own] or [0]) ** 2 for own in axes]
            if any(by_control):
                # What the signal itself shows is so in every mode.
                concerned = slice(None) if is_suspect else slice(mode, mode + 1)
                densities.append((concerned, np.array(by_control)))
        return Looseness(self._walks * sizes**2, densities)

    def transitions(
        self, sizes: Array, lately: Array, controls: Controls, end_ns: int, dt_s: float
    ) -> Transitions:
        """`lately` is the share of the recent past for which each mode was a believed fault."""
        leave = -np.expm1(self._leave * -dt_s)
        pulses = end_ns // PULSE_NS - (end_ns - round(dt_s * 1e9)) // PULSE_NS
        odds = self._odds * (sizes[:, 0] > 0) * (1 + RELAPSE * self._alike.dot(lately))
        odds *= MOST_PRIOR / max(sum(odds.tolist()), MOST_PRIOR)
        enter = leave * odds * (1 + self._pulsed * (pulses * PULSE_NS * 1e-9 / dt_s - 1))
        for part in controls.suspects:
            if (mode := self._of_channel.get(part)) and self.faults[mode - 1].jumps:
                enter *= 1 - SUSPECT_CHANCE
                enter[mode], sizes = SUSPECT_CHANCE, sizes.copy()
                sizes[mode] *= 2  # it has leapt further than any motion
        roots, most_new = self._roots * sizes[:, :, None], -np.expm1(self._renewal * -dt_s)
        return Transitions(enter, leave, roots, most_new, self._system.transient)

    def fading(self, situation: Situation, dt_s: float) -> list[Fading]:
        every = (Fading(m, own, math.exp(-dt_s / tau(situation))) for m, own, tau in self._fading)
        return [each for each in every if each.kept < 1]

    def mixed(
        self, h: Hypothesis, chances: Transitions, inputs: Inputs, fading: list[Fading]
    ) -> Hypothesis:
        enter, leave, roots, most_new, transient, shifts = chances  # _replace fills a free list
        if any(enter.item(mode) for mode, _ in self._hidden):
            roots = self._with_hidden_shifts(roots, self._system.motion(h.x, inputs))
        if h.modes.shares is not None and self._fading:
            # A mode's own estimate rests on the controls, so it is void once they are wrong.
            most_new = np.maximum(most_new, h.modes.shares[self.of_controls].sum() ** 4)
        chances = Transitions(enter, leave, roots, most_new, transient, shifts)
        mixed = modes.mix(h.modes, chances, h.x)
        for mode, own, kept in fading:
            modes.fade(mixed, mode, own, kept, h.x)
        for mode, own in self._returning:
            if sigma := roots.item(mode, own.start, 0):
                modes.fade(mixed, mode, own, 0.0, h.x)
                modes.diagonals(mixed.P)[mode, own] = sigma**2
        return self._with(h, mixed)

    def _with_hidden_shifts(self, roots: Array, motion: Motion) -> Array:
        """An error that was there all along has already moved the position."""
        roots, where = roots.copy(), self._system.model.position_indices
        for mode, hidden_in in self._hidden:
            jumps = self.faults[mode - 1].jumps
            for k, (state, shift) in enumerate(zip(jumps, hidden_in(motion))):
                sigma = roots.item(mode, state, k)
                for index, metres in zip(where, shift):
                    roots[mode, index, k] = sigma * metres
        return roots

    def with_spares(self, h: Hypothesis, inputs: Inputs) -> Hypothesis:
        """In the mode in which a source is wrong, its error is whatever its spare says."""
        offsets, state = h.modes.offsets.copy(), h.x.tolist()
        for part, mode in self._of_channel.items():
            for index, error in _replacing(inputs, part, state, by_peers=False):
                offsets[mode, index] = error
        for mode, left in (each for each in self._leaving_out if each[1] in inputs.replaceable):
            self._follow_scale(offsets, h.modes.probabilities, mode)
            own = (h.x + offsets[mode]).tolist()
            for index, error in _replacing(inputs, left, own, by_peers=True):
                offsets[mode, index] += error
        for _, _, reading, source, _ in inputs.terms if self.straight else ():
            if source.axis >= FIRST_RATE_AXIS and source.error_index is not None:
                offsets[self.straight, source.error_index] = -source.corrected(reading, state)
        return self._with(h, Modes(offsets, h.modes.P, h.modes.probabilities, h.modes.shares))

    def _follow_scale(self, offsets: Array, chances: Array, mode: int) -> None:
        """In place. On being left, this mode must not undo a new scale of what it leaves out."""
        for other, index in self._rescaling[mode]:
            if chances.item(other) > (1 - chances.item(mode)) / 2:
                offsets[mode, index] = offsets[other, index]

    def _with(self, h: Hypothesis, changed: Modes) -> Hypothesis:
        if h.modes.shares is None and changed.shares is None:  # then x has not moved
            return h.with_state(h.x, changed, h.trail)
        return h.centred(changed, self._system.model)


def _replacing(
    inputs: Inputs, part: int | None, state: list[float], by_peers: bool
) -> Iterator[tuple[int, float]]:
    """By error state: what to add, for this channel to say what its spare does, or those
    that it is averaged with."""
    for control, weight, reading, source, _ in inputs.terms:
        if source.part == part and source.error_index is not None:
            sources = inputs.terms if by_peers and weight < 1 else inputs.spares
            if others := [e for e in sources if e.control == control and e.source.part != part]:
                total = sum(e.weight * e.source.corrected(e.reading, state) for e in others)
                instead = total / sum(each.weight for each in others)
                yield source.error_index, instead - source.corrected(reading, state)
