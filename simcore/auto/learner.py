"""What the strategies that learn a guide for importance sampling have in common."""

import math
from dataclasses import dataclass
from typing import Any

from simcore.auto.policy import POLICY, Trial
from simcore.auto.portfolio import Candidate, Leader
from simcore.auto.trials import scouted, trial_of
from simcore.diagnostics.warnings import guide_far_off
from simcore.lang.graph import in_order
from simcore.methods.splitting.estimator import first_placement
from simcore.methods.tuning.pilot import Pilot
from simcore.methods.tuning.sizing import LANES, particles_for_points, particles_for_weights
from simcore.protocols import Strategy
from simcore.spec.plan import Plan
from simcore.spec.result import Notice


class Learner(Strategy):
    """A strategy that learns a guide.

    It serves a job with no method whose target is rare, and one that asks for the scheme `learned`
    but gives no guide.
    """

    def serves(self, pilot: Pilot) -> bool:
        method = pilot.method
        if method.is_open:
            return not pilot.once(scouted).is_common
        return method.is_importance_sampling and not (method.biases_failures or method.guide)


def target_reads_clock(pilot: Pilot) -> bool:
    """Says whether the target reads the time or the steps, which a rough table follows ill."""
    problem = pilot.problem
    return not {problem.time, problem.steps}.isdisjoint(in_order([problem.target.node]))


def can_repay(pilot: Pilot, leader: Leader | None) -> bool:
    """Says whether the leader, or else plain splitting, is slow enough to repay more learning."""
    _, found = pilot.once(first_placement)
    work = POLICY.hidden_work * found.relative_variance * found.cost
    if not found.reached_target:
        work = math.inf
    if leader and leader.trial.is_sound:
        work = min(work, POLICY.work(leader.trial))
    return (
        not pilot.method.is_open
        or POLICY.time_to(pilot.spec.stop.precision, work) > POLICY.easy_job
    )


def guided_plan(pilot: Pilot, what: str, **guide: Any) -> Plan:
    """Returns the plan for importance sampling with these fields of `guide`, which are `what`."""
    plan = pilot.plan("importance_sampling", 1, pilot.method.with_guide(**guide))
    plan.reason = f"Importance sampling is guided by {what}."
    return plan


@dataclass(frozen=True, kw_only=True)
class Guided(Candidate):
    """Holds a plan of importance sampling, whose window, size and sampling its trials decide."""

    log_least: float  # A trial that finds less than this has missed something.
    log_own: float = -math.inf  # It is the learner's own answer, which may be rough.
    windows: tuple[float | None, ...] = (None,)  # They are tried until the weights are even.
    suits_points: bool = False
    is_doubtful: bool = False  # It is known to meet a part of the event too seldom for a trial.

    def trial(self, pilot: Pilot, earlier: Trial | None = None) -> Trial:
        if earlier:
            return self._judged(trial_of(pilot, earlier.plan, 4 * LANES, budgets=4))
        for window in [pilot.method.window] if pilot.method.window else self.windows:
            plan = self.plan.with_method(window=window, sampling="mc", sort=None)
            trial = self._judged(trial_of(pilot, plan, LANES))
            if trial.is_sound and trial.variance < POLICY.even_variance:
                break
        return trial

    def _judged(self, trial: Trial) -> Trial:
        is_low = POLICY.is_below(trial, self.log_least)
        return trial._replace(is_sound=False) if is_low or self.is_doubtful else trial

    def flaw_in(self, trial: Trial) -> Notice | None:
        """A guide that is far off and uneven too may never lead to much of the event."""
        is_far_off = trial.log_estimate < self.log_own - POLICY.rough_answer
        return guide_far_off() if is_far_off and not trial.is_sound else self.flaw

    def finished(self, pilot: Pilot, trial: Trial) -> Plan:
        """Sizes the plan by the trial, and adds lattice points if another trial shows they pay."""
        given, work = pilot.method, trial.variance * trial.cost
        count = particles_for_weights(self.plan, trial.variance, trial.cost, pilot.most)
        plan = self.plan.with_method(
            window=trial.plan.method.window, particles=given.particles or count
        )
        precision = pilot.spec.stop.precision or POLICY.pilot_precision
        is_long = POLICY.time_to(precision, work) > POLICY.long_job
        is_open = "sampling" not in given.model_fields_set
        if not (self.suits_points and trial.is_sound and is_long and is_open):
            return plan
        even = plan.with_method(sampling="array_lattice")
        count = given.particles or particles_for_points(pilot, even) // 4 or 1
        # Points are tried with fewer particles than they would get, and gain more with more.
        tried = trial_of(pilot, even, some := max(count // 4, 1), most=some)
        if tried.variance * tried.cost * POLICY.least_gain_by_points > work:
            return plan
        even.reason = f"{plan.reason.removesuffix('.')}, and lattice points lowered its variance."
        return even.with_method(particles=count)
