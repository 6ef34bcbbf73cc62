"""What a user should know before believing a result, or why there is none."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from simcore.errors import JobFailed, shortened
from simcore.protocols import QUERIES, Capability
from simcore.spec.basins import IN_WARMUP, IN_WINDOW, REACHED, WINDOW, Passage
from simcore.spec.job import Spec
from simcore.spec.method import spelled
from simcore.spec.plan import ENOUGH_SIGHTINGS, Plan, Signed
from simcore.spec.result import Notice, StoppedBy
from simcore.stats.intervals import Estimate
from simcore.stats.stopping import FEWEST_REPLICATIONS, replications_for_skew
from simcore.stats.tally import Tally
from simcore.stats.weights import heavy_weights

_DYING = 1e-3  # hits for each chain that sets out
_FEWEST_PASSING = 3  # chains, at the narrowest stage of a replication
_LEAST_EARLY_FLOW = 0.45  # in the warm-up of a passage, over that in its window
_DRIFT, _APART = 3.5, 5.0  # standard errors

Phase = Literal["queue", "pilot", "replication"]


def warnings_for(
    plan: Plan, tally: Tally, estimate: Estimate, stopped_by: StoppedBy | None
) -> Iterator[Notice]:
    """Yields the warnings that a job's replications give cause for."""
    if plan.exact:
        return
    if not tally.hits:
        yield Notice(code="no_hits", message=_no_hits(plan, tally))
    elif not plan.is_binomial:
        yield from _missed_choices(plan, tally, estimate)
        yield from heavy_weights(plan, tally)
        yield from _distrust(tally)
        yield from _narrow_level(plan, tally)
        yield from _disagreement(plan, tally, estimate)
        yield from _drift(plan, tally)
        yield from _passages(plan, tally, estimate)
    yield from _dying_out(plan, tally)
    asked, error = plan.spec.stop.precision, estimate.relative_error
    if stopped_by and asked and (error is None or error > asked):
        reached = "does not exist yet" if error is None else f"is {error:.3g}"
        advice = "" if stopped_by == "no_hits" else " Allow more `seconds` or `replications`."
        message = f"The relative error {reached}, and {asked:g} was asked for.{advice}"
        yield Notice(code="precision_not_reached", message=message)


def _no_hits(plan: Plan, tally: Tally) -> str:
    progress = "Every chain ended at its start."
    if math.isfinite(tally.furthest):
        is_windowed = plan.method.scheme and plan.method.window
        score = "log(weight x reach probability)" if is_windowed else shortened(plan.importance)
        progress = f"The furthest any got was {score} = {tally.furthest:.6g}."
    return (
        f"No chain reached the target in {tally.steps:,} steps, which does not prove that none "
        f"can. {progress} Check the target, and split on an `importance` that rises in small "
        "steps on the way to it."
    )


def _missed_choices(plan: Plan, tally: Tally, estimate: Estimate) -> Iterator[Notice]:
    chains = tally.count * plan.particles
    missed = [choice for choice in plan.rare_choices if choice.chance * chains < ENOUGH_SIGHTINGS]
    ratio = sum(math.exp(min(choice.log_mass - tally.log_probability, 600)) for choice in missed)
    if ratio > (estimate.relative_error or 0):
        message = (
            f"The interval leaves out the paths through a rare outcome of {missed[0].source}. "
            f"Hardly any chain met it, yet such paths have about {ratio:.2g} times the estimate's "
            "probability. If they lead to the target, the estimate is too low: work out their "
            "share separately, as with a job that starts just after that outcome."
        )
        yield Notice(code="rare_choice_missed", message=message)


def _distrust(tally: Tally) -> Iterator[Notice]:
    if tally.count < FEWEST_REPLICATIONS:
        message = f"The interval rests on {tally.count} of the {FEWEST_REPLICATIONS} replications "
        message += "that it needs to be reliable. Run more."
        yield Notice(code="few_replications", message=message)
    if tally.count >= replications_for_skew(tally):
        return
    largest = 1 / max(abs(tally.moments.means[0]), 1e-300)
    message = (
        f"A few replications carry the estimate (the largest is {largest:.3g} times the mean), so "
        "the truth may lie above the interval. Give more `particles`, or an `importance` that "
        "reads every variable that matters on the way to the target."
    )
    yield Notice(code="skewed_replications", message=message)


