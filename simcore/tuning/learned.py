"""What a learner hands to the choice of a method."""

from typing import Any, NamedTuple


class Learned(NamedTuple):
    guide: dict[str, Any]  # fields of `guide`
    what: str  # for the sentence that says why it was chosen
    windows: tuple[float | None, ...]  # to try, until the weights are even
    is_complete: bool  # it has looked everywhere that matters, so it needs no rival
    log_least: float  # a trial that finds less than this has missed something
    suits_points: bool = False
