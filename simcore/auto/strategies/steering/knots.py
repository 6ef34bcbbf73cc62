"""Merges the knots of a solved adjoint, as far as that loses little."""

import numpy as np

from simcore.auto.strategies.steering.adjoint import Adjoint
from simcore.numerics.types import Indices, Reals

_VALUE_STEP = 0.4  # V may change by this much within a knot that matters,
_FAINT, _FAINT_STEP = 9.0, 4.0  # and by the second in one whose mass is so much less.
_MOST_VALUES = 512


def merged_tilts(adjoint: Adjoint, loss: float, most: int) -> tuple[Reals, Reals]:
    """Returns at most `most` lags and their tilts. Each adds `loss` to a log weight's variance.

    If the tilts change by d from knot to knot, in units of their information, one tilt for m knots
    loses m**3 d**2 / 12.
    """
    information = (adjoint.information[1:] + adjoint.information[:-1]) / 2
    squares = (np.diff(adjoint.tilts, axis=0) ** 2 * information).sum(axis=1)
    firsts = _firsts(np.cbrt(squares / 12 / loss), most)
    return _ends(adjoint.lags, firsts), _means(adjoint.tilts, adjoint.widths, firsts)


def merged_values(adjoint: Adjoint, states: Reals) -> tuple[Reals, Reals]:
    """Returns lags, and V's constant and slopes for each, that are right near these states."""
    values = adjoint.slopes @ states.T + adjoint.constants[:, None]
    masses = np.quantile(values, 0.8, axis=1) + np.log(adjoint.lags)
    matters = np.maximum(masses[1:], masses[:-1]) > masses[:3].max() - _FAINT
    changes = np.sqrt((np.diff(values, axis=0) ** 2).mean(axis=1))
    firsts = _firsts(changes / np.where(matters, _VALUE_STEP, _FAINT_STEP), _MOST_VALUES)
    terms = np.column_stack([adjoint.constants, adjoint.slopes])
    return _ends(adjoint.lags, firsts), _means(terms, adjoint.widths, firsts)


def _firsts(lengths: Reals, most: int) -> Indices:
    """Returns the first knot of each group, given how much of a group lies between each two."""
    lengths = lengths.clip(max=1.0)
    arcs = np.cumsum(np.append(0.0, lengths)) * min((most - 1) / max(lengths.sum(), 1e-300), 1.0)
    return np.flatnonzero(np.diff(np.floor(arcs + 1e-9), prepend=-1))


def _ends(lags: Reals, firsts: Indices) -> Reals:
    return np.asarray(lags[np.append(firsts[1:], len(lags)) - 1])


def _means(rows: Reals, widths: Reals, firsts: Indices) -> Reals:
    sums = np.add.reduceat(rows * widths[:, None], firsts)
    return np.asarray(sums / np.add.reduceat(widths, firsts)[:, None])