def _narrow_level(plan: Plan, tally: Tally) -> Iterator[Notice]:
    is_staged = plan.method.name == "fixed_effort" and plan.levels
    if is_staged and (passing := tally.fewest / tally.count) < _FEWEST_PASSING:
        stage = tally.log_stages.index(min(tally.log_stages))
        where = [*(f"the level {level:g}" for level in plan.levels), "the last stage"][stage]
        message = (
            f"Only {passing:.2g} chains of a replication pass {where}, so each estimate descends "
            "from very few. Put more `levels` below it, or give more `particles`."
        )
        yield Notice(code="narrow_level", message=message)


def _disagreement(plan: Plan, tally: Tally, estimate: Estimate) -> Iterator[Notice]:
    """Warns where the pilot's rival found more, or found less and no sound trial refuted it."""
    if not (rival := plan.rival) or (error := estimate.relative_standard_error) is None:
        return
    gap = rival.log_estimate - tally.log_probability
    is_apart = abs(gap) > _APART * math.hypot(rival.error, error) + 1e-3
    if is_apart and (gap > 0 or not rival.is_confirmed):
        message = (
            f"In the pilot, {rival.name} found {math.exp(min(gap, 600)):.2g} times this chance of "
            "reaching the target, which the errors of the two do not explain. Either may miss a "
            "way there, so the truth may lie above both. Run each route to the target as a job of "
            "its own, or give an `importance` that reads all that matters."
        )
        yield Notice(code="strategies_disagree", message=message)


def part_missed() -> Notice:
    """Returns the warning for a pilot that found two ways to the target, and no plan for both."""
    message = (
        "The target is reached by one extreme draw or rare outcome, and also without. The pilot "
        "found no method that follows both ways, so the truth may lie above the interval. Run a "
        "job for each, with that draw held below a bound in one and above it in the other."
    )
    return Notice(code="rare_choice_missed", message=message)


def pilot_cut_short() -> Notice:
    """Returns the warning for a pilot that ran out of its share of the job's time."""
    message = (
        "The pilot had used half of the job's `seconds`, so it took the best method that it had "
        "and left its other checks undone. The truth may lie above the interval. Allow more."
    )
    return Notice(code="pilot_cut_short", message=message)


def table_cut_short() -> Notice:
    message = (
        "The table that guides the chains had no room for all the states that lead to the target, "
        "and no other method did as well. The truth may lie above the interval. Try a smaller "
        "model or a shorter `horizon`, or give an `importance`."
    )
    return Notice(code="route_unresolved", message=message)


def ways_unresolved() -> Notice:
    message = (
        "One condition of the target can be met in several ways, each by other draws, and the "
        "pilot found no method that follows them all. The truth may lie above the interval. Run a "
        "job for each way, with the term that carries it held above a bound in one and below it in "
        "the other."
    )
    return Notice(code="route_unresolved", message=message)


def guide_far_off() -> Notice:
    message = (
        "The table that guides the chains foresaw far more than they found, their weights were "
        "uneven, and no other method did as well. The truth may lie above the interval. Compare "
        "a job with `method: {name: fixed_effort}`."
    )
    return Notice(code="strategies_disagree", message=message)


def heavy_tails_unchecked() -> Notice:
    message = (
        "A draw has a heavy tail, and a path has too many draws for the pilot to learn whether one "
        "huge value of it leads to the target. If it does, the truth may lie above the interval. "
        "Give a shorter `horizon`, or an `avoid` that ends paths sooner."
    )
    return Notice(code="rare_choice_missed", message=message)


