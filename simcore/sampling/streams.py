"""Monte Carlo streams.

Every chain carries its own generator, SplitMix64 (Steele, Lea and Flood, 2014): a counter, started
at a random place when the chain is born, and a hash of it. So a path does not depend on which lane
runs it or on the width of the processor's vectors, and a copy of a chain replays its path. The
2**64 places are so many that two chains of a job almost never share one, and sharing adds no bias.
"""

from typing import Literal, Protocol, Self, TypeVar

import numpy as np

STRIDE = 0x9E3779B97F4A7C15  # what one draw adds to the counter

_PURPOSES = {"pilot": 0, "replication": 1}


class Word(Protocol):
    """An unsigned 64-bit integer, or code that computes one."""

    def __mul__(self, other: int, /) -> Self: ...
    def __xor__(self, other: Self, /) -> Self: ...
    def __rshift__(self, other: int, /) -> Self: ...


W = TypeVar("W", bound=Word)


def bits_at(counter: W) -> W:
    word = (counter ^ (counter >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


def generator_for(
    seed: int, purpose: Literal["pilot", "replication"], index: int = 0
) -> np.random.Generator:
    """The source of a run's streams and of its resampling. No two runs share one."""
    sequence = np.random.SeedSequence(seed, spawn_key=(_PURPOSES[purpose], index))
    return np.random.Generator(np.random.PCG64(sequence))
