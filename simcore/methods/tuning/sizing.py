"""How many particles a replication gets.

Replications that are too small are skewed, and their mean takes long to become normal. The size
does not depend on `stop`, so jobs that differ only there have the same replications.
"""

import math

from simcore.methods.replication import replication_of
from simcore.methods.tuning.level_placement import LevelPlacement, growing_counts
from simcore.methods.tuning.pilot import Pilot
from simcore.spec.plan import Plan
from simcore.stats.tally import Tally

_RELATIVE_VARIANCE = 0.04  # of one replication; 5% then takes about 64 of them
_FEWEST = 256
LANES = 64  # fewer chains than this take as long
_WIDEST_MARGIN = 4
# In modelled nanoseconds.
_SHORTEST = 3e6  # below this, storing a replication costs a noticeable share of computing it
_LONGEST = 5e8
_FRUITLESS = 1e8  # for a replication where the pilot had no hit
SHORTEST_IN_BATCHES = 2e7  # where chains go in batches, as the last few of those are nearly empty
_TRIALS = 8
_TRIAL_BUDGET, _GLANCE = 1.5e9, 5e7
_TELLING = 0.3  # the relative variance below which trials show it fairly


def particles_for_crude(cost: float, most: int) -> int:
    """Returns how many plain chains of this cost make a replication.

    Long chains go many together, or most lanes would idle behind the longest.
    """
    return tidy(max(_SHORTEST / cost, min(_FEWEST, 2 * _LONGEST / cost)), most)


def particles_for_splitting(found: LevelPlacement, most: int, traced_variance: float = 0.0) -> int:
    """Returns a size for fixed effort that gives a replication a small relative variance."""
    if not found.reached_target:
        return tidy(max(_FRUITLESS / found.cost, _FEWEST), most)
    variance = max(found.relative_variance, traced_variance)
    # The more entrance states differ in promise, the more of the variance lies in lines of descent
    # too rare for the pilot to have met.
    margin = min(max(variance / max(found.relative_variance, 1) / 2, 1), _WIDEST_MARGIN)
    wanted = max(variance * margin / _RELATIVE_VARIANCE, _SHORTEST / found.cost)
    if plugin := found.simulator.compiled.plugin_stepper:
        wanted = max(wanted, plugin.batch)  # Its calls cost nearly as much for fewer chains.
    affordable = max(_LONGEST / found.cost, 4 * found.relative_variance)
    return tidy(max(min(wanted, affordable), _FEWEST), most)


def sized_by_trial(pilot: Pilot, plan: Plan, least_variance: float = 0.0) -> Plan:
    """Sizes a plan whose chains run independently, from trials of their variance and cost."""
    if pilot.method.particles:
        return plan
    simulator, meter, most = pilot.simulator_for(plan), pilot.meter, pilot.most
    for count in growing_counts(meter, 4, most, meter.cost + _TRIAL_BUDGET):
        trial, tally, before = plan.with_method(particles=count), Tally(), meter.cost
        for index in range(_TRIALS):
            tally.add(replication_of(simulator, trial, index))
        cost, mean = (meter.cost - before) / _TRIALS / count, tally.moments.means[0]
        observed = _TRIALS * (tally.spread[0] / mean) ** 2 if mean else _TRIALS
        if observed < _TELLING and count >= least_variance:
            break
    plan = plan.model_copy(update={"work": observed * count * cost if mean else 1e300})
    if not mean and not least_variance:
        return plan.with_method(particles=tidy(_FRUITLESS / cost, most))
    variance = max(observed * count, least_variance)
    return plan.with_method(particles=particles_for_weights(plan, variance, cost, most, 1.0))


def sized_for_cycles(pilot: Pilot, plan: Plan, has_traps: bool) -> Plan:
    """Enlarges a plan that was sized for reaching the target, if the rest of a cycle needs more.

    A few hits may stay in the target far longer than the others. A job that met none of those would
    have a small variance and too low a mean, so a model with traps gets a long look.
    """
    simulator, meter, tally = pilot.simulator_for(plan), pilot.meter, Tally()
    before = meter.cost
    while meter.cost < before + (_TRIAL_BUDGET if has_traps else _GLANCE) and tally.count < 1024:
        tally.add(replication_of(simulator, plan, tally.count))
    error = plan.query.estimate(plan, tally).relative_standard_error
    if tally.count < _TRIALS or not error:
        return plan
    chains = tally.count * plan.particles
    count = particles_for_weights(
        plan, error**2 * chains, (meter.cost - before) / chains, pilot.most
    )
    return plan.with_method(particles=max(count, plan.particles))


def particles_for_weights(
    plan: Plan, variance: float, cost: float, most: int, margin: float = _WIDEST_MARGIN
) -> int:
    """Returns a size for independent chains, from the relative variance and the cost of one."""
    wanted = variance * margin / _RELATIVE_VARIANCE
    shortest = _SHORTEST if plan.method.scheme else SHORTEST_IN_BATCHES
    fewest = LANES if plan.method.scheme else 1
    return tidy(max(min(max(wanted, shortest / cost), _LONGEST / cost), fewest), most)


def particles_for_points(pilot: Pilot, plan: Plan) -> int:
    """Returns a power of two, large enough for the points' evenness to repay their sorting."""
    count, before = min(plan.particles, _FEWEST), pilot.meter.cost
    replication_of(pilot.simulator_for(plan), plan.with_method(particles=count), 0)
    wanted = max(plan.particles, SHORTEST_IN_BATCHES * count / (pilot.meter.cost - before + count))
    return 1 << min(round(math.log2(wanted)), pilot.most.bit_length() - 1)


def tidy(count: float, most: int) -> int:
    """Rounds a count to two digits, between 1 and `most`."""
    return max(min(int(float(f"{count:.2g}")), most), 1)
