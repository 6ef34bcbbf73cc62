"""What every method returns."""

from typing import NamedTuple


class Outcome(NamedTuple):
    # The logarithm of the estimated probability of reaching each level, and last the target.
    # The list may end early, where the chains died out.
    log_reached: list[float]
    hits: int
    furthest: float  # the highest score in the last population
