"""Decides which stamps to believe, by comparing them with when their readings arrived."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from kf_ros.readings import Reading

SECOND = 1_000_000_000
MOST_AHEAD_NS = 2 * SECOND
WARN_AHEAD_NS = SECOND // 4
WARN_BEHIND_NS = SECOND // 4  # a control is sent as it is measured, so its lag is its clock's
WITNESS_NS = 2 * SECOND  # for how long all must disagree before time follows them
ANOTHER_CLOCK_NS = 3600 * SECOND  # later than any delay
GONE_NS = 60 * SECOND  # a sensor silent this long no longer stands against a jump of the others
COAST_NS = SECOND  # how far followed time runs on past the newest stamp
LATEST_NS = (2**31 - 10**6) * SECOND  # a stamp's seconds are 32 bits
STREAK = 3
MOST_HELD = 10_000

#: Takes a sensor, a kind of fault, a text, and whether a reading was dropped for it.
Complain = Callable[[str, str, str, bool], None]


class Lag(NamedTuple):
    """The least by which a sensor's stamps trailed their arrival: since, and before, a time."""

    since_ns: int
    least_ns: int
    settled_ns: int | None = None


class Timekeeper:
    """The driver's clock rules while any sensor agrees with it. When none does, as with a bag
    played without `use_sim_time`, time follows the stamps of one sensor instead."""

    def __init__(
        self,
        history_ns: int,
        offsets_ns: Mapping[str, int],
        complain: Complain,
        controls: Collection[str] = (),
        is_troubled: Callable[[], bool] = lambda: False,
    ) -> None:
        self._controls, self._is_troubled = controls, is_troubled
        self._shifts_ns: dict[str, int] = {}
        self._lags: dict[str, Lag] = {}
        self._history_ns, self._offsets_ns, self._complain = history_ns, offsets_ns, complain
        self.offset_ns = 0  # the readings' time minus the driver's
        self.followed: str | None = None
        self.jumped = False  # the driver clears it, and starts over
        self._on_time_ns: dict[str, int] = {}
        self._streaks: dict[str, int] = {}
        self._newest_ns = 0
        self._held: list[tuple[Reading, int]] = []

    def now_ns(self, clock_ns: int) -> int:
        """The readings' time. If it follows stamps, it stops when they do, as a paused bag's."""
        now_ns = clock_ns + self.offset_ns
        return min(now_ns, self._newest_ns + COAST_NS) if self.followed else now_ns

    def admit(
        self, reading: Reading, arrival_ns: int, waited_ns: int = 0, stamped: bool = True
    ) -> list[Reading]:
        """The readings to use now. This one arrived in the `waited_ns` before `arrival_ns`."""
        sensor, now_ns = reading.sensor, arrival_ns + self.offset_ns
        if not 0 < reading.t_ns < LATEST_NS:
            if stamped and self._streak(sensor) >= STREAK:
                text = "its stamps are zero or impossible, so arrival time is used; mend the driver"
                self._complain(sensor, "zero stamps", text, False)
            return [reading._replace(t_ns=now_ns)]
        if shift_ns := self._shifts_ns.get(sensor, 0):
            if reading.t_ns + shift_ns > now_ns + MOST_AHEAD_NS // 4:  # its clock has been set
                del self._shifts_ns[sensor]
            else:
                reading = reading._replace(t_ns=reading.t_ns + shift_ns)
        t_ns = reading.t_ns + self._offsets_ns[sensor]
        if self.followed and abs(t_ns - arrival_ns) < SECOND < abs(self.offset_ns) - SECOND:
            if sensor != self.followed:
                self._follow(None, 0)
                now_ns = arrival_ns
        lead_ns = t_ns - now_ns
        if lead_ns > MOST_AHEAD_NS or t_ns < self.now_ns(arrival_ns) - self._history_ns - waited_ns:
            return self._off_time(reading, arrival_ns, lead_ns)

        if self.followed:
            self._newest_ns = max(self._newest_ns, t_ns)
            if sensor == self.followed or arrival_ns - self._on_time_ns[self.followed] > WITNESS_NS:
                self.followed, self.offset_ns = sensor, t_ns - arrival_ns
        if lead_ns > WARN_AHEAD_NS and not self.followed:
            if self._streak(sensor) >= STREAK:
                self._complain(sensor, "clock", self._describe(sensor, lead_ns), False)
        elif self._streaks:
            self._streaks.pop(sensor, None)
        self._on_time_ns[sensor] = arrival_ns
        self._watch_lag(sensor, arrival_ns, now_ns - reading.t_ns)
        if self._held:
            held, self._held = self._held, []
            for early, then_ns in held:
                text = self._describe(early.sensor, early.t_ns - then_ns - self.offset_ns)
                self._complain(early.sensor, "clock", text, True)
        return [reading]

    def _watch_lag(self, sensor: str, arrival_ns: int, lag_ns: int) -> None:
        lag = self._lags.get(sensor) or Lag(arrival_ns, lag_ns)
        if arrival_ns - lag.since_ns < WITNESS_NS:
            if lag_ns <= lag.least_ns:
                self._lags[sensor] = Lag(lag.since_ns, lag_ns, lag.settled_ns)
            return
        self._lags[sensor] = Lag(arrival_ns, lag_ns, lag.least_ns)
        others = [each.settled_ns for each in self._lags.values() if each.settled_ns is not None]
        behind_ns = lag.least_ns - max(min(others), 0) - max(self._offsets_ns[sensor], 0)
        if sensor in self._controls and behind_ns > WARN_BEHIND_NS:
            # Readings that are merely slow to come fit the other sensors, and are left alone.
            if self._is_troubled() and not self._offsets_ns[sensor]:
                self._shifts_ns[sensor] = self._shifts_ns.get(sensor, 0) + behind_ns
                text = self._describe(sensor, -self._shifts_ns[sensor]) + "; it is added meanwhile"
            else:
                text = self._describe(sensor, -behind_ns)
            self._complain(sensor, "clock", text, False)

    def _streak(self, sensor: str) -> int:
        self._streaks[sensor] = self._streaks.get(sensor, 0) + 1
        return self._streaks[sensor]

    def _off_time(self, reading: Reading, arrival_ns: int, lead_ns: int) -> list[Reading]:
        sensor, lasting = reading.sensor, self._streak(reading.sensor) >= STREAK
        if self._is_outvoted(sensor, arrival_ns):
            restamp = lasting and not -ANOTHER_CLOCK_NS < lead_ns < 0
            text = self._describe(sensor, lead_ns) + ("; using arrival time" if restamp else "")
            self._complain(sensor, "clock", text, not restamp)
            t_ns = arrival_ns + self.offset_ns - self._offsets_ns[sensor]
            return [reading._replace(t_ns=t_ns)] if restamp else []

        self._held.append((reading, arrival_ns))
        sure = abs(lead_ns) > ANOTHER_CLOCK_NS and not self._on_time_ns
        sure |= arrival_ns - self._held[0][1] > WITNESS_NS
        if not ((lasting and sure) or len(self._held) >= MOST_HELD):
            return []
        self._follow(sensor, lead_ns + self.offset_ns)
        self._on_time_ns[sensor] = arrival_ns
        held, self._held, t_ns = self._held, [], arrival_ns + self.offset_ns
        self._newest_ns = t_ns
        ages_ns = (t_ns - early.t_ns - self._offsets_ns[early.sensor] for early, _ in held)
        return [
            early
            for (early, _), age in zip(held, ages_ns)
            if -MOST_AHEAD_NS <= age < ANOTHER_CLOCK_NS
        ]

    def _is_outvoted(self, sensor: str, arrival_ns: int) -> bool:
        """Whether others are on time. One that never was cannot take over when they fall silent."""
        if sensor not in self._on_time_ns:
            return bool(self._on_time_ns)
        return any(
            other not in self._streaks and arrival_ns - when_ns < GONE_NS
            for other, when_ns in self._on_time_ns.items()
        )

    def _follow(self, sensor: str | None, offset_ns: int) -> None:
        jump_ns = offset_ns - self.offset_ns
        self.jumped |= not 0 <= jump_ns < 60 * SECOND
        self.followed, self.offset_ns = sensor, offset_ns
        self._on_time_ns, self._streaks, self._lags = {}, {}, {}

    @staticmethod
    def _describe(sensor: str, lead_ns: int) -> str:
        side = "ahead of" if lead_ns > 0 else "behind"
        return (
            f"its stamps are {abs(lead_ns) / SECOND:.2f} s {side} the clock; synchronise the "
            f"clocks, or add {-lead_ns / SECOND:.2f} to sensors.{sensor}.time_offset"
        )
