"""Randomised quasi-Monte Carlo: a chain's draws come from a point, and not from its own stream.

Every step shifts the points afresh, so each chain alone moves as under plain Monte Carlo, and any
estimator stays unbiased (L'Ecuyer, Demers and Tuffin 2007, proposition 4.1). With `rqmc` a chain
keeps its point and goes on to further coordinates. With an array it gets, at each step, the point
whose index is its rank.
"""

import numpy as np

from simcore.sampling import korobov, lattices, sobol
from simcore.sampling.sobol import Words
from simcore.spec.method import Sampling

# The words of a point set. Then come a shift for each dimension, and its multiplier or its tables.
KEY, COUNT, GENERATOR, POWER, HALF, HEADER = range(6)

_EVEN_DIMENSIONS = {"array_sobol": sobol.DIMENSIONS, "array_lattice": lattices.DIMENSIONS}


def even_dimensions(sampling: Sampling, dimensions: int) -> int:
    """How many of a step's draws come from the points. The rest are independent."""
    return min(dimensions, _EVEN_DIMENSIONS.get(sampling, dimensions))


def point_set(
    sampling: Sampling, dimensions: int, count: int, random: np.random.Generator, used: int = 0
) -> Words:
    """For about `count` chains, which have `used` that many coordinates of their points."""
    words, even = np.zeros(HEADER + dimensions, np.uint64), even_dimensions(sampling, dimensions)
    words[KEY] = random.bit_generator.random_raw()
    rest = np.zeros(even, np.uint64)
    if sampling == "rqmc":
        # Coordinate 0 is the index itself, and stands for the order of the starting states.
        generator = korobov.generator_for(count)
        words[[COUNT, GENERATOR, POWER]] = count, generator, pow(generator, used, count)
    elif sampling == "array_lattice":
        rest = np.array(lattices.multipliers(even), np.uint64)
    elif even:
        # There is room for the chains to multiply. Beyond it indices wrap, which is still unbiased.
        words[HALF] = half = min(count.bit_length() // 2 + 1, 12)
        rest = sobol.scrambled_tables(even, half, random).ravel()
    return np.concatenate([words, rest])
