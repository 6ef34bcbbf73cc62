"""Korobov lattices: point i has the coordinates i * a**k / n modulo 1, for every whole k."""

import math
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from simcore.sampling.streams import STRIDE

_CANDIDATES = 128
_PAIR_LAGS, _TRIPLE_LAGS = 32, 7
_WIDE_LAGS, _WIDE_WEIGHT = 10, 0.4
_SHORT = np.array([h for h in product(range(1, 25), range(-24, 25)) if 0 < abs(h[0] * h[1]) <= 24])


@lru_cache(maxsize=64)
def generator_for(count: int) -> int:
    """The best `a` of a fixed sample, for any number of points."""
    spread = (count * (turn * STRIDE % 2**64) >> 64 for turn in range(1, 4 * _CANDIDATES))
    candidates = [a for a in dict.fromkeys(spread) if math.gcd(a, count) == 1][:_CANDIDATES]
    return min(candidates, key=lambda a: _unevenness(a, count), default=1)


def _unevenness(generator: int, count: int) -> float:
    """The leading terms of the criterion P2, over near coordinates.

    A short vector h with h . point whole for every point is a wave that the lattice cannot see.
    """
    powers = [pow(generator, lag, count) for lag in range(_PAIR_LAGS + 1)]
    terms = [
        1 / (lag * size**2)
        for lag in range(1, _PAIR_LAGS + 1)
        for size in _pair_waves(powers[lag], count)
    ]
    for near, far in combinations(range(1, _TRIPLE_LAGS + 1), 2):
        first = (_SHORT[:, 0] * powers[near] + _SHORT[:, 1] * powers[far]) % count
        sizes = np.minimum(first, count - first).clip(1) * abs(_SHORT.prod(axis=1))
        terms.append(1 / (2 * far * int(sizes.min()) ** 2))
    return math.fsum([*terms, *_wide_waves(powers, count)])


def _wide_waves(powers: list[int], count: int) -> list[float]:
    """The terms of those with no entry beyond 1. A run of even choices is made of such waves."""
    sums, weights = np.ones(1, np.int64), np.ones(1)
    for power in powers[1 : _WIDE_LAGS + 1]:
        sums = np.concatenate([sums, sums + power, sums - power])
        weights = np.concatenate([weights, *[weights * _WIDE_WEIGHT] * 2])
    return list(weights[sums % count == 0])


def _pair_waves(step: int, count: int) -> list[int]:
    """The sizes of the shortest ones, which Euclid's algorithm finds."""
    sizes, (before, rest), (older, multiple) = [], (count, step), (0, 1)
    while rest:
        sizes.append(rest * multiple)
        older, multiple = multiple, older + before // rest * multiple
        before, rest = rest, before % rest
    return sizes
