"""Crude Monte Carlo."""

from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.outcome import Outcome
from simcore.spec.plan import Plan, log_share


def crude(chains: Simulator, plan: Plan) -> Outcome:
    """The share of independent chains that reach the target.

    Unbiased, with an exact interval. It needs about 1,500 / p chains for 5%.
    """
    population = chains.start(plan.particles)
    chains.advance(population, TARGET)
    hits = len(chains.at_or_above(population, TARGET))
    return Outcome([log_share(hits, plan.particles)], hits, population.furthest())
