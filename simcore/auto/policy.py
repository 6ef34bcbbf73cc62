"""Every threshold of the choice between strategies, each with its reason.

Costs are modelled nanoseconds. Work is a particle's relative variance times its cost, so the time
to a given precision is in proportion to it.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from simcore.protocols import Standing
from simcore.spec.plan import Plan


class Trial(NamedTuple):
    """What a short run of a plan found for the probability of reaching the target."""

    plan: Plan
    log_estimate: float
    error: float  # the relative standard error
    variance: float  # relative, with one particle
    cost: float  # of one particle
    is_sound: bool  # Its own error can be believed.

    @property
    def has_hits(self) -> bool:
        return self.log_estimate > -math.inf


@dataclass(frozen=True)
class Policy:
    """Holds the thresholds, and the rules that compare trials by them."""

    scouts: int = 256  # These plain chains show whether the target is rare at all,
    scouted_steps: int = 4096  # and whether paths are long.
    common_hits: int = 8  # With so many hits among the scouts, no guide could repay its learning.
    scouting_budget: float = 1e8  # Towards a horizon they go on for this much more,
    common_late: float = 0.25  # and chains so dear must hit this often for the same to hold.

    trial_budget: float = 4e8  # A trial should be a small part of even a short job.
    unsure_error: float = 0.05  # A trial with a larger error may be unsound for want of chains.
    promising_variance: float = 90.0  # If that of one chain is less than this,
    trial_share: float = 0.35  # it goes on for up to this part of its job,
    longest_trial: float = 200.0  # and so many budgets.
    trial_replications: int = 16  # Fewer would say little about their own spread.
    telling_variance: float = 0.25  # Above it, a replication is too skewed to show its variance.
    pilot_precision: float = 0.01  # A job that asks for more has a longer pilot, in proportion,
    most_effort: float = 4.0  # up to this many times.

    pilot_share: float = 0.5  # After this part of a limit in seconds, the pilot stops learning.

    apart: float = 4.0  # Trials further apart, in standard errors, do not differ by chance.
    rough_answer: float = 3.0  # A usable table's own answer is seldom higher, in the logarithm.
    least_variance: float = 0.2  # Below it, the fewest chains that a job may run decide its time.
    unsound_penalty: float = 30.0  # An unsound trial may understate its work by about this much.
    easy_work: float = 2e5  # At this, 2% takes two seconds, so that a rival could save little.
    easy_job: float = 2e9  # Nor could it in a job that takes this long to the precision asked.
    slow_work: float = 3e6  # At this, 5% takes five seconds, which repays a second plan's pilot.
    easy_variance: float = 30.0  # Below it, a rival's cheaper particles would have to be as good.
    easy_cost: float = 1e5  # That holds for particles that cost less than this.
    blind_work: float = 6e6  # Below it, rivals that meet no shocks are not worth their pilots.
    exact_interval_worth: float = 2.0  # Crude may take this many times the work, as it is safe.

    material_mode: float = 0.01  # A guide that missed a mode with this share would be wrong.
    survey_error: float = 0.4  # The modes' surveys seldom add up to less, in the logarithm.

    steering_budget: float = 4e9  # Courses that take longer to learn are seldom any good,
    committor_budget: float = 4e9  # and so is such a committor.
    twins_budget: float = 1.5e9  # A small model's search for twins nearly always finds none.
    hidden_work: float = 4.0  # The stages of splitting understate its work by about this factor.

    even_variance: float = 0.5  # Weights so even need no window.
    long_job: float = 1e9  # A shorter job could not repay compiling for quasi-random points,
    least_gain_by_points: float = 1.5  # and a smaller gain may be the noise of their trial.

    long_hit: float = 1e5  # On paths of so many steps, one trial costs as much as the job.
    long_path: float = 2e4  # A listed chain is solved if its paths take more steps,
    long_cycle: float = 500.0  # or if those of the cycles that a steady state needs do,
    uneven_cycles: float = 1e3  # or if so great a variance puts its time in cycles never met.
    late_target: float = 10.0  # A table is too coarse in time for a wait of so many fast steps.
    small_listing: float = 2e8  # Any job is worth this much listing and solving,
    listing_share: float = 0.5  # and this part of what its pilot has cost;
    large_listing: float = 8e9  # one that simulation would get wrong, this much.
    usual_precision: float = 0.02  # A plan with a solution is tried for its time to this precision.
    quick_job: float = 1e9  # Its trial ends once that is less than this,
    slow_job: float = 5e9  # and the solution is given if it stays above this.
    negligible_trap: float = 1e-6  # A mean time that is infinite by a smaller chance is warned of.

    endless_steps: int = 2**18  # Scouts that still recede after so many steps may never end,
    endless_budget: float = 1e8  # or after fewer, if their steps are dear.
    survival: float = 0.2  # At each doubling of the steps; the cost's variance is finite below 1/4.
    slow_survival: float = 0.4  # Paths that may come back from afar need more. Below 1/2, it ends.

    telling_start: float = 4.0  # A tilt of the start that saves less variance is not worth a trial.
    decisive_start: float = 100.0  # If it saves more, an untilted rival could only look better.
    unmet_start: float = 1e4  # And past this, an untilted job may never meet the starts that count.
    plain_start_variance: float = 100.0  # Below it, chains from a tilted start need no splitting.

    def most_steps(self, stops_at_target: bool) -> float:
        """Returns the mean length of a path or a cycle above which a listed chain is solved."""
        return self.long_path if stops_at_target else self.long_cycle

    def effort(self, precision: float | None) -> float:
        """Returns how many times its usual budgets the pilot may spend."""
        return min(max(self.pilot_precision / (precision or math.inf), 1.0), self.most_effort)

    def time_to(self, precision: float | None, work: float) -> float:
        """Returns the modelled time that a job with this work takes to the precision it asks."""
        return work * (2 / (precision or self.usual_precision)) ** 2

    def work(self, trial: Trial) -> float:
        return max(trial.variance, self.least_variance) * trial.cost

    def is_below(self, trial: Trial, log_other: float, other_error: float = 0.0) -> bool:
        """Says whether a trial found less than another estimate, by more than their errors."""
        gap = log_other - trial.log_estimate
        return gap > self.apart * math.hypot(min(trial.error, 1.0), other_error) + 1e-3

    def disagree(self, one: Trial, other: Trial) -> bool:
        low, high = sorted((one, other), key=lambda trial: trial.log_estimate)
        return high.has_hits and self.is_below(low, high.log_estimate, high.error)

    def needs_another(self, trial: Trial, other: Trial) -> bool:
        """Says whether a longer run of one of two trials that disagree could change the winner.

        An unsound trial is often far too low, and a sound one is never far too high.
        """
        low, high = sorted((trial, other), key=lambda each: each.log_estimate)
        if low.is_sound:
            return True
        is_hopeless = low.log_estimate < high.log_estimate - self.rough_answer
        return not high.is_sound and (trial is high or not is_hopeless)

    def winner(self, one: Trial, other: Trial) -> Trial:
        """Returns the higher of two that disagree, and otherwise the one with less work.

        Both are unbiased, so neither is often far too high; but either may nearly always be low.
        """
        if self.disagree(one, other):
            return max(one, other, key=lambda trial: trial.log_estimate)
        penalty = {True: 1.0, False: self.unsound_penalty}
        return min(one, other, key=lambda trial: self.work(trial) * penalty[trial.is_sound])

    def for_precision(self, precision: float | None) -> "Policy":
        """Returns the policy for a job whose rough precision makes more work count as easy."""
        easy_work = max(self.easy_work, self.easy_job / self.time_to(precision, 1.0))
        return replace(self, easy_work=easy_work)

    def standing(self, trial: Trial, is_complete: bool, found_shocks: bool = False) -> Standing:
        """Says how safe a leading candidate is, given whether its learner looked everywhere."""
        if is_complete and found_shocks and self.work(trial) < self.blind_work:
            return Standing.SETTLED
        is_even = trial.variance < self.easy_variance and trial.cost < self.easy_cost
        if not (trial.is_sound and (self.work(trial) < self.easy_work or is_even)):
            return Standing.BEATABLE
        return Standing.SETTLED if is_complete else Standing.HARD_TO_BEAT

    def crude_will_do(self, probability: float, cost: float, other_work: float) -> bool:
        """Compares another method's work with that of plain chains, which is cost (1 - p) / p."""
        return (1 - probability) * cost < self.exact_interval_worth * other_work * probability


POLICY = Policy()
