"""What every kind of model is lowered to."""

from dataclasses import dataclass

from simcore.lang.graph import Node


@dataclass(frozen=True)
class Move:
    """One way in which a step can go: where it is possible, and the cells that it writes."""

    possible: Node
    writes: dict[Node, Node]


@dataclass(frozen=True)
class Dynamics:
    """One step, as a function of the state and the draws."""

    next: dict[Node, Node]  # cells left out keep their values
    duration: Node
    moves: list[Move]
    dead_end: Node  # there is no step to take
    timing_fault: Node  # met in finding out when the step happens
    update_fault: Node  # met in taking it, so not if it would fall past the horizon
