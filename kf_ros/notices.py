"""What the estimator has to tell its user. Drivers decide how to log it."""

from dataclasses import dataclass


@dataclass
class Notice:
    source: str  # a sensor's name, or "filter"
    text: str
    once: bool  # a lasting fact rather than a fault: log it one time
    count: int = 0
    first_ns: int = 0
    last_ns: int = 0

    def __str__(self) -> str:
        return f"{self.source}: {self.text}"


class Notices:
    """The latest notice of each source and kind, so the table is bounded by the code's kinds."""

    def __init__(self) -> None:
        self.latest: dict[tuple[str, str], Notice] = {}
        self.now_ns = 0  # the stamp of the reading at hand
        self._fresh: dict[tuple[str, str], Notice] = {}

    def post(self, source: str, kind: str, text: str, *, once: bool = False) -> None:
        notice = self.latest.setdefault((source, kind), Notice(source, text, once, 0, self.now_ns))
        notice.text, notice.last_ns = text, self.now_ns
        notice.count += 1
        if not once or notice.count == 1:
            self._fresh[source, kind] = notice

    def take(self) -> dict[tuple[str, str], Notice]:
        """The notices posted since the last call."""
        fresh, self._fresh = self._fresh, {}
        return fresh
