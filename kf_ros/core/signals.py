"""What a control's own signal shows of a fault, before any measurement can."""

import math
from collections.abc import Sequence
from typing import NamedTuple

REPEATS, BRIDGES, CLIPS, JOLT, SPIKE = "repeats", "bridges", "clips", "jolt", "spike"
FLAT = 1e-4  # a squared second difference, over its usual size, that counts as none
PROOF_NATS = 14.0  # one chance in a million
ZIGZAG_SHARE = 0.15  # white noise reverses at 2/3 of its samples, and smooth motion hardly ever
ROUGHNESS_RATE, HABIT_RATE = 0.1, 0.02


class Signal(NamedTuple):
    """Each look takes three readings in a row."""

    #: By axis: the variance that second differences show, the largest size, the first value.
    rough: Sequence[float]
    peak: Sequence[float]
    first: Sequence[float]
    #: The mean of the last fifty looks or so, and the variance about it.
    level: Sequence[float]
    swing: Sequence[float]
    looks: int = 0
    zigzag: float = 0.0  # the share of looks with noise in them
    flat: float = 1.0  # the share with no noise at all, as when a driver sends each reading twice
    evidence_nats: float = 0.0  # against chance as the cause of the present flat stretch
    pinned: int = 0  # looks in a row with an axis held at its peak
    symptom: str = ""

    def cannot_keep(self, value: Sequence[float]) -> bool:
        """Whether it has noise, or is smoothed yet no simulator's, which has axes at zero."""
        return self.zigzag > ZIGZAG_SHARE or self.flat < ZIGZAG_SHARE and all(value)

    def looked(
        self,
        new: Sequence[float],
        old: Sequence[float],
        older: Sequence[float],
        noise: Sequence[float],
    ) -> "Signal":
        """`noise` is the stated variance of each axis, and negative for one that is not used."""
        looks, rough, peak = self.looks + 1, [], []
        rate, is_flat, zigzags, pinned = max(ROUGHNESS_RATE, 1 / looks), any(new), False, False
        for n, o, p, usual, most, first, stated in zip(
            new, old, older, self.rough, self.peak, self.first, noise
        ):
            bend, size = (n - o - o + p) ** 2 / 6, abs(n)
            is_flat = is_flat and bend <= FLAT * usual
            if stated >= 0:
                zigzags = zigzags or (n - o) * (p - o) > FLAT * stated
                if (
                    not bend
                    and size >= most
                    and (n - first) ** 2 / 25 > max(usual, stated)
                    and usual > FLAT * stated
                ):
                    pinned, bend = True, usual
            rough.append(usual + rate * (bend - usual))
            peak.append(size if size > most else most)

        noisy, rate = self.zigzag > ZIGZAG_SHARE, max(HABIT_RATE, 1 / looks)
        flat = self.flat + rate * (is_flat - self.flat)
        if is_flat and noisy:
            evidence = self.evidence_nats - math.log(max(self.flat, FLAT))
            if evidence > PROOF_NATS:
                symptom = REPEATS if new == old else BRIDGES
                return self._replace(evidence_nats=evidence, symptom=symptom)
            return self._replace(looks=looks, flat=flat, evidence_nats=evidence, peak=peak)
        zigzag, run = (
            self.zigzag + rate * (zigzags - self.zigzag) * (not pinned),
            (self.pinned + 1) * pinned,
        )
        return Signal(
            rough,
            peak,
            self.first,
            [mean + rate * (n - mean) for n, mean in zip(new, self.level)],
            [v + rate * ((n - mean) ** 2 - v) for n, mean, v in zip(new, self.level, self.swing)],
            looks,
            zigzag,
            flat,
            0.0,
            run,
            CLIPS if noisy and run > 1 else "",
        )
