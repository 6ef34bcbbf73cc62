"""The share of the long run that is spent in the target."""

import math
from dataclasses import replace

import numpy as np

from simcore.engine.population import Population
from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.replication import reach
from simcore.methods.splitting.driver import SplittingRun
from simcore.methods.splitting.entrance_states import EntranceStates, resampled
from simcore.methods.tuning.pilot import Pilot
from simcore.protocols import METHODS, QUERIES
from simcore.queries.burn_in import plan_with_burn_in
from simcore.queries.regenerative import RegenerativeQuery, cycle_length, mean_reward
from simcore.queries.reward_accumulation import (
    EARLY_IN_TARGET,
    IN_TARGET,
    WARMUP,
    WINDOW,
    cycle_chain,
    window_chain,
)
from simcore.spec.plan import DENOMINATOR, ESTIMATE, NUMERATOR, Plan, Replication, Signed
from simcore.stats.intervals import Estimate, share_of
from simcore.stats.tally import Tally

_CHAINS = 256
_SOON, _LATEST = 2048, 32_768  # For longer cycles, on average or at most, a warm-up is cheaper.


@QUERIES.register
class SteadyState(RegenerativeQuery):
    """The share is P[a cycle gets to the target] x E[its time there if so] / E[a cycle's length].

    Where cycles are long or do not exist, it is the share of a window of time after a warm-up.
    """

    name, rank = "steady_state", 30
    no_return_advice = "so this method cannot regenerate. Use restart or roulette, with a warm-up."

    def methods_without_cycles(self) -> list[str]:
        return [name for name, estimator in METHODS.items() if "warmup" in estimator.fields]

    def plan(self, pilot: Pilot) -> Plan | None:
        usable = [n for n in pilot.method.candidates() if n in self.methods_without_cycles()]
        if not pilot.problem.returned or (usable and not _returns_soon(pilot.plain)):
            return plan_with_burn_in(pilot, usable)
        return super().plan(pilot)

    def replicate_alone(self, simulator: Simulator, plan: Plan) -> Replication:
        if plan.method.warmup:
            return _after_warmup(simulator, plan, plan.method.warmup)
        found, hits = reach(simulator, plan)
        log_stay = _log_stay(simulator, hits, plan.particles) if hits else 0.0
        stay = Signed(found.log_estimate + log_stay)
        length = cycle_length(simulator, plan.particles)
        return replace(found, values={NUMERATOR: stay, DENOMINATOR: length})

    def estimate_alone(self, plan: Plan, tally: Tally) -> Estimate:
        return share_of(plan, tally)


def _returns_soon(simulator: Simulator) -> bool:
    cycles = simulator.other(cycle_chain)
    population = cycles.start(min(_CHAINS, cycles.compiled.most_particles))
    before = cycles.meter.steps
    for _ in range(_LATEST // _SOON):
        is_running = cycles.advance(population, TARGET, _SOON)
        if not is_running or cycles.meter.steps - before >= _SOON * len(population):
            break
    return not is_running


def _log_stay(simulator: Simulator, hits: EntranceStates, count: int) -> float:
    """Returns the log mean time in the target, from first getting there to the end of the cycle."""
    arrived = Population(hits.population.rows[hits.places])
    simulator.advance(arrived, TARGET)
    entrances = EntranceStates(arrived, np.arange(len(hits)), hits.log_weights)
    rows, cycles = resampled(simulator, entrances, count).rows, simulator.other(cycle_chain)
    return mean_reward(cycles, cycles.adopt(rows, simulator.compiled), IN_TARGET).log


def _after_warmup(simulator: Simulator, plan: Plan, warmup: float) -> Replication:
    """Observes the share of a window of time, and of its first half as a check on the warm-up.

    Chains are split during the warm-up too, so that every zone is filled when the window opens.
    """
    windows = simulator.other(window_chain)
    population, length = windows.start(plan.particles), WINDOW * warmup
    population.rows[:, windows.compiled.column(WARMUP)] = warmup
    thresholds = METHODS[plan.method.name].thresholds(plan.method)
    run = SplittingRun(windows, thresholds, population, rewards=(IN_TARGET, EARLY_IN_TARGET))
    whole, early = run.log_reward(0) - math.log(length), run.log_reward(1) - math.log(length / 2)
    values = {ESTIMATE: Signed(whole), "first_half": Signed(early)}
    return Replication(values, [whole], int(math.isfinite(whole)), run.furthest)
