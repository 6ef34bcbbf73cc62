"""Truncation within a stage of fixed effort (L'Ecuyer, Demers and Tuffin 2007, section 2.7).

Most steps go on chains that have fallen far back and will not recover. Past each level that is at
risk only one in `factor` goes on. It weighs that much more; or, with resplits, it is split again if
it comes back, so that those which pass the stage weigh alike. All kinds are unbiased but `depth`,
which lets none go on.
"""

import math

from simcore.engine.ladder import Rules
from simcore.engine.population import Population
from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.climbing import Climb, Ladder
from simcore.methods.entrants import Entrants
from simcore.spec.method import for_each_level
from simcore.spec.plan import Plan


def truncation_ladder(plan: Plan, stage: int) -> Ladder | None:
    """None while no level is at risk."""
    truncation = plan.method.truncation
    if not truncation or stage <= truncation.depth:
        return None
    levels = plan.levels[: stage - truncation.depth]
    top = plan.levels[stage] if stage < len(plan.levels) else TARGET
    if truncation.kind == "depth":
        return Ladder(levels[-1:], [math.inf], Rules(False, "probabilistic", False), top)
    factors = for_each_level(truncation.factors, levels)[: len(levels)]
    return Ladder(
        levels, factors, Rules(bool(truncation.resplit), truncation.kind or "tag", False), top
    )


def run_truncated(
    chains: Simulator, population: Population, ladder: Ladder
) -> tuple[Entrants, float]:
    """The entrants, and the highest score met."""
    climb = Climb(chains, ladder, population, zone=len(ladder.levels))
    return climb.arrivals(), climb.furthest
