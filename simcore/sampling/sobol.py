"""Sobol' points with a left matrix scramble (Matousek 1998), as two tables for each dimension.

A point is linear in the bits of its index, so it is the exclusive or of an entry for the index's
low half and one for its high half. Indices run in their natural order, so that with index / count
as a first coordinate, 2**k points are a net in one more dimension.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]

DIMENSIONS = 256


@lru_cache(maxsize=16)
def direction_numbers(dimensions: int, bits: int) -> Words:
    """SciPy's, which are Joe and Kuo's (2008): [dimension, bit of the index], to 64 places."""
    from scipy.stats import qmc  # takes most of a second

    engine, numbers = qmc.Sobol(dimensions, scramble=False, bits=32), []
    for bit in range(bits):
        # SciPy goes in Gray-code order, where this place has the one bit set.
        if skipped := 2 ** (bit + 1) - 1 - engine.num_generated:
            engine.fast_forward(skipped)
        numbers.append(engine.random(1)[0] * 2**32)
    return np.array(numbers).T.astype(np.uint64) << np.uint64(32)


def scrambled_tables(dimensions: int, half: int, random: np.random.Generator) -> Words:
    """[dimension, which half, value of that half], for indices of 2 x `half` bits."""
    plain = direction_numbers(dimensions, 2 * half)
    scrambled, one = np.zeros_like(plain), np.uint64(1)
    for place in map(np.uint64, range(63, 63 - 2 * half, -1)):
        below = random.integers(2**64, size=(dimensions, 1), dtype=np.uint64) >> (64 - place)
        scrambled ^= (plain >> place & one) * (below | one << place)
    halves, tables = scrambled.reshape(dimensions, 2, half), np.zeros((dimensions, 2, 1), np.uint64)
    for bit in range(half):
        tables = np.concatenate([tables, tables ^ halves[:, :, bit, None]], axis=2)
    return tables
