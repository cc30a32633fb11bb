"""Whether the robot may drive on the estimate."""

import math

from kf_ros.fusion.filter import Filter
from kf_ros.fusion.output.estimate import Estimate

SECOND = 1_000_000_000
#: For how long the sigmas must stay beyond their limits, or within them, for the answer to change.
BEYOND_NS, WITHIN_NS = SECOND, 2 * SECOND
SILENT_NS = 5 * SECOND  # for a model without controls


class Readiness:
    def __init__(self) -> None:
        self.localized = False
        self.lost = ""  # why the estimate is no longer to be trusted, once it has been
        self._was_localized = False
        self._changing_ns: int | None = None

    def look(
        self, current: Filter, estimate: Estimate | None, t_ns: int, is_absolute: bool
    ) -> None:
        dead = _dead(current, t_ns) if estimate else "there is no estimate"
        why = dead or (_too_vague(current, estimate) if estimate and is_absolute else "")
        if bool(why) == self.localized:
            self._changing_ns = t_ns if self._changing_ns is None else self._changing_ns
            wait_ns = (BEYOND_NS if why else WITHIN_NS) * (self._was_localized and not dead)
            if not 0 <= t_ns - self._changing_ns < wait_ns:
                self.localized, self._changing_ns = not why, None
        else:
            self._changing_ns = None
        self._was_localized |= self.localized
        if self.localized:
            self.lost = ""
        elif self._was_localized:
            self.lost = why or self.lost
        else:
            self.lost = dead if estimate and _all_silent(current, t_ns) else ""


def _all_silent(current: Filter, t_ns: int) -> bool:
    if any(each.expiry_ns >= t_ns for each in current.controls.integrals.values()):
        return False
    return all(t_ns - each.last_ns > SILENT_NS for each in current.records.status.values())


def _dead(current: Filter, t_ns: int) -> str:
    system, integrals = current.system, current.controls.integrals
    if not system.channels:
        return "every sensor is silent" * _all_silent(current, t_ns)
    silent = {
        system.channels[source.part].sensor
        for sources in system.sources
        if not any(s.part in integrals and integrals[s.part].expiry_ns >= t_ns for s in sources)
        for source in sources
    }
    return f"nothing comes from {' and '.join(sorted(silent))}" if silent else ""


def _too_vague(current: Filter, estimate: Estimate) -> str:
    config, ((xx, xy), (_, yy)) = current.system.config, estimate.covariance[:2, :2].tolist()
    sigmas = {
        "position": math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)),
        "yaw": math.sqrt(estimate.covariance.item(5, 5)),
    }
    for name, sigma in sigmas.items():
        if sigma > config[key := f"localized_{name}_sigma"]:
            return f"the {name}'s sigma is {sigma:.3g}, beyond {key} = {config[key]:g}"
    return ""
