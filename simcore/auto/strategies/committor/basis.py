"""The terms of a log committor: a broken line in each cell, and one in the importance.

A count's line bends just above its least value, as an empty queue behaves unlike any other.
"""

from typing import NamedTuple

import numpy as np

from simcore.errors import Intractable
from simcore.numerics.types import Reals

_LAYERS = np.array([1, 3, 8])  # A count's line bends so far from a boundary.
_AT_BOUND = 0.02  # A count that is so often at an end of its range has a boundary there.
# Other lines bend at these shares of their range.
_CELL_BENDS = np.array([0.2, 0.4, 0.6, 0.8])
_IMPORTANCE_BENDS = np.array([0.03, 0.07, 0.14, 0.28, 0.5, 0.72, 0.86, 0.93, 0.97, 1.0])


class Line(NamedTuple):
    """The features min(c, k) of one column c, for each of the `bends` k. The last may be inf."""

    text: str
    column: int
    bends: Reals
    low: float = -np.inf  # c counts as no less.

    @property
    def texts(self) -> list[str]:
        of = self.text if self.low == -np.inf else f"max({self.text}, {self.low:.9g})"
        return [of if k == np.inf else f"min({of}, {k:.9g})" for k in self.bends.tolist()]


class Basis:
    """A constant, and lines that suit some states, which hold the cells and then the importance.

    It raises `Intractable` if the states are all alike.
    """

    def __init__(self, names: list[str], importance: str, states: Reals) -> None:
        self._lines = [
            Line(name, column, np.append(_cell_bends(values), np.inf))
            for column, (name, values) in enumerate(zip(names, states.T, strict=False))
            if np.ptp(values)
        ]
        if span := float(np.ptp(values := states[:, -1])):
            bends = values.min() + _IMPORTANCE_BENDS * span
            bends = np.ceil(bends) if _is_whole(values) else _short(bends, span)
            low = float(_short(values.min(), span))
            self._lines.append(Line(importance, len(names), np.unique(bends), low))
        if not self._lines:
            raise Intractable
        features = [(line.column, line.low, bend) for line in self._lines for bend in line.bends]
        columns, self._lows, self._bends = np.array(features).T
        self._columns = columns.astype(np.intp)

    def __len__(self) -> int:
        return 1 + len(self._bends)

    def __call__(self, states: Reals) -> Reals:
        features = np.ones((*states.shape[:-1], len(self)))
        states.take(self._columns, axis=-1).clip(self._lows, self._bends, out=features[..., 1:])
        return features

    def text(self, factors: Reals) -> str:
        """Returns the expression of the sum of the features, each times its factor."""
        left = iter(factors.tolist())
        parts = [f"{next(left):.9g}"]
        for line in self._lines:
            parts.append(f"({' + '.join(f'{next(left):.9g} * {text}' for text in line.texts)})")
        return " + ".join(parts).replace("+ -", "- ")


def _cell_bends(values: Reals) -> Reals:
    low, high = values.min(), values.max()
    bends = _short(low + _CELL_BENDS * (high - low), high - low)
    if _is_whole(values):
        bends = low + _LAYERS if (values == low).mean() > _AT_BOUND else np.rint(bends)
        bends = (
            np.append(bends, high - _LAYERS[:2]) if (values == high).mean() > _AT_BOUND else bends
        )
    return np.unique(bends[(bends > low) & (bends < high)])


def _is_whole(values: Reals) -> bool:
    return bool((values == np.rint(values)).all())


def _short(values: Reals, span: float) -> Reals:
    return np.asarray(np.round(values, 3 - int(np.log10(span))))
