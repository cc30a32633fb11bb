"""What the output allows for and falls back on, gathered from the sensors of position."""

from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.controls.inputs import Controls
from kf_ros.fusion.modes.faults import FaultModes
from kf_ros.fusion.modes.mixer import Mixer
from kf_ros.fusion.output.fallback import Fallback, leading
from kf_ros.fusion.output.lateness import Lateness
from kf_ros.fusion.output.lead import Fusion
from kf_ros.fusion.output.offset import SharedOffset
from kf_ros.fusion.records import Arrival, Records
from kf_ros.fusion.status import Outcome, Status
from kf_ros.fusion.system import System


class Safeguards:
    """It is copied with the filter."""

    def __init__(self, system: System, modes: FaultModes) -> None:
        self._system, self._modes = system, modes
        self.offset, self.lateness = SharedOffset(), Lateness()
        self._fallbacks: dict[int, Fallback] = {}

    def fallback(self, records: Records, t_ns: int) -> Fallback | None:
        return leading(self._system, self._fallbacks, records.status, t_ns)

    def forget_fixes(self) -> None:
        self._fallbacks = {}

    def note_taken(self, arrival: Arrival, status: Status, leader: Hypothesis) -> None:
        is_stated = bool(arrival.heard.noise) or arrival.measurement.has_own_noise
        self.offset = self.offset.after(arrival.measurement, status, leader, is_stated)

    def note_judged(
        self, outcome: Outcome, status: Status, leader: Hypothesis, controls: Controls, mixer: Mixer
    ) -> None:
        system, part, stated = self._system, outcome.sample.part, status.noise.stated
        if system.delay_indices:
            self.lateness = self.lateness.after(system, self._modes, leader, mixer)
        if outcome.measurement.is_fix and system.may_fall_back:
            record = mixer.is_sound, mixer.is_proven, self.lateness.most_s
            fusion = Fusion(status.last_ns, leader, controls.now(), *record)
            old = self._fallbacks.get(part)
            new = (
                old.after(outcome, stated, fusion) if old else Fallback.of(system, outcome, stated)
            )
            self._fallbacks = self._fallbacks | {part: new}
