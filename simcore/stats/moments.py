"""Running moments, to the third, of pairs of numbers that may be far below the least double."""

import math
from dataclasses import dataclass, field


@dataclass
class Moments:
    """Each of the two is in units of its largest so far."""

    count: int = 0
    log_units: list[float] = field(default_factory=lambda: [-math.inf, -math.inf])
    means: list[float] = field(default_factory=lambda: [0.0, 0.0])
    # Sums of products of deviations from the means; the place is the power of the second number.
    squares: list[float] = field(default_factory=lambda: [0.0] * 3)
    cubes: list[float] = field(default_factory=lambda: [0.0] * 4)

    def add(self, *logs: float) -> None:
        """Welford's update, as Pebay (2008) extends it to higher and to joint moments."""
        self._rescale(logs)
        self.count = count = self.count + 1
        a, b = shifts = [
            ((math.exp(log - unit) if log > -math.inf else 0.0) - mean) / count
            for log, unit, mean in zip(logs, self.log_units, self.means, strict=True)
        ]
        pairs, padded = count * (count - 1), [0.0, *self.squares, 0.0]
        for k in range(4):
            self.cubes[k] += a ** (3 - k) * b**k * pairs * (count - 2)
            self.cubes[k] -= (3 - k) * a * padded[k + 1] + k * b * padded[k]
        for k in range(3):
            self.squares[k] += a ** (2 - k) * b**k * pairs
        self.means = [mean + shift for mean, shift in zip(self.means, shifts, strict=True)]

    def _rescale(self, logs: tuple[float, ...]) -> None:
        units = zip(self.log_units, logs, strict=True)
        a, b = (math.exp(unit - log) if log > unit else 1.0 for unit, log in units)
        self.log_units = list(map(max, self.log_units, logs))
        self.means = [self.means[0] * a, self.means[1] * b]
        self.squares = [total * a ** (2 - k) * b**k for k, total in enumerate(self.squares)]
        self.cubes = [total * a ** (3 - k) * b**k for k, total in enumerate(self.cubes)]

    def spread(self, slope: float = 0.0) -> tuple[float, float]:
        """Of the first less `slope` x the second: its mean's standard error, and its skewness."""
        squares, cubes = (
            sum(math.comb(len(sums) - 1, k) * (-slope) ** k * x for k, x in enumerate(sums))
            for sums in (self.squares, self.cubes)
        )
        variance = max(squares, 0.0) / self.count
        # What is left where the two all but cancel is rounding.
        is_noise = variance <= 1e-24 or squares < 1e-9 * self.squares[0]
        skewness = 0.0 if is_noise else cubes / self.count / variance**1.5
        return math.sqrt(variance / max(self.count - 1, 1)), skewness
