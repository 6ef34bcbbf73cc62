"""Steps the chains of a plugin, which is a simulator written in Python.

The plugin moves its own states and reports its observed values. The native step then computes the
score from those. A row holds the native chain's columns and then the bytes of the plugin's state,
so splitting copies it like any other row.
"""

import math

import numpy as np

from simcore.engine.bands import Band, limits_of
from simcore.engine.kernels.evaluator import Evaluator
from simcore.engine.kernels.stepper import Progress, Stepper
from simcore.engine.population import SCORE, STATE, STREAM
from simcore.lang.graph import Graph
from simcore.lowering.chain import Chain
from simcore.lowering.dynamics import IS_HOME
from simcore.numerics.types import Indices, Reals
from simcore.plugins.installed import InstalledPlugin, States

# A batch has this many chains, or fewer if they would take more than this many words.
_BATCH = 8192
_BATCH_WORDS = 2**19


class _Draws:
    """Generates the variates that a plugin asks for, from each chain's own stream."""

    def __init__(self, variates: list[str]) -> None:
        graph = Graph()
        self.nodes = nodes = [graph.draw(variate) for variate in variates]
        self._evaluate = Evaluator([], nodes, nodes) if nodes else None

    def take(self, rows: Reals) -> Reals:
        """Returns a row of variates for each chain, and advances the chains' streams past them."""
        if not self._evaluate:
            return np.empty((len(rows), 0))
        draws = self._evaluate(rows)
        rows.view(np.uint64)[:, STREAM] += self._evaluate.stride
        return draws


class PluginStepper:
    """Advances a plugin's chains in batches, with the interface of `Stepper`.

    If the model `regenerates`, each step also records whether a chain is back in its home state,
    which is the state that the plugin starts in when every draw is 0.5.
    """

    def __init__(
        self, plugin: InstalledPlugin, chain: Chain, native: Stepper, regenerates: bool
    ) -> None:
        self._plugin, self._native, self._regenerates = plugin, native, regenerates
        self._start_draws, self._draws = _Draws(plugin.start_draws), _Draws(plugin.draws)
        self.start_draws, self.draws = self._start_draws.nodes, self._draws.nodes
        self._home = plugin.start(np.full((1, len(plugin.start_draws)), 0.5)).copy()
        self._is_home = STATE + [cell.value for cell in chain.cells].index(IS_HOME)
        self._observed = slice(self._is_home - len(plugin.values), self._is_home)
        self.can_fault, self.new_frame = native.can_fault, native.new_frame
        self.width = native.width + math.ceil(self._home.nbytes / 8)
        self.batch = min(max(_BATCH_WORDS // self.width, 1), _BATCH)
        # This is a guess in nanoseconds, as choices never use the clock.
        self.cost = 100.0 + self.width

    def begin(self, rows: Reals, draws: Reals | None = None) -> None:
        """Writes the plugin's starting states, and their observed values, into new rows.

        If `draws` are not given, they come from the rows' streams.
        """
        draws = self._start_draws.take(rows) if draws is None else draws
        states = self._plugin.start(draws, self._home)
        self._plugin.observe(states, rows[:, self._observed])
        self._bytes(rows)[:] = _as_bytes(states)

    def move(self, rows: Reals, draws: Reals) -> None:
        """Takes the plugin's part of one step, in place. The caller must take the native part."""
        states = self._states(self._bytes(rows).copy())
        self._bytes(rows)[:] = _as_bytes(self._step_states(states, draws, rows))

    def _step_states(self, states: States, draws: Reals, natives: Reals) -> States:
        """Returns the next states, and writes what the native step reads of them to `natives`."""
        states = self._plugin.step(states, draws)
        self._plugin.observe(states, natives[:, self._observed])
        if self._regenerates:
            natives[:, self._is_home] = (states == self._home).reshape(len(states), -1).all(axis=1)
        return states

    def _states(self, raw: States) -> States:
        return raw.view(self._home.dtype).reshape(len(raw), *self._home.shape[1:])

    def advance(
        self, rows: Reals, frame: Reals, band: Band, max_steps: int, sweep: int, budget: int
    ) -> Progress:
        """Steps each row of the first batch while it is in its band, at most `max_steps` times.

        The result says how many rows the batch had. `sweep` is ignored.
        """
        # A batch is never cut short, so it shrinks as each chain is allowed more steps.
        count = min(max(32 * budget // max_steps, 1), self.batch)
        rows, prefix = rows[:count], self._native.width
        floors, ceilings = limits_of(band, len(rows))
        active = np.flatnonzero((rows[:, SCORE] >= floors) & (rows[:, SCORE] < ceilings))
        natives, states = rows[active, :prefix], self._states(self._bytes(rows)[active])
        steps, chains, unfinished = 0, len(active), 0
        for taken in range(1, max_steps + 1 if chains else 0):
            states = self._step_states(states, self._draws.take(natives), natives)
            steps += self._native.advance(natives, frame, math.inf, 1, 1, 2 * _BATCH).steps
            stays = (natives[:, SCORE] >= floors[active]) & (natives[:, SCORE] < ceilings[active])
            unfinished = int(stays.sum())
            if taken == max_steps or not unfinished:
                self._put(rows, active, natives, states)
                break
            if unfinished < len(active):
                leaving = np.flatnonzero(~stays)
                self._put(rows, active[leaving], natives[leaving], states[leaving])
                # The last chains fill the gaps, so that a step copies no more states than it ends.
                gaps, last = leaving[leaving < unfinished], np.flatnonzero(stays[unfinished:])
                active[gaps], natives[gaps], states[gaps] = (
                    each[unfinished + last] for each in (active, natives, states)
                )
                active, natives, states = (
                    active[:unfinished],
                    natives[:unfinished],
                    states[:unfinished],
                )
        return Progress(len(rows), steps, chains, unfinished)

    def _put(self, rows: Reals, places: Indices, natives: Reals, states: States) -> None:
        rows[places, : self._native.width] = natives
        self._bytes(rows)[places] = _as_bytes(states)

    def _bytes(self, rows: Reals) -> States:
        """Returns a writable view of the bytes of the plugin's state in each row."""
        first = 8 * self._native.width
        return rows.view(np.uint8)[:, first : first + self._home.nbytes]


def _as_bytes(states: States) -> States:
    return np.ascontiguousarray(states).reshape(len(states), -1).view(np.uint8)
