"""Divides each hit of a steered chain among the courses and focus times that could have led to it.

The mass of a past focus time is exp(a . g) as it then was. That of a later one is the guide's
forecast of the same from the state of the hit. A chain counts by its own mass over the total. These
shares add up to 1 on every path, so the estimate is unbiased. If the forecast is right they are the
balance heuristic (Veach and Guibas 1995), and the weight is that of the whole mixture.
"""

import numpy as np

from simcore.numerics.types import Reals
from simcore.spec.packing import unpacked, unpacked_reals
from simcore.spec.steering import Course, Steering

_NUMBERS_AT_ONCE = 2**16
_LARGEST_LOG = 600.0
_GRAIN = 2.0**-20  # Shares are rounded to this, as NumPy rounds differently on each processor.
# In modelled nanoseconds, for each knot of a hit: an exponential, and one cell.
_KNOT_COST, _CELL_COST = 8.0, 0.05


def last_moment(course: Course, tick: float) -> float:
    """Returns the focus time that has the weight `dwell`, which lies within the course's last step.

    Without it, a hit just before a horizon would have few focus times to share its weight.
    """
    return max(course.closes - tick / 2, (course.opens + course.closes) / 2)


class _Forecast:
    """A course's log E[exp(a . g)] at each lag, less a . g now, which is linear in the state."""

    def __init__(self, course: Course, tick: float) -> None:
        assert course.values
        self.last, self.dwell = last_moment(course, tick), course.dwell
        self.opens, self.closes, self.cells = (
            course.opens,
            course.closes,
            unpacked(course.values.cells),
        )
        self.edges = np.array([0.0, *course.values.lags[:-1], np.inf])
        terms = unpacked_reals(course.values.terms).reshape(len(self.edges) - 1, -1)
        self.constants, self.slopes = terms[:, 0], np.ascontiguousarray(terms[:, 1:].T)
        self.cost = len(terms) * (_KNOT_COST + _CELL_COST * len(self.cells))


class FocusShares:
    """Gives the log share of each hit.

    A hit's row has its clock, course, focus time, past mass and own log mass, then a . g for each
    course, and then its cells.
    """

    def __init__(self, guide: Steering, tick: float) -> None:
        self._forecasts = [_Forecast(course, tick) for course in guide.courses]
        self._centres, self._scales = np.array(guide.centres), np.array(guide.scales)
        self.cost = sum(forecast.cost for forecast in self._forecasts)

    def __call__(self, hits: Reals) -> Reals:
        size = _NUMBERS_AT_ONCE // max(len(each.edges) for each in self._forecasts) + 1
        blocks = (hits[first : first + size] for first in range(0, len(hits), size))
        return np.concatenate([np.zeros(0), *map(self._of_block, blocks)])

    def _of_block(self, hits: Reals) -> Reals:
        now, course, focus, total, own = hits[:, :5].T.copy()
        exponents, cells = np.hsplit(hits[:, 5:], [len(self._forecasts)])
        cells = np.nan_to_num((cells - self._centres) / self._scales).clip(-1e100, 1e100)
        for place, each in enumerate(self._forecasts):
            logs = cells[:, each.cells] @ each.slopes + each.constants + exponents[:, [place]]
            logs.clip(-_LARGEST_LOG, _LARGEST_LOG, out=logs)
            ahead = np.flatnonzero((course == place) & (focus > now))
            own[ahead] = logs[ahead, np.searchsorted(each.edges, focus[ahead] - now[ahead]) - 1]
            ends = (now[:, None] + each.edges).clip(each.opens, each.closes)
            widths, early = np.diff(ends), np.flatnonzero(now < each.last)
            widths[early, np.searchsorted(each.edges, each.last - now[early]) - 1] += each.dwell
            total += np.einsum("hk,hk->h", np.exp(logs), widths)
        return np.asarray(np.rint((own - np.log(total)) / _GRAIN) * _GRAIN)
