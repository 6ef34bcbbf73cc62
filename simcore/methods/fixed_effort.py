"""Fixed-effort splitting (L'Ecuyer, Demers and Tuffin 2007, section 2.2)."""

from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.entrants import first_population, resampled, run_stage
from simcore.methods.outcome import Outcome
from simcore.methods.truncation import run_truncated, truncation_ladder
from simcore.spec.plan import Plan


def fixed_effort(chains: Simulator, plan: Plan) -> Outcome:
    """Runs the same number of chains in every stage, from the states that passed the last one.

    Unbiased for any importance and levels. With a poor importance the estimate is skewed: most
    replications fall short of the truth, and a rare one is far above it.
    """
    count, log_reached = plan.particles, list[float]()
    population, log_weight = first_population(chains, count)
    for stage, level in enumerate([*plan.levels, TARGET]):
        if ladder := truncation_ladder(plan, stage):
            entrants, furthest = run_truncated(chains, population, ladder)
        else:
            entrants, furthest = run_stage(chains, population, level), None
        log_weight += entrants.log_share(count)
        log_reached.append(log_weight)
        if level == TARGET or not entrants:
            break
        population = resampled(chains, entrants, count, plan.method.assignment == "random")
    return Outcome(log_reached, entrants, population.furthest() if furthest is None else furthest)
