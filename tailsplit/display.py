"""Shows a job in a terminal: its progress, and then its result."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from rich import progress as bars
from rich.console import Console

from simcore.spec.job import Stop
from simcore.spec.result import Job, Result, TimeStep, Weights

Progress = Callable[[Job], None]

_LINE_SECONDS = 1.0  # between lines, where there is no terminal to redraw


def number(log10: float | None, digits: int) -> str:
    """From the logarithm, so that 9e-400 prints like any other. None stands for 0."""
    if log10 is None:
        return "0"
    if -3 < log10 < digits - 0.01:
        return f"{10**log10:#.{digits}g}".rstrip(".")
    exponent = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry)}"


def _digits(result: Result) -> int:
    """As many as the precision supports, and one more."""
    error = result.relative_error
    return min(max(2 - math.floor(math.log10(error)), 2), 12) if error else 3


def headline(result: Result) -> str:
    if result.estimate is result.log10_estimate is None:
        return "none"
    value = number(result.log10_estimate, _digits(result))
    percent = 100 * (result.relative_error or 0)
    return f"{value} +/- {percent:{'.0f' if percent >= 10 else '#.2g'}}%" if percent else value


def report(result: Result) -> str:
    interval, digits = result.interval, _digits(result)
    low, high = number(interval.log10_low, digits), number(interval.log10_high, digits)
    ends = f"{low} or more" if interval.high is interval.log10_high is None else f"{low} to {high}"
    seconds = f"{result.cpu_seconds:.2f} CPU s (pilot {result.pilot.cpu_seconds:.2f} s)"
    rows = [
        ("estimate", headline(result)),
        (f"{100 * interval.confidence:g}% interval", "none" if interval.kind == "none" else ends),
        ("method", _method(result)),
        *([("why", result.reason)] if result.reason else []),
        *([("time step", _time_step(result.time_step))] if result.time_step else []),
        *([("weights", _weights(result.weights))] if result.weights else []),
        ("work", f"{result.replications:,} replications, {result.steps:,} steps, {seconds}"),
        ("stopped by", str(result.stopped_by)),
        *(("warning", f"{warning.code}: {warning.message}") for warning in result.warnings),
    ]
    return "\n".join(f"{label:<14} {text}" for label, text in rows)


def _method(result: Result) -> str:
    method = result.method
    parts = [method["name"], f"{method['particles']:,} particles"]
    if "scheme" in method:
        parts.append(method["scheme"])
    if method["sampling"] != "mc":
        parts.append(method["sampling"])
    if "levels" in method:
        parts.append(f"{len(method['levels']) + 1} stages")
    if "truncation" in method:
        parts.append(f"{method['truncation']['kind']} truncation")
    if "warmup" in method:
        parts.append(f"warm-up {method['warmup']:g}")
    if "importance" in method:
        parts.append(f"importance {method['importance']}")
    return ", ".join(parts)


def _weights(weights: Weights) -> str:
    tail = f"; tail index {weights.tail_index:.2g}" if weights.tail_index else ""
    return (
        f"{weights.hits:,} hits, worth {weights.effective_sample_size:,.0f} of equal weight{tail}"
    )


def _time_step(step: TimeStep) -> str:
    if step.half_step_ratio is None:
        return f"{step.dt:g}"
    ratio = f"{step.half_step_ratio:.2f} (standard error {step.standard_error:.2f})"
    return f"{step.dt:g}; at half of it, a pilot's answer was multiplied by {ratio}"


def _share_done(job: Job, stop: Stop) -> float:
    """Towards whichever condition is nearest."""
    shares = [0.0]
    if job.started_at and stop.time_limit:
        shares.append((datetime.now(UTC) - job.started_at).total_seconds() / stop.time_limit)
    if job.result and stop.replications:
        shares.append(job.result.replications / stop.replications)
    if job.result and job.result.relative_error and stop.precision:
        shares.append((stop.precision / job.result.relative_error) ** 2)
    return min(max(shares), 0.99)


def _status(job: Job) -> str:
    if job.result:
        return f"{headline(job.result)} from {job.result.replications:,} replications"
    return "queued" if job.status == "queued" else "no estimate yet"


@contextmanager
def progress_bar(stop: Stop) -> Iterator[Progress]:
    """On standard error."""
    if not sys.stderr.isatty():
        last = -math.inf

        def print_line(job: Job) -> None:
            nonlocal last
            if time.monotonic() >= last + _LINE_SECONDS:
                last = time.monotonic()
                print(f"{_share_done(job, stop):4.0%} {_status(job)}", file=sys.stderr)

        yield print_line
        return
    columns = bars.BarColumn(24), bars.TaskProgressColumn(), bars.TimeElapsedColumn()
    text = bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(*columns, text, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda job: bar.update(
            task, completed=_share_done(job, stop), description=_status(job)
        )
