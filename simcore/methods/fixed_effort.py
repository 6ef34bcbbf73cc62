"""Fixed-effort splitting (L'Ecuyer, Demers and Tuffin 2007, section 2.2)."""

from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.entrants import first_population, resampled
from simcore.methods.outcome import Outcome
from simcore.methods.stages import passed
from simcore.methods.truncation import truncation_ladder
from simcore.spec.plan import Plan


def fixed_effort(chains: Simulator, plan: Plan) -> Outcome:
    """Runs the same number of chains in every stage, from the states that passed the last one.

    Unbiased for any importance and levels. With a poor importance the estimate is skewed: most
    replications fall short of the truth, and a rare one is far above it.
    """
    count, log_reached, sizes = plan.particles, list[float](), list[int]()
    population, log_weight = first_population(chains, count)
    for stage, level in enumerate([*plan.levels, TARGET]):
        entrants, furthest = passed(chains, population, truncation_ladder(plan, stage, level))
        sizes.append(len(entrants))
        log_weight += entrants.log_share(count)
        log_reached.append(log_weight)
        if level == TARGET or not entrants:
            break
        population = resampled(chains, entrants, count, plan.method.assignment == "random")
    return Outcome(log_reached, entrants, furthest, min(sizes))
