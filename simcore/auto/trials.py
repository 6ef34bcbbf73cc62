"""Short runs by which the portfolio sizes up a job and compares its candidates."""

import math
from typing import NamedTuple

from simcore.auto.policy import POLICY, Trial
from simcore.engine.simulator import TARGET
from simcore.errors import JobFailed
from simcore.methods.replication import replication_of
from simcore.methods.tuning.level_placement import growing_counts
from simcore.methods.tuning.pilot import Pilot
from simcore.spec.plan import Plan
from simcore.stats.tally import Tally
from simcore.stats.weights import heavy_weights


class Scouts(NamedTuple):
    """What a few plain chains found."""

    is_common: bool  # Enough of them reached the target.
    is_slow: bool  # Some had not ended.
    cost: float  # of one, so far


def scouted(pilot: Pilot) -> Scouts:
    """Runs a few plain chains for a while, to see whether the target is rare and paths are long."""
    before, population = pilot.meter.cost, pilot.plain.start(min(POLICY.scouts, pilot.most))
    is_slow = pilot.plain.advance(population, TARGET, POLICY.scouted_steps)
    is_common = (population.score == TARGET).sum() >= POLICY.common_hits
    if is_slow and not is_common and pilot.problem.horizon is not None:
        affordable = POLICY.scouting_budget / len(population) / pilot.plain.compiled.step_cost
        pilot.plain.advance(population, TARGET, int(affordable) + 1)
        is_common = (population.score == TARGET).mean() >= POLICY.common_late
    return Scouts(bool(is_common), is_slow, (pilot.meter.cost - before) / len(population))


def trial_of(pilot: Pilot, plan: Plan, count: int, budgets: int = 1, most: int = 0) -> Trial:
    """Runs a plan with ever more particles, until its variance shows or its budgets are spent."""
    simulator, meter, wanted = pilot.simulator_for(plan), pilot.meter, POLICY.trial_replications
    budget = budgets * POLICY.trial_budget * POLICY.effort(pilot.spec.stop.precision)
    began, precision = meter.cost, pilot.spec.stop.precision
    allowed, end = budget, began + budget * POLICY.longest_trial
    for particles in growing_counts(meter, count, most or pilot.most, end):
        sized, tally, before = plan.with_method(particles=particles), Tally(), meter.cost
        try:
            while tally.count < wanted and (tally.count < 4 or meter.cost < began + 3 * allowed):
                tally.add(replication_of(simulator, sized, tally.count, only_reach=True))
        except JobFailed as failure:
            if failure.code != "population_exploded":
                raise
            return Trial(plan, -math.inf, math.inf, math.inf, 1.0, False)
        spent, mean = meter.cost - before, tally.moments.means[0]
        error = tally.spread[0] / mean if mean else math.inf
        is_telling = tally.count == wanted and tally.count * error**2 < POLICY.telling_variance
        is_sound = is_telling and not any(heavy_weights(sized, tally))
        # A candidate that is judged unsound sends the pilot on to others, which cost far more.
        job = POLICY.time_to(precision, spent * error**2)
        is_promising = (
            error > POLICY.unsure_error
            and particles * tally.count * error**2 < POLICY.promising_variance
        )
        allowed = max(budget, POLICY.trial_share * job if is_promising else 0.0)
        if (is_sound and spent > budget / 64) or meter.cost + 4 * spent > began + allowed:
            break
    variance, cost = tally.count * error**2 * particles, spent / tally.count / particles
    error *= wanted / tally.count  # Fewer tell their own spread less well.
    return Trial(plan, tally.log_probability, error, variance, cost, is_sound)
