"""Monte Carlo streams.

Every chain carries its own generator, xoroshiro128++ (Blackman and Vigna, 2021), seeded when the
chain is born. So its path does not depend on which lane runs it or on the width of the processor's
vectors, and a copy of the chain replays that path.
"""

from typing import Literal, Protocol, Self, TypeVar

import numpy as np

_PURPOSES = {"pilot": 0, "replication": 1}
_GOLDEN = 0x9E3779B97F4A7C15


class Word(Protocol):
    """An unsigned 64-bit integer, or code that computes one."""

    def __add__(self, other: Self | int, /) -> Self: ...
    def __mul__(self, other: Self | int, /) -> Self: ...
    def __xor__(self, other: Self, /) -> Self: ...
    def __or__(self, other: Self, /) -> Self: ...
    def __lshift__(self, other: int, /) -> Self: ...
    def __rshift__(self, other: int, /) -> Self: ...


W = TypeVar("W", bound=Word)


def generator_for(
    seed: int, purpose: Literal["pilot", "replication"], index: int = 0
) -> np.random.Generator:
    """The source of a run's stream keys and resampling. No two runs share one."""
    sequence = np.random.SeedSequence(seed, spawn_key=(_PURPOSES[purpose], index))
    return np.random.Generator(np.random.PCG64(sequence))


def seed_word(key: W, index: W) -> W:
    """Output `index` of SplitMix64, started at `key`."""
    word = key + index * _GOLDEN
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


def next_bits(first: W, second: W) -> tuple[W, W, W]:
    """The output, and the two words of the next state."""
    mixed = first ^ second
    output = _rotated(first + second, 17) + first
    return output, _rotated(first, 49) ^ mixed ^ (mixed << 21), _rotated(mixed, 28)


def _rotated(word: W, places: int) -> W:
    return (word << places) | (word >> (64 - places))
