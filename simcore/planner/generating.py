"""The generating function f of critical splitting, iterated, and Lagnoux's bounds on it.

Each is written as u -> f(1 + u) - 1, because all that matters lies very near f(1) = 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from simcore.planner.answers import Side, Tail

Iterate = Callable[[float], float]


class Inequality(NamedTuple):
    proposition: str
    tail: Tail  # below P for u < 0
    side: Side
    iterate: Iterate


def exact_iterate(level_count: int, factor: float) -> Iterate:
    """A chain has `factor` copies, rounded at random, and each succeeds with 1 / `factor`."""
    whole, fraction = divmod(factor, 1)

    def iterate(u: float) -> float:
        try:
            for _ in range(level_count):
                one = u / factor
                u = math.expm1(whole * math.log1p(one))
                if fraction:
                    u += fraction * one * (1 + u)
        except OverflowError:
            return math.inf
        return u

    return iterate


def _geometric(slope: float) -> Iterate:
    """The iterates of a geometric law's generating function, which has a pole."""
    return lambda u: u / (1 - slope * u) if slope * u < 1 else math.inf


def inequalities(n: int, factor: float) -> list[Inequality]:
    """Propositions 4.1 to 4.4 as printed, for n levels and a whole factor."""
    alpha = (factor - 1) / (2 * factor)  # f''(1) / 2
    drift = (factor - 2) / (3 * factor) * (math.log(n) + 1)  # the first term is f'''(1) / (6 alpha)
    inverse = (1 + 1 / (n * alpha)) ** (1 / factor - 2)

    def upper_below(u: float) -> float:
        return u * (1 + alpha * u) / (1 - alpha * u * (n - 1 - (alpha * u) ** 2 / 2))

    return [
        Inequality("4.1", "below", "upper", upper_below),
        Inequality("4.1", "below", "lower", _geometric(alpha * (n - 1 - drift))),
        Inequality("4.2", "below", "lower", _geometric(n * alpha)),
        # The leading n looks like a misprint, but without it the inequality needs a large n.
        Inequality("4.3", "above", "upper", _geometric(n * alpha * (n - 1 + drift))),
        Inequality("4.3", "above", "lower", _geometric(n * alpha * inverse)),
        Inequality("4.4", "above", "upper", _geometric(n * alpha)),
    ]
