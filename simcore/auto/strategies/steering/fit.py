"""One course while it is being learned, and what its last chains say of it."""

import math
from dataclasses import dataclass, field

import numpy as np

from simcore.auto.strategies.steering.adjoint import Adjoint, Local
from simcore.auto.strategies.steering.probe import Sample
from simcore.engine.linearisation import Secants
from simcore.numerics.types import Indices, Reals

USABLE = 1.0  # standard deviations, of the mean margins from 0
MATERIAL = 7.0  # Another course that is less likely by so much, in the logarithm, cannot matter.
_OVERLAP = 1.0  # Tilts whose log likelihood ratio has less variance than this are the same.
_STOPS = 10


@dataclass
class Fit:
    """The multipliers and tilts of one route, whose margins have these `places` among all."""

    route: int
    places: Indices
    equalities: Reals
    opens: float
    closes: float
    focus: float
    is_bounded: bool  # No path goes on beyond `closes`.
    multipliers: Reals
    adjoint: Adjoint | None = None
    sample: Sample | None = None
    locals_: list[Local] = field(default_factory=list)
    ending: Secants | None = None
    seeds: Reals | None = None  # V's slopes at the lag 0
    constant: float = 0.0  # and its constant there
    distance: float = math.inf  # of the mean margins from 0, in standard deviations
    log_mass: float = 0.0  # log E[exp(a . g)] at the focus time, which bounds the route's chance
    side: list[float] = field(default_factory=list)  # It tells its hits from those of its twins.

    @property
    def is_usable(self) -> bool:
        return self.distance < USABLE

    @property
    def is_short(self) -> bool:
        """Says whether its chains end before the target, on average."""
        assert self.sample
        return bool(self.sample.margins[:, self.places].mean(axis=0) @ self.multipliers < 0)

    def is_same(self, other: "Fit") -> bool:
        """Says whether the chains of this course would often go the way of the other."""
        return apart(self.adjoint, other.adjoint) < _OVERLAP + 0.1 * apart(None, self.adjoint)

    def newton_step(self) -> tuple[Reals, float]:
        """Returns the change of the multipliers that brings the margins to 0, and its length.

        A constraint that holds without help keeps the multiplier 0.
        """
        assert self.sample
        margins = self.sample.margins[:, self.places].clip(-1e100, 1e100)
        means, step = margins.mean(axis=0), -self.multipliers
        covariance = np.atleast_2d(np.cov(margins.T))
        # A count that never moves, or that can just reach 0, must not look infinitely far off.
        covariance += np.diag(1e-3 * covariance.diagonal() + (0.01 * means) ** 2 + 1e-300)
        is_free = np.ones(len(means), bool)
        while is_free.any():
            step = -self.multipliers
            shortfalls = means + covariance[:, ~is_free] @ step[~is_free]
            step[is_free] = np.linalg.solve(covariance[is_free][:, is_free], -shortfalls[is_free])
            scaled = (self.multipliers + step) * np.sqrt(covariance.diagonal())
            is_negative = is_free & (scaled < 0) & (self.equalities == 0)
            if not is_negative.any():
                break
            is_free[np.where(is_negative, scaled, 0.0).argmin()] = False
        step[~is_free] = -self.multipliers[~is_free]
        return step, math.sqrt(step @ covariance @ step)

    def stops(self, tick: float) -> Reals:
        """Returns the lags at which to linearise, most of which lie where the tilts are strong."""
        shares = (np.arange(_STOPS) + 0.2) / (_STOPS - 0.8)
        lags = self.focus * shares**2
        if self.adjoint:
            own = self.adjoint.lags.clip(max=self.focus)
            strengths = (self.adjoint.tilts**2 * self.adjoint.information).sum(axis=1)
            sums = np.cumsum(strengths * (np.diff(own, prepend=0.0) > 0))
            mixed = 0.7 * sums / max(sums[-1], 1e-300) + 0.3 * own / self.focus
            lags = np.interp(shares, np.append(0.0, mixed), np.append(0.0, own))
        lags[-1] = self.focus
        return np.unique(np.rint(lags / tick).clip(1) * tick if tick else lags)


def apart(one: Adjoint | None, other: Adjoint | None) -> float:
    """Returns about the variance of the log likelihood ratio between two tilts, or none."""
    if not other:
        return 0.0
    if not one:
        return float((other.tilts**2 * other.information).sum())
    return float(((one.tilts_like(other) - other.tilts) ** 2 * other.information).sum())
