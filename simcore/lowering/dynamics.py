"""The description of one step, to which every kind of model is lowered."""

from dataclasses import dataclass, field

from simcore.lang.graph import Node
from simcore.lowering.breakpoints import Breakpoints
from simcore.lowering.brownian_bridge import BrownianBridge, Noise
from simcore.plugins.installed import InstalledPlugin

IS_HOME = "plugin is home"  # This is a plugin's last hidden cell, after one for each of its values.


@dataclass(frozen=True)
class Move:
    """One way in which a step can go, with the condition for it and the cells that it writes."""

    possible: Node
    writes: dict[Node, Node]
    changes_state: bool = False  # It is true only if the state is known to change.


def counts(cell: Node, new: Node) -> float:
    """Returns c if `new` is the cell plus a constant c, which may be negative, and otherwise 0."""
    if new.op not in ("add", "sub") or cell not in new.args[: 1 if new.op == "sub" else 2]:
        return 0.0
    step = new.args[new.args[0] is cell]
    return float(step.value if new.op == "add" else -step.value) if step.is_constant else 0.0


@dataclass(frozen=True)
class Diffusion:
    """The coefficients of the process in continuous time that a step approximates."""

    drift: dict[Node, Node]
    noise: Noise
    rates: list[Node]  # of its jumps
    breakpoints: Breakpoints
    wait: Node | None  # It is the time until a coefficient next jumps, if one can.

    @property
    def coefficients(self) -> list[Node]:
        scales = (scale for motion in self.noise for scale in motion.values())
        return [*self.drift.values(), *scales, *self.rates]

    @property
    def moving(self) -> list[Node]:
        """The cells that change between jumps."""
        return list(dict.fromkeys(cell for terms in (self.drift, *self.noise) for cell in terms))


@dataclass(frozen=True)
class Dynamics:
    """One step of a model, as a function of the state and the draws."""

    next: dict[Node, Node]  # Cells that are left out keep their values.
    duration: Node
    moves: list[Move]
    dead_end: Node  # It holds where there is no step to take.
    timing_fault: Node  # This fault is met in finding out when the step happens.
    update_fault: Node  # This one is met in taking the step, so not if that falls past the horizon.
    # This is the mean given the state, if the next state does not depend on the duration's draw.
    mean_duration: Node | None = None
    races: bool = False  # If true, a step is one of the moves, chosen in proportion to its rate.
    paused: Node | None = None  # It holds if a ctmc's step ends at a set time, before any jump.
    # This maps the cells that the kind of model adds to their starting values.
    hidden: dict[Node, Node] = field(default_factory=dict)
    next_time: Node | None = None  # It is given if it is more exact than the time plus `duration`.
    # If true, steps differ in length but end at fixed times, which their count tells apart best.
    has_timetable: bool = False
    time_step: float | None = None  # Only a discretised model has one.
    bridge: BrownianBridge | None = None
    diffusion: Diffusion | None = None
    plugin: InstalledPlugin | None = None
    # This maps each draw of a static model, as it was written, to the variate in its place.
    variates: dict[Node, Node] = field(default_factory=dict)
    log_points: float = 0.0  # A `count` query needs the logarithm of the inputs' number of points.
