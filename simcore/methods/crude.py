"""Crude Monte Carlo."""

from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.entrants import run_stage
from simcore.methods.outcome import Outcome
from simcore.spec.plan import Plan


def crude(chains: Simulator, plan: Plan) -> Outcome:
    """The share of independent chains that reach the target.

    Unbiased, with an exact interval. It needs about 1,500 / p chains for 5%.
    """
    population = chains.start(plan.particles)
    hits = run_stage(chains, population, TARGET)
    return Outcome([hits.log_share(plan.particles)], hits, population.furthest())
