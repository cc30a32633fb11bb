"""How an error that nobody controls behaves over time."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class NoiseProcess:
    """A scalar process of zero mean that starts with standard deviation `sigma`.

    With `tau_s` it is first-order Gauss-Markov, and `sigma` is also its steady state. With `walk`
    (units per √s) it is a random walk. With neither it is a random constant.
    """

    sigma: float
    tau_s: float = 0.0
    walk: float = 0.0

    def __post_init__(self) -> None:
        for name in ("sigma", "tau_s", "walk"):
            if not 0 <= getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be finite and not negative")
        if self.tau_s and self.walk:
            raise ValueError("give tau_s or walk, not both")

    def discrete(self, dt_s: float) -> tuple[float, float]:
        """Φ and Q over one step."""
        if not self.tau_s:
            return 1.0, self.walk**2 * dt_s
        return math.exp(-dt_s / self.tau_s), -(self.sigma**2) * math.expm1(-2 * dt_s / self.tau_s)
