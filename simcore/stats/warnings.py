"""What a user should know before believing a result, or why there is none."""

import math
from collections.abc import Iterator
from typing import Literal

from simcore.errors import JobFailed, shortened
from simcore.spec.job import Spec
from simcore.spec.plan import Plan
from simcore.spec.result import Notice, StoppedBy
from simcore.stats.intervals import Estimate
from simcore.stats.stopping import FEWEST_REPLICATIONS, replications_for_trust
from simcore.stats.tally import Tally

Phase = Literal["queue", "pilot", "replication"]


def warnings_for(
    plan: Plan, tally: Tally, estimate: Estimate, stopped_by: StoppedBy | None
) -> Iterator[Notice]:
    if plan.exact:
        return
    if not tally.hits:
        yield Notice(code="no_hits", message=_no_hits(plan, tally))
    elif tally.count < replications_for_trust(plan, tally):
        yield _distrust(tally)
    asked, error = plan.spec.stop.precision, estimate.relative_error
    if stopped_by and asked and (error is None or error > asked):
        reached = "does not exist yet" if error is None else f"is {error:.3g}"
        advice = "" if stopped_by == "no_hits" else " Allow more `seconds` or `replications`."
        message = f"The relative error {reached}, and {asked:g} was asked for.{advice}"
        yield Notice(code="precision_not_reached", message=message)


def _no_hits(plan: Plan, tally: Tally) -> str:
    progress = "Every chain ended at its start."
    if math.isfinite(tally.furthest):
        progress = f"The furthest any got was {shortened(plan.importance)} = {tally.furthest:.6g}."
    return (
        f"No chain reached the target in {tally.steps:,} steps, which does not prove that none "
        f"can. {progress} Check the target, and split on an `importance` that rises in small "
        "steps on the way to it."
    )


def _distrust(tally: Tally) -> Notice:
    if tally.count < FEWEST_REPLICATIONS:
        message = f"The interval rests on {tally.count} of the {FEWEST_REPLICATIONS} replications "
        message += "that it needs to be reliable. Run more."
        return Notice(code="few_replications", message=message)
    message = (
        f"A few replications carry the estimate (the largest is {1 / tally.mean:.3g} times the "
        "mean), so the truth may lie above the interval. Give more `particles`, or an `importance` "
        "that reads every variable that matters on the way to the target."
    )
    return Notice(code="skewed_replications", message=message)


def no_estimate(spec: Spec, stopped_by: StoppedBy, phase: Phase) -> JobFailed:
    """For a job that was stopped before its first replication ended."""
    cause = "was cancelled"
    if stopped_by == "seconds":
        cause = f"reached its limit of {spec.stop.time_limit:g} seconds"
    if phase == "queue":
        return JobFailed("no_estimate", f"The job {cause} before a worker took it up.")
    advice = "Allow more `seconds`, or check that every chain comes to one of them."
    if spec.query.horizon is None and not spec.query.avoid:
        advice = "This query has neither `avoid` nor `horizon`, so a chain may go on for ever."
    running = "its pilot run" if phase == "pilot" else "its first replication"
    return JobFailed(
        "no_estimate",
        f"There is no estimate: the job {cause} during {running}. A chain is never cut short; it "
        f"ends only at `target`, at `avoid`, past `horizon` or where it cannot move. {advice}",
    )