def _drift(plan: Plan, tally: Tally) -> Iterator[Notice]:
    """Warns where the first half of the windows after a warm-up differs from the whole of them."""
    moments = tally.moments
    if not plan.method.warmup or tally.count < FEWEST_REPLICATIONS / 2:
        return
    (whole, early), slope = moments.means, math.exp(moments.log_units[1] - moments.log_units[0])
    if abs(whole - slope * early) > _DRIFT * moments.spread(0, 1, slope)[0] + whole * 1e-3:
        message = (
            f"After a warm-up of {plan.method.warmup:g} the share was still changing: in the first "
            f"half of each run it was {slope * early / whole:.2g} times that of the whole. Give a "
            "longer `warmup`, and check that the model has a steady state."
        )
        yield Notice(code="warmup_too_short", message=message)


def _passages(plan: Plan, tally: Tally, estimate: Estimate) -> Iterator[Notice]:
    """Holds each passage of a long-run plan to the checks of a job of its own."""
    means = zip(tally.moments.means, tally.moments.log_units, strict=True)
    logs = {name: Signed.of(*mean).log for name, mean in zip(tally.names, means, strict=True)}
    for planned in plan.passages:
        passage, label = planned.passage, planned.passage.label
        if logs[label(IN_WINDOW)] == -math.inf:
            message = (
                f"No chain made the passage from {passage.name}, which does not prove that none "
                "can. The estimate leaves it out. Ask for its probability within a `horizon`."
            )
            yield Notice(code="other_basins", message=message)
            continue
        own = replace(tally, log_sums=[logs[label(REACHED)] + math.log(tally.count)])
        yield from _missed_choices(planned.plan, own, estimate)
        yield from _disagreement(planned.plan, own, estimate)
        early = math.exp(min(logs[label(IN_WARMUP)] - logs[label(IN_WINDOW)], 0.0)) * WINDOW
        if early < _LEAST_EARLY_FLOW and tally.count >= FEWEST_REPLICATIONS / 2:
            yield still_rising(passage)


def still_rising(passage: Passage) -> Notice:
    message = (
        f"The flow from {passage.name} was still rising after a warm-up of "
        f"{passage.warmup:g}. The model may have a slower mode, or no steady state."
    )
    return Notice(code="warmup_too_short", message=message)


def _dying_out(plan: Plan, tally: Tally) -> Iterator[Notice]:
    if plan.method.factors and tally.hits < tally.count * min(_DYING * plan.particles, 0.5):
        message = (
            f"With the factors {spelled(plan.method.factors)} the population dies out: "
            f"{tally.count * plan.particles:,} chains led to {tally.hits:,} hits. A factor should "
            "be about one over the probability of a stage, which `levels` shows. Leave `factors` "
            "out to have them chosen, or use fixed_effort."
        )
        yield Notice(code="population_died_out", message=message)


def no_estimate(spec: Spec, stopped_by: StoppedBy, phase: Phase) -> JobFailed:
    """Returns the error for a job that was stopped before its first replication ended."""
    cause = "was cancelled"
    if stopped_by == "seconds":
        cause = f"reached its limit of {spec.stop.time_limit:g} seconds"
    if phase == "queue":
        return JobFailed("no_estimate", f"The job {cause} before a worker took it up.")
    running = "while compiling or in its pilot" if phase == "pilot" else "in its first replication"
    advice = "Allow more `seconds`, or give fewer `particles`. No chain is cut short, so check too "
    advice += "that each comes to `target`, `avoid` or `horizon`."
    if QUERIES[spec.query.kind].regenerates:
        advice = "Allow more `seconds`, and check that every chain comes back to its start."
    elif Capability.STEPS not in spec.model.capabilities:
        advice = "Allow more `seconds`, or give fewer `particles`."
    elif spec.query.property is not None:
        advice = "Allow more `seconds`, or bound the property in time: a chain may go on for ever."
    elif spec.query.horizon is None and not spec.query.avoid:
        advice = "This query has neither `avoid` nor `horizon`, so a chain may go on for ever."
    return JobFailed("no_estimate", f"There is no estimate: the job {cause} {running}. {advice}")
