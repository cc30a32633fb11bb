"""Puts samples in time order, and rewinds the filter for those that come late."""

from bisect import bisect_left

from kf_ros.fusion.filter import Filter
from kf_ros.sensors.control import Sample

MOST_SAMPLES = 100_000
#: Checkpoints are only a cost until something comes late. Then most of it is barely late.
RARE_NS, RECENT_NS = 1_000_000_000, 9_000_000
_LONG_AGO = -(2**63)


class Timeline:
    def __init__(self, fresh: Filter, history_ns: int) -> None:
        self.filter, self.history_ns = fresh, history_ns
        self.horizon_ns = _LONG_AGO  # older samples can no longer be taken
        self._spacing_ns = min(history_ns // 4, RARE_NS)
        self._samples: list[Sample] = []
        self._done = 0  # how many of the samples the filter has had
        self.done_ns = _LONG_AGO
        # The filter as it was once it had had every sample up to a time.
        self._checkpoints = [(_LONG_AGO, fresh.copy())]

    def add(self, sample: Sample) -> str:
        """Returns why the sample was not taken: "late", "duplicate", "overflow", or ""."""
        samples, t_ns = self._samples, sample.t_ns
        if t_ns < self.horizon_ns:
            return "late"
        if len(samples) >= MOST_SAMPLES:
            return "overflow"
        if not samples or sample > samples[-1]:
            samples.append(sample)
        else:
            index = bisect_left(samples, sample)
            if samples[index] == sample:
                return "duplicate"
            samples.insert(index, sample)
        if t_ns <= self.done_ns:
            self._rewind(t_ns)
        return ""

    def is_crowded(self) -> bool:
        return len(self._samples) > 0.9 * MOST_SAMPLES

    def shorten(self) -> bool:
        """Give up the history before the second checkpoint, if there is one."""
        self.horizon_ns = max(self.horizon_ns, self._checkpoints[:2][-1][0] + 1)
        before = len(self._samples)
        self._forget()
        return len(self._samples) < before

    def __len__(self) -> int:
        return len(self._samples)

    def _rewind(self, t_ns: int) -> None:
        """Go back to before `t_ns`. The way forward again waits for the next `run`."""
        self._spacing_ns = RECENT_NS
        while self._checkpoints[-1][0] >= t_ns:
            self._checkpoints.pop()
        self.done_ns, checkpoint = self._checkpoints[-1]
        self.filter = checkpoint.copy()
        self._done = bisect_left(self._samples, (self.done_ns + 1,))

    def run(self, t_ns: int) -> Filter:
        """The filter after every sample up to `t_ns`, and none after it."""
        if t_ns < self.horizon_ns:
            raise ValueError("t_ns is further back than history_length")
        if t_ns < self.done_ns:
            self._rewind(t_ns + 1)
        self.horizon_ns = max(self.horizon_ns, t_ns - self.history_ns)
        samples, current = self._samples, self.filter
        end = bisect_left(samples, (t_ns + 1,), self._done)
        if end == self._done:
            return current
        done_ns, due_ns = self.done_ns, self._checkpoints[-1][0] + self._spacing_ns
        for sample in samples[self._done : end]:
            if sample.t_ns > done_ns >= due_ns:
                current.settle()
                self._checkpoints.append((done_ns, current.copy()))
                self._thin(t_ns)
                due_ns = done_ns + self._spacing_ns
            current.process(sample)
            done_ns = sample.t_ns
        current.settle()
        self._done, self.done_ns = end, done_ns
        self._forget()
        return current

    def _thin(self, now_ns: int) -> None:
        """Each checkpoint holds a whole bank, so a gap may grow as wide as it is old."""
        checkpoints, widest_ns = self._checkpoints, self.history_ns // 4
        for k in range(len(checkpoints) - 2, 0, -1):
            older_ns, newer_ns = checkpoints[k - 1][0], checkpoints[k + 1][0]
            if newer_ns - older_ns <= min(now_ns - newer_ns, widest_ns):
                del checkpoints[k]

    def _forget(self) -> None:
        checkpoints, stale = self._checkpoints, 0
        while stale + 1 < len(checkpoints) and checkpoints[stale + 1][0] < self.horizon_ns:
            stale += 1
        if stale:
            del checkpoints[:stale]
            count = bisect_left(self._samples, (checkpoints[0][0] + 1,))
            del self._samples[:count]
            self._done -= count
