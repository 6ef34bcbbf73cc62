"""Exact answers that several families need. Nothing here uses the library.

Each adds up positive terms, or solves with an M-matrix, so that a tiny answer keeps its digits.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.integrate import simpson
from scipy.sparse.linalg import splu

Array = NDArray[np.float64]
Curve = Callable[[Array], Array]


def normal_tail(z: float) -> float:
    return float(special.ndtr(-z))


def normal_level(chance: float) -> float:
    return float(-special.ndtri(chance))


def normal_mean(function: Callable[[Array], Iterable[float]], step: float = 0.02) -> float:
    """Returns E f(Z) by the trapezoid rule, which converges geometrically for a smooth f."""
    z = np.arange(-14, 14, step)
    return float(np.fromiter(function(z), float) @ np.exp(-z * z / 2) * step / math.tau**0.5)


def any_of(chances: Iterable[float]) -> float:
    """Returns the chance that at least one of some independent events happens."""
    return -math.expm1(sum(math.log1p(-chance) for chance in chances))


def brownian_passage(level: float, drift: float, sd: float, horizon: float) -> float:
    """Returns the chance to rise by `level` within the horizon, by the reflection formula."""
    spread = sd * math.sqrt(horizon)
    reflected = 2 * drift * level / sd**2 + special.log_ndtr(-(level + drift * horizon) / spread)
    return normal_tail((level - drift * horizon) / spread) + math.exp(reflected)


class BirthDeath:
    """A chain on 0 to n that starts at 0. `up[k]` leads from k to k + 1, and `down[k]` back."""

    def __init__(self, up: Array, down: Array) -> None:
        self._up, self._down = up, down
        self._log_weights = np.append(0, np.cumsum(np.log(up / down)))

    def share(self, level: int) -> float:
        """Returns the long-run share of time at or above the level."""
        logs = self._log_weights
        return math.exp(special.logsumexp(logs[level:]) - special.logsumexp(logs))

    def mean_time(self, level: int) -> float:
        logs = self._log_weights[:level]
        return float((np.exp(np.logaddexp.accumulate(logs) - logs) / self._up[:level]).sum())

    def overflow(self, level: int) -> float:
        """Returns the chance to reach the level from 1 before 0."""
        resistances = -self._log_weights[:level] - np.log(self._up[:level])
        return math.exp(resistances[0] - special.logsumexp(resistances))

    def passage(self, level: int, until: float, since: float = 0.0) -> float:
        """Returns the chance to be at or above the level at some time from `since` to `until`."""
        rates = np.diag(self._up, 1) + np.diag(self._down, -1)
        law = _transition_matrix(rates, since)[0]
        rates[level:] = 0
        return float((law @ _transition_matrix(rates, until - since))[level:].sum())


def _transition_matrix(rates: Array, time: float) -> Array:
    """Returns exp(Q t), by uniformisation over a short time and then by squaring."""
    total = term = np.eye(len(rates))
    if not time:
        return total
    out = rates.sum(axis=1)
    squarings = max(8, math.ceil(math.log2(out.max() * time)) + 2)
    step = (rates + np.diag(out.max() - out)) * time / 2**squarings
    for order in range(1, 16):
        term = term @ step / order
        total = total + term
    for _ in range(squarings):
        total = total / total.sum(axis=1, keepdims=True)
        total = total @ total
    return total


def occupation(rates: sparse.csr_array, inside: NDArray[np.bool_], start: Array) -> Array:
    """Returns the mean time in each state before the chain first leaves those `inside`."""
    matrix = (sparse.diags_array(rates.sum(axis=1)) - rates).tocsr()[inside][:, inside]
    factors = splu(matrix.T.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    times = np.zeros(len(inside))
    times[inside] = factors.solve(start[inside])
    return times


class LatticeLaw:
    """The law of a positive number on a lattice that ends at a level, with its mass beyond."""

    def __init__(self, masses: Array, beyond: float) -> None:
        self.masses, self.beyond = masses, beyond

    def plus(self, other: "LatticeLaw") -> "LatticeLaw":
        masses, beyond = np.split(np.convolve(self.masses, other.masses), [len(self.masses)])
        return LatticeLaw(masses, self.beyond + self.masses.sum() * other.beyond + beyond.sum())

    def times(self, count: int) -> "LatticeLaw":
        """Returns the law of a sum of so many independent copies."""
        if count == 1:
            return self
        half = self.times(count // 2)
        return half.plus(half).plus(self) if count % 2 else half.plus(half)


def sum_tail(
    survival: Curve, level: float, tail: Callable[[LatticeLaw], float], points: int = 3000
) -> float:
    """Returns the chance that a sum passes the level, which `tail` finds from the law of a term.

    A term is shared between its two neighbours so as to keep its mean. That adds a variance of the
    order of the spacing squared, which Richardson's extrapolation removes.
    """

    def on_lattice(points: int) -> float:
        spacing, (nodes, weights) = level / (points - 0.5), special.roots_sh_legendre(16)
        tails = survival((np.arange(points)[:, None] + nodes) * spacing) @ weights
        # The first cells may hold a kink, or nearly all of the law.
        midpoints = np.linspace(0, 1, 40_001)[1::2]
        tails[:8] = survival((np.arange(8)[:, None] + midpoints) * spacing).mean(axis=1)
        return tail(LatticeLaw(-np.diff(tails, prepend=1), tails[-1]))

    coarse, fine = on_lattice(points), on_lattice(2 * points)
    return fine * math.cbrt(fine / coarse)


def diffusion_share(potential: Curve, sd: float, level: float, reach: float) -> float:
    """Returns the long-run share above the level of dx = -U'(x) dt + sd dW, within ±reach."""

    def mass(low: float) -> float:
        x = np.linspace(low, reach, 20_001)
        return float(simpson(np.exp(-2 * potential(x) / sd**2), x=x))

    return mass(level) / mass(-reach)


def diffusion_mean_time(
    potential: Curve, sd: float, start: float, level: float, reach: float
) -> float:
    """Returns 2 / sd² ∫ exp(V(y)) ∫ exp(-V(x)) dx dy, for x < y < level and V = 2 U / sd²."""
    below, y = np.linspace(-reach, start, 20_001), np.linspace(start, level, 20_001)
    density = np.exp(-2 * potential(y) / sd**2)
    inner = simpson(np.exp(-2 * potential(below) / sd**2), x=below)
    inner += (np.cumsum(density) - (density + density[0]) / 2) * (y[1] - y[0])
    return float(2 / sd**2 * simpson(inner / density, x=y))


def weighted_count_tails(chances: Array, weights: Iterable[int]) -> Array:
    """Returns for each k the chance that weights of independent events come to k or more."""
    law = np.ones(1)
    for chance, weight in zip(chances, weights, strict=True):
        law = np.pad(law, (0, weight)) * (1 - chance) + np.pad(law, (weight, 0)) * chance
    return np.cumsum(law[::-1])[::-1]


def level_for(tails: Array, aim: float) -> int:
    """Returns the last level whose tail is at least `aim`, and at least 2."""
    return max(int((tails >= aim).sum()) - 1, 2)
