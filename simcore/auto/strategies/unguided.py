"""Plain chains and splitting. They need no guide, so they are the second opinion on one."""

import math

from simcore.auto.policy import POLICY
from simcore.auto.portfolio import Candidate, Leader
from simcore.auto.trials import scouted
from simcore.methods.crude import crude_plan
from simcore.methods.fixed_effort import FixedEffort
from simcore.methods.splitting.estimator import first_placement
from simcore.methods.tuning.allocation import plan_in_parts, unresolved_modes
from simcore.methods.tuning.failure_modes import Survey, log_sum, survey_modes
from simcore.methods.tuning.forcing import with_boosts
from simcore.methods.tuning.importance_search import best_importance
from simcore.methods.tuning.level_placement import LevelPlacement
from simcore.methods.tuning.pilot import Pilot
from simcore.methods.tuning.sizing import particles_for_splitting
from simcore.protocols import STRATEGIES, Standing, Strategy


@STRATEGIES.register
class PlainChains(Strategy):
    """Proposes crude Monte Carlo where it is nearly as cheap as the leader, or as splitting."""

    name, rank, asked_up_to = "crude", 80, Standing.SETTLED

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        if leader and leader.standing is Standing.SETTLED:
            trial, cost = leader.trial, pilot.once(scouted).cost
            will_do = POLICY.crude_will_do(math.exp(trial.log_estimate), cost, POLICY.work(trial))
            return Candidate(crude_plan(pilot, cost), is_final=True) if will_do else None
        _, found = pilot.once(first_placement)
        work = found.relative_variance * found.cost
        return _crude_if_it_will_do(pilot, _chance(found), work) if found.reached_target else None


@STRATEGIES.register
class Splitting(Strategy):
    """Proposes fixed effort, in a part for each failure mode of the target."""

    name, rank, asked_up_to = "splitting", 90, Standing.HARD_TO_BEAT
    is_essential = True

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate:
        method, found = with_boosts(pilot, *pilot.once(first_placement))
        if pilot.patience.is_out:
            size = particles_for_splitting(found, pilot.most)
            return Candidate(
                pilot.plan(FixedEffort.name, size, method, found), is_second_opinion=True
            )
        surveys = survey_modes(pilot, method, found)
        is_open = not (leader and leader.candidate.is_complete)
        if surveys and is_open:
            pilot.warnings += unresolved_modes(pilot, surveys)
        if surveys and len(surveys) > 1:
            plan, work = plan_in_parts(pilot, surveys)
            chance: float | None = math.exp(min(log_sum(surveys), 0.0))
        else:
            best = surveys[0].tuned if surveys else best_importance(pilot, method, found)
            plan, work, chance = FixedEffort().planned(pilot, best), best.work, _chance(best.found)
        # Genealogies may show splitting to be far dearer than its stages suggested.
        crude = None if plan.method.learned.boosts else _crude_if_it_will_do(pilot, chance, work)
        is_safer = bool(surveys and leader and is_open and _may_lack_a_mode(leader, surveys))
        return crude or Candidate(plan, is_final=is_safer, is_second_opinion=True)


def _may_lack_a_mode(leader: Leader, surveys: list[Survey]) -> bool:
    """Says whether a guide that did not look everywhere could be missing a mode that matters.

    A trial is too short to show that a small part is missing. So the parts are taken, unless the
    guide has found clearly more than they did.
    """
    log_chance = log_sum(surveys)
    material = sum(s.log_chance > log_chance + math.log(POLICY.material_mode) for s in surveys)
    return material > 1 and leader.trial.log_estimate < log_chance + POLICY.survey_error


def _chance(found: LevelPlacement) -> float | None:
    """Returns the chance of reaching the target, or None if there is no level to split at."""
    return math.exp(found.log_reach[-1]) if found.levels else None


def _crude_if_it_will_do(pilot: Pilot, chance: float | None, work: float) -> Candidate | None:
    """Returns the crude candidate, unless splitting, at this work, is much cheaper."""
    _, first = pilot.once(first_placement)
    cost = pilot.plain.compiled.chain_cost if pilot.problem.is_static else first.crude_cost
    if chance is not None and not POLICY.crude_will_do(chance, cost, work):
        return None
    return Candidate(crude_plan(pilot, cost), is_second_opinion=True)
