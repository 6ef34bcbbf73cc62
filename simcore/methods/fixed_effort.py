"""Fixed-effort splitting (L'Ecuyer, Demers and Tuffin 2007, section 2.2)."""

from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.outcome import Outcome
from simcore.spec.plan import Plan, log_share


def fixed_effort(chains: Simulator, plan: Plan) -> Outcome:
    """Runs the same number of chains in every stage, from the states that passed the last one.

    Unbiased for any importance and levels. With a poor importance the estimate is skewed: most
    replications fall short of the truth, and a rare one is far above it.
    """
    count, log_reached = plan.particles, [0.0]
    population = chains.start(count)
    for level in [*plan.levels, TARGET]:
        chains.advance(population, level)
        entrants = chains.at_or_above(population, level)
        log_reached.append(log_reached[-1] + log_share(len(entrants), count))
        if level == TARGET or not len(entrants):
            break
        parents = entrants
        if plan.method.assignment == "random":
            parents = chains.random.choice(entrants, count)
        population = chains.branch(population, parents, count)
    return Outcome(log_reached[1:], len(entrants), population.furthest())
