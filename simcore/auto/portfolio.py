"""The loop that asks strategies for candidates, tries them, and keeps the best."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from simcore.auto.policy import POLICY, Policy, Trial
from simcore.auto.trials import trial_of
from simcore.diagnostics.warnings import part_missed
from simcore.methods.tuning.patience import OutOfPatience, Patience
from simcore.methods.tuning.pilot import Pilot
from simcore.methods.tuning.sizing import LANES
from simcore.protocols import METHODS, STRATEGIES, Standing, Strategy
from simcore.spec.plan import Plan, Rival
from simcore.spec.result import Notice


@dataclass(frozen=True)
class Candidate:
    """A plan that a strategy proposes, with what the strategy can say for it."""

    plan: Plan
    is_final: bool = False  # It is taken as it is, with no trial.
    is_complete: bool = False  # Its learner looked everywhere that matters.
    wants_rivals: bool = False  # It may miss a way, so all others are tried however good it looks.
    is_near_best: bool = False  # If its weights are even, no rival could do much better.
    is_second_opinion: bool = False  # It has no learned guide, and so fails unlike those that do.
    meets_shocks: bool = False  # It draws the huge values and rare outcomes that plain paths miss.
    found_shocks: bool = False  # It has shown that those carry a part of the answer.
    boosts_will_do: bool = False  # They are only rare outcomes, which splitting can force.
    flaw: Notice | None = None  # It is known to miss a part of the event, and wins only with this.
    flaw_of_rivals: Notice | None = None  # It meets a way that any which finds no more may miss.

    def trial(self, pilot: Pilot, earlier: Trial | None = None) -> Trial:
        """Runs a trial; or if the `earlier` one was disputed, a longer one."""
        if earlier:
            return trial_of(pilot, self.plan, self.plan.particles // 4 + 1, budgets=4)
        return trial_of(pilot, self.plan, max(self.plan.particles // 16, LANES))

    def flaw_in(self, trial: Trial) -> Notice | None:
        """Returns its flaw, which may show only in its trial."""
        return self.flaw

    def finished(self, pilot: Pilot, trial: Trial) -> Plan:
        """Returns the plan to run, now that the candidate has won with this trial."""
        return self.plan


class Leader(NamedTuple):
    """The best candidate so far, its trial, and the trial of the last one that lost to it."""

    candidate: Candidate
    trial: Trial
    standing: Standing
    loser: Trial | None


def best_plan(pilot: Pilot, after: float = -math.inf) -> Plan:
    """Chooses among the strategies whose rank is above `after`, or else tunes the job's method."""
    ranked = sorted(STRATEGIES.values(), key=lambda strategy: strategy.rank_for(pilot))
    fitting = [s for s in ranked if s.rank > after and s.fits(pilot.spec.model)]
    policy = POLICY.for_precision(pilot.spec.stop.precision)
    plan = choose(pilot, fitting, policy, pilot.patience)
    return plan or METHODS[pilot.method.candidates()[0]].tune(pilot)


def choose(
    pilot: Pilot,
    strategies: Iterable[Strategy],
    policy: Policy = POLICY,
    patience: Patience | None = None,
) -> Plan | None:
    """Returns the plan of the best candidate, or None if no strategy has one that finds a hit.

    Once out of `patience`, it keeps the leader, or if there is none asks only essential strategies.
    """
    leader: Leader | None = None
    waiting, patience = deque(strategies), patience or Patience()
    while waiting and not (leader and patience.is_out):
        strategy = waiting.popleft()
        if patience.is_out and not strategy.is_essential:
            continue
        try:
            with patience.watching():
                is_asked = not leader or leader.standing <= strategy.asked_up_to
                if not (is_asked and strategy.serves(pilot)):
                    continue
                if not (candidate := strategy.propose(pilot, leader)):
                    continue
                if candidate.is_final or (candidate.is_second_opinion and not leader):
                    return candidate.plan
                trial = candidate.trial(pilot)
                candidate = replace(candidate, flaw=candidate.flaw_in(trial))
                if trial.has_hits or candidate.is_second_opinion:
                    leader = _contest(pilot, leader, candidate, trial, policy)
        except OutOfPatience:
            waiting.appendleft(strategy)
            continue
        if candidate.is_second_opinion:
            break
    if not leader:
        return None
    if flaw := leader.candidate.flaw:
        pilot.warnings.append(flaw)
    return _explained(leader.candidate.finished(pilot, leader.trial), leader, policy)


def _contest(
    pilot: Pilot, leader: Leader | None, candidate: Candidate, trial: Trial, policy: Policy
) -> Leader:
    """Returns the new leader. Two trials that disagree first run again, for longer."""
    loser = leader.trial if leader else None
    if leader and loser:
        if policy.disagree(loser, trial):
            again = [policy.needs_another(loser, trial), policy.needs_another(trial, loser)]
            loser = leader.candidate.trial(pilot, loser) if again[0] else loser
            trial = candidate.trial(pilot, trial) if again[1] else trial
        if _is_blind(candidate, leader.candidate):
            candidate = replace(candidate, flaw=part_missed())
        elif _is_blind(leader.candidate, candidate):
            leader = leader._replace(candidate=replace(leader.candidate, flaw=part_missed()))
        elif leader.candidate.found_shocks:
            candidate = replace(candidate, found_shocks=True, meets_shocks=True)
        if hidden := leader.candidate.flaw_of_rivals:
            is_higher = policy.is_below(loser, trial.log_estimate, trial.error)
            flaw = candidate.flaw or (None if is_higher else hidden)
            candidate = replace(candidate, flaw=flaw, flaw_of_rivals=hidden)
        stays = policy.winner(loser, trial) is loser
        # A trial is too short to show that a small part is missing.
        if bool(candidate.flaw) != bool(leader.candidate.flaw) and not policy.disagree(
            loser, trial
        ):
            stays = bool(candidate.flaw)
        if stays:
            candidate, trial, loser = leader.candidate, loser, trial
    standing = policy.standing(trial, candidate.is_complete, candidate.found_shocks)
    if candidate.is_near_best and trial.is_sound and trial.variance < policy.easy_variance:
        standing = Standing.SETTLED if candidate.is_complete else Standing.HARD_TO_BEAT
    is_open = candidate.flaw or candidate.wants_rivals
    return Leader(candidate, trial, Standing.BEATABLE if is_open else standing, loser)


def _is_blind(one: Candidate, other: Candidate) -> bool:
    """Says whether one candidate would miss the shocks that the other has found."""
    is_forced = other.boosts_will_do and one.plan.method.learned.boosts
    return other.found_shocks and not (one.meets_shocks or is_forced)


def _explained(plan: Plan, leader: Leader, policy: Policy) -> Plan:
    """Adds how the last rival lost, and its estimate, which the job's own is later held against."""
    if not (loser := leader.loser):
        return plan
    name, ratio = loser.plan.method.name, policy.work(loser) / policy.work(leader.trial)
    if not loser.has_hits:
        outcome = "had no hit"
    elif policy.disagree(loser, leader.trial):
        outcome = "found less, as a method does that misses a way to the target"
    elif ratio < 1:
        outcome = "left out a part of the event" if loser.is_sound else "had too uneven a spread"
    else:
        outcome = f"took {float(f'{ratio:.2g}'):,g} times the work"
    plan.reason = f"{plan.reason.removesuffix('.')}; in a trial, {name} {outcome}."
    if loser.has_hits:
        found = {"log_estimate": loser.log_estimate, "error": loser.error}
        plan.rival = Rival(name=name, **found, is_confirmed=leader.trial.is_sound)
    return plan
