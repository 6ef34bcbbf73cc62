"""tailsplit: the probability of a very rare event, with an interval that can be trusted.

The API is what `__all__` lists. Everything else may change.
"""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simcore import InvalidDocument, JobFailed, Result, __version__, check
from simcore.formats.document import read_document, with_lines
from tailsplit.job_file import job_in, with_source

if TYPE_CHECKING:
    from simcore import planner

__all__ = ["InvalidDocument", "JobFailed", "Result", "__version__", "estimate", "planner"]


def __getattr__(name: str) -> Any:
    """Loads the planner, and SciPy with it, on first use."""
    if name != "planner":
        raise AttributeError(f"module 'tailsplit' has no attribute {name!r}")
    from simcore import planner

    return planner


def estimate(document: Mapping[str, Any] | str | PathLike[str], *, workers: int = 1) -> Result:
    """Computes a job here, with the same numbers as the service would give.

    `document` is the job as a mapping, as JSON or YAML text, or as the `Path` of a file.
    Raises `InvalidDocument` for a mistake in it, and `JobFailed` if the job gives no estimate.
    """
    from tailsplit.local import LocalRun

    if isinstance(document, PathLike):
        with job_in(Path(document)) as read:
            spec = check(read)
    elif isinstance(document, str):
        read = read_document(data := document.encode(errors="replace"))
        with with_lines(data):
            spec = check(with_source(read, Path()))
    else:
        spec = check(with_source(document, Path()))
    job = LocalRun(spec, workers).run()
    if job.error:
        raise JobFailed(job.error.code, job.error.message)
    assert job.result
    return job.result
