"""The form in which the engine sees a problem: a Markov chain with a score.

The score is the importance while the chain lives, +inf once it has reached the target and -inf once
it has ended without. So a chain at the target has passed every level, with no special case.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

from simcore.lang.graph import Node, draws_of
from simcore.lang.values import Choice
from simcore.numerics.types import Reals

LOG_WEIGHT = "log weight"  # A chain has this cell if chains differ in weight.
# An order may read this input, which adds the log weight of the chain's zone.
TOTAL_LOG_WEIGHT = "total log weight"
# A chain whose start is tilted keeps its start's stratum, and that stratum's claim on the effort.
START_STRATUM, START_EFFORT = "start stratum", "start effort"


@dataclass(frozen=True)
class Transit:
    """A start or a step of a chain, as nodes for the new state, its score and the faults.

    `move_fault` is reported in the state before, and `score_fault` in the new state. `shown` gives
    the new state in the user's names.
    """

    state: list[Node]
    score: Node
    move_fault: Node
    score_fault: Node
    shown: dict[str, Node]
    model_choices: list[Choice] = field(default_factory=list)

    @property
    def nodes(self) -> list[Node]:
        return [*self.state, self.score, self.move_fault, self.score_fault]

    @property
    def fault(self) -> Node:
        """The condition under which either the move or the new score meets a fault."""
        return self.move_fault | self.score_fault

    @cached_property
    def draws(self) -> list[Node]:
        return draws_of(self.nodes)

    @property
    def choices(self) -> list[Choice]:
        """The model's choices whose draws this start or step reads."""
        made = set(self.draws)
        return [choice for choice in self.model_choices if choice.draw in made]


class Shares(Protocol):
    """A function from rows of values to logarithms, at `cost` modelled nanoseconds a row."""

    cost: float

    def __call__(self, hits: Reals) -> Reals: ...


class Arrival(NamedTuple):
    """A factor in the weight of a hit, too dear to compute in every step, and what it reads."""

    read: list[Node]
    log_shares: Shares


@dataclass(frozen=True)
class Chain:
    """A Markov chain as nodes: the `cells` of its state, its start and its step.

    `stuck` holds in states from which the target is out of reach, and `shown` gives the state in
    the user's names.
    """

    cells: list[Node]
    start: Transit
    step: Transit
    stuck: Node
    shown: dict[str, Node]
    stratum: list[Node] = field(default_factory=list)  # Chains that agree on these share effort.
    free: list[Node] = field(default_factory=list)  # These cells are set from outside.
    # Array-RQMC sorts by these keys, or by the score if there are none.
    order: list[Node] = field(default_factory=list)
    first_peak: Node | None = None  # It is given only if it differs from the starting score.
    first_steps: int = 0  # Starting a chain counts as this many steps.
    arrival: Arrival | None = None

    @property
    def is_exact(self) -> bool:
        """This is true if nothing random happens, so that every chain ends alike."""
        ended = self.start.score.is_constant and math.isinf(self.start.score.value)
        return not self.start.draws and (ended or not self.step.draws)
