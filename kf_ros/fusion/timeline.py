"""Puts entries in time order, and rewinds the filter for those that come late."""

from bisect import bisect_left

from kf_ros.fusion.controls import Entry
from kf_ros.fusion.filter import Filter

MOST_ENTRIES = 100_000
CHECKPOINT_NS = 100_000_000
MOST_CHECKPOINTS = 200
_LONG_AGO = -(2**63)


class Timeline:
    def __init__(self, fresh: Filter, history_ns: int) -> None:
        self.filter, self.history_ns = fresh, history_ns
        self.horizon_ns = _LONG_AGO  # older entries can no longer be taken
        self._spacing_ns = min(
            history_ns // 4, 10 * CHECKPOINT_NS
        )  # until something comes late, they are only a cost
        self._entries: list[Entry] = []
        self._done = 0  # how many of the entries the filter has had
        self.done_ns = _LONG_AGO
        # The filter as it was once it had had every entry up to a time.
        self._checkpoints = [(_LONG_AGO, fresh.copy())]

    def add(self, entry: Entry) -> str:
        """Returns why the entry was not taken: "late", "duplicate", "overflow", or ""."""
        entries, t_ns = self._entries, entry[0]
        if t_ns < self.horizon_ns:
            return "late"
        if len(entries) >= MOST_ENTRIES:
            return "overflow"
        if not entries or entry > entries[-1]:
            entries.append(entry)
        else:
            index = bisect_left(entries, entry)
            if entries[index] == entry:
                return "duplicate"
            entries.insert(index, entry)
        if t_ns <= self.done_ns:
            self._rewind(t_ns)
        return ""

    def is_crowded(self) -> bool:
        return len(self._entries) > 0.9 * MOST_ENTRIES

    def shorten(self) -> bool:
        """Give up the older half of the checkpoints, if there are any to spare."""
        self.horizon_ns = max(
            self.horizon_ns, self._checkpoints[len(self._checkpoints) // 2][0] + 1
        )
        before = len(self._entries)
        self._forget()
        return len(self._entries) < before

    def __len__(self) -> int:
        return len(self._entries)

    def _rewind(self, t_ns: int) -> None:
        """Go back to before `t_ns`. The way forward again waits for the next `run`."""
        self._spacing_ns = max(CHECKPOINT_NS, self.history_ns // MOST_CHECKPOINTS)
        while self._checkpoints[-1][0] >= t_ns:
            self._checkpoints.pop()
        self.done_ns, checkpoint = self._checkpoints[-1]
        self.filter = checkpoint.copy()
        self._done = bisect_left(self._entries, (self.done_ns + 1,))

    def run(self, t_ns: int) -> Filter:
        """The filter after every entry up to `t_ns`, and none after it."""
        if t_ns < self.horizon_ns:
            raise ValueError("t_ns is further back than history_length")
        if t_ns < self.done_ns:
            self._rewind(t_ns + 1)
        self.horizon_ns = max(self.horizon_ns, t_ns - self.history_ns)
        entries, checkpoints, current = self._entries, self._checkpoints, self.filter
        end = bisect_left(entries, (t_ns + 1,), self._done)
        if end == self._done:
            return current
        done_ns, due_ns = self.done_ns, checkpoints[-1][0] + self._spacing_ns
        for entry in entries[self._done : end]:
            if entry[0] > done_ns >= due_ns:
                current.settle()
                checkpoints.append((done_ns, current.copy()))
                due_ns = done_ns + self._spacing_ns
            current.process(entry)
            done_ns = entry[0]
        current.settle()
        self._done, self.done_ns = end, done_ns
        self._forget()
        return current

    def _forget(self) -> None:
        checkpoints, stale = self._checkpoints, 0
        while stale + 1 < len(checkpoints) and checkpoints[stale + 1][0] < self.horizon_ns:
            stale += 1
        if stale:
            del checkpoints[:stale]
            count = bisect_left(self._entries, (checkpoints[0][0] + 1,))
            del self._entries[:count]
            self._done -= count
