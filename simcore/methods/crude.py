"""Crude Monte Carlo."""

from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.outcome import Outcome
from simcore.methods.stages import bare_ladder, passed
from simcore.spec.plan import Plan


def crude(chains: Simulator, plan: Plan) -> Outcome:
    """The share of chains that reach the target.

    Unbiased, and with plain Monte Carlo its interval is exact. 5% takes 1,500 / p chains.
    """
    hits, furthest = passed(chains, chains.start(plan.particles), bare_ladder(TARGET))
    return Outcome([hits.log_share(plan.particles)], hits, furthest)
