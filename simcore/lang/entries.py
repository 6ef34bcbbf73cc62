"""A long table of numbers, which native code reads in place."""

import numpy as np
from numpy.typing import ArrayLike


class Entries:
    """Unlike a tuple it is known by its identity, so a node that holds it is cheap to look up."""

    def __init__(self, values: ArrayLike) -> None:
        self.array = np.array(values, np.float64).ravel()
        self.ends = float(self.array.min()), float(self.array.max())

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, position: int) -> float:
        return float(self.array[position])

    def position_of(self, value: float) -> int:
        """Of the last of rising entries that is at most the value; 0 if there is none."""
        return int((self.array[1:] <= value).sum())
