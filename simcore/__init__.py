"""The simulation library of tailsplit: no web, no database, no queue.

Its API is what `__all__` lists. Everything else may change.

    plan = prepare(check(document))
    result = summarise(plan, [replicate(plan, index) for index in range(64)])
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simcore.checking import check
from simcore.errors import InvalidDocument, JobFailed
from simcore.spec.result import Result
from simcore.version import __version__ as __version__

if TYPE_CHECKING:
    from simcore import planner
    from simcore.running import prepare, replicate, summarise

__all__ = [
    "InvalidDocument",
    "JobFailed",
    "Result",
    "check",
    "planner",
    "prepare",
    "replicate",
    "summarise",
]


def __getattr__(name: str) -> Any:
    """Loads the compiler on first use: checking a document, and the API server, do without it."""
    if name not in __all__:
        raise AttributeError(f"module 'simcore' has no attribute {name!r}")
    if name == "planner":
        return import_module("simcore.planner")
    from simcore import running

    return getattr(running, name)
