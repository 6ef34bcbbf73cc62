"""Simulates a walk on the square lattice, which is marked once it steps onto a visited site."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOVES = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
_LENGTH, _CROSSED, _X, _Y, _SITES = range(5)  # These are the columns of a state.
_LONGEST = 2**15 - 1
States = NDArray[np.integer]


class SelfAvoidingWalk:
    """A plugin for the self-avoiding walk of Cerou and Guyader (2005, section 6.4).

    Each step goes in one of four equally likely directions. A step onto a visited site sets
    `crossed` and leaves the walk as it was. A state has room for `longest` steps.
    """

    draws = ("uniform",)
    values = ("length", "crossed", "x", "y")

    def __init__(self, longest: int = 250) -> None:
        if isinstance(longest, bool) or longest not in range(1, _LONGEST + 1):
            raise ValueError(f"longest must be a whole number from 1 to {_LONGEST}")
        self.longest = int(longest)
        # A site is the one number x + y * row, which may wrap: no two within reach of each other
        # differ by as much as 2**bits. Splitting mostly copies states, so they are kept narrow.
        row = self.longest + 1
        self._type = np.int16 if self.longest * row < 2**16 else np.int32
        self._moves = np.column_stack([_MOVES, _MOVES @ (1, row)]).T.astype(self._type)

    def start(self, draws: NDArray[np.float64]) -> States:
        return np.zeros((len(draws), _SITES + self.longest + 1), self._type)

    def step(self, states: States, draws: NDArray[np.float64]) -> States:
        walks, places = np.arange(len(states)), states[:, _LENGTH].astype(np.intp) + _SITES
        if (last := places.max()) >= _SITES + self.longest:
            raise ValueError(f"a walk passed {self.longest} steps; raise the parameter `longest`")
        x, y, move = self._moves.take((draws[:, 0] * 4).astype(np.intp), axis=1)
        site = states[walks, places] + move
        # The unused columns hold the origin, which every walk has visited.
        is_new = (states[:, _SITES : last + 1] != site[:, None]).all(axis=1)
        states[walks, places + 1] = site * is_new
        states[:, _CROSSED] |= ~is_new
        states[:, _LENGTH] += is_new
        states[:, _X] += x * is_new
        states[:, _Y] += y * is_new
        return states

    def observe(self, states: States) -> dict[str, NDArray[Any]]:
        return dict(zip(self.values, states.T, strict=False))
