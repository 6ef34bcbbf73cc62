"""Finds an installed plugin, and holds it to the interface that docs/plugins.md describes."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simcore.errors import InvalidDocument, JobFailed, pointer_to, shortened, suggestion
from simcore.lang.tokens import is_name

GROUP = "tailsplit.plugins"

States = NDArray[Any]


class InstalledPlugin:
    """A plugin's simulator, set up with a job's parameters and checked at every call.

    A plugin that cannot be loaded or set up raises `InvalidDocument`. One that goes wrong in a
    later call raises `JobFailed`.
    """

    def __init__(self, plugin: str, parameters: dict[str, Any]) -> None:
        self.name = plugin
        with self._blamed("loading", "/model/name"):
            factory = _entry_point(plugin).load()
            accepted = inspect.signature(factory).parameters
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in accepted.values()):
            for name in (name for name in parameters if name not in accepted):
                advice = suggestion(name, accepted) or f"; it takes {', '.join(accepted) or 'none'}"
                detail = f"{self.name} has no parameter '{shortened(name)}'{advice}"
                raise InvalidDocument.at(pointer_to("/model/parameters", name), detail)
        with self._blamed("setting up", "/model/parameters"):
            self._simulator = simulator = factory(**parameters)
            self.values = _names(simulator.values)
            self.draws = _variates(simulator.draws)
            self.start_draws = _variates(getattr(simulator, "start_draws", ()))

    def start(self, draws: NDArray[np.float64], like: States | None = None) -> States:
        """Returns a starting state for each row of draws, of the same form as `like` if given."""
        with self._blamed("start"):
            return _checked(self._simulator.start(draws), len(draws), like)

    def step(self, states: States, draws: NDArray[np.float64]) -> States:
        """Returns the states after one step. The plugin may change the given array in place."""
        with self._blamed("step"):
            return _checked(self._simulator.step(states, draws), len(draws), states)

    def observe(self, states: States, into: NDArray[np.float64]) -> None:
        """Writes what the plugin observes of the states to `into`, a column for each value."""
        with self._blamed("observe"):
            observed = self._simulator.observe(states)
            for column, name in enumerate(self.values):
                if name not in observed:
                    raise ValueError(f"it declares the value '{name}' but gave none")
                into[:, column] = observed[name]
                if np.isnan(into[:, column]).any():
                    raise ValueError(f"the value '{name}' is a NaN (not a number)")

    @contextmanager
    def _blamed(self, doing: str, pointer: str | None = None) -> Iterator[None]:
        """Turns a plugin's exception into a refusal at `pointer`, or else into a failed job."""
        try:
            yield
        except InvalidDocument:
            raise
        except (Exception, SystemExit) as error:
            # No database stores a NUL or a lone surrogate.
            text = str(error).replace("\0", "").encode(errors="replace").decode()
            cause = f"{type(error).__name__}: {shortened(text, 2000)}"
            message = f"The plugin {self.name} failed in {doing}: {cause}"
            if pointer:
                raise InvalidDocument.at(pointer, message) from None
            raise JobFailed("plugin_error", message) from error


def _entry_point(name: str) -> Any:
    installed = {point.name: point for point in entry_points(group=GROUP)}
    if name not in installed:
        advice = suggestion(name, installed) or f"; installed: {', '.join(installed) or 'none'}"
        raise InvalidDocument.at("/model/name", f"no plugin '{shortened(name)}' is here{advice}")
    return installed[name]


def _names(declared: Any) -> list[str]:
    names = [] if isinstance(declared, str) else list(declared)
    if not names or len(set(names)) < len(names) or not all(map(is_name, names)):
        raise ValueError("`values` must list distinct names, as in ('length', 'crossed')")
    return names


def _variates(declared: Any) -> list[str]:
    if not set(declared) <= {"uniform", "normal"}:
        raise ValueError("draws must be a list of 'uniform' and 'normal'")
    return list(declared)


def _checked(states: Any, count: int, like: States | None) -> States:
    """Returns a plugin's states as a contiguous, writable array, or raises `TypeError`.

    There must be `count` of them, each with the dtype and the shape of those in `like` if given.
    """
    if not isinstance(states, np.ndarray) or states.shape[:1] != (count,):
        raise TypeError(f"expected a numpy array of {count} states, one for each row of the draws")
    if states.dtype.hasobject:
        raise TypeError("states hold numbers, not Python objects")
    if like is not None and (states.dtype, states.shape[1:]) != (like.dtype, like.shape[1:]):
        forms = [f"{array.dtype} with the shape {array.shape[1:]}" for array in (like, states)]
        raise TypeError(f"a state changed from {forms[0]} to {forms[1]}")
    return np.require(states, requirements=("C", "W"))
