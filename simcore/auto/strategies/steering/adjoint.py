"""Solves backwards from the focus time for V(x, lag) = log E[exp(a . g)], taken as linear in x.

The slopes of V are the adjoint of the likeliest path (Freidlin and Wentzell). Each site is tilted
by how much it raises V. For a model that is linear in its state and its draws, V and the tilts are
exact. Any other is linearised along the paths that the last tilts gave.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from simcore.engine.linearisation import Jacobian, Secants
from simcore.lowering.tilt_sites import TiltSites
from simcore.measures.exponential_tilt import BOUNDS, kinds_of
from simcore.numerics.types import Indices, Reals

_DIED_OUT = 1e-5  # of the largest slope so far
_STEEPEST = 100.0  # No sound tilt of a rate has a larger logarithm.
_GROWTH, _EVEN_KNOTS = 1.12, 96  # Knots in continuous time widen so, up to this part of the span.
_MOST_DENSE = 100


class Diverged(Exception):
    """Signals that E[exp(a . g)] is infinite, or too large to compute."""


class Local(NamedTuple):
    """The model's step, linearised at one lag."""

    lag: float
    secants: Secants
    jacobian: Jacobian


class Adjoint(NamedTuple):
    """A row for each knot, which ends at its entry in `lags`."""

    lags: Reals
    tilts: Reals
    information: Reals  # the variance of what each tilt multiplies, over the whole knot
    slopes: Reals
    constants: Reals  # of V, less that at the lag 0

    @property
    def widths(self) -> Reals:
        return np.diff(self.lags, prepend=0.0)

    def tilts_like(self, other: "Adjoint") -> Reals:
        """Returns its tilts at the knots of the other."""
        return np.asarray(
            self.tilts[np.searchsorted(self.lags[:-1], other.lags - other.widths / 2)]
        )


class Draws:
    """The cumulants of a step's noise and choices.

    The step's outputs are the next state and then the chance of every outcome. Its variables are
    the cells, the noise, and each move from one outcome to the next.
    """

    def __init__(self, sites: TiltSites) -> None:
        self._cells, self._noise, self._kinds = len(sites.cells), len(sites.noise), kinds_of(sites)
        self._bounds = np.array([BOUNDS[kind] for kind in self._kinds]).T
        self._shapes = np.array([n.shape for n in sites.noise if n.kind == "exponential"])
        sizes = np.array([len(choice.outcomes) for choice in sites.choices], np.intp)
        self._firsts = np.cumsum(sizes) - sizes
        self._owners = np.repeat(np.arange(len(sizes)), sizes)
        self._later = np.setdiff1d(np.arange(sizes.sum()), self._firsts)
        self._chances_vary = not all(c.is_constant for ch in sites.choices for c in ch.chances)

    def pulled(self, local: Local, seeds: Reals) -> Reals:
        """Returns the slopes of V before a step in its variables, given those after it."""
        count = len(self._owners)
        slopes = local.jacobian.pulled(np.append(seeds, np.zeros(count)) if count else seeds)
        for _ in range(2 * self._chances_vary):  # A chance may read an earlier outcome.
            chances = local.secants.outputs[len(seeds) : len(seeds) + count]
            factors = np.exp(self._log_factors(slopes[None, self._cells + self._noise :])[0])
            totals = np.add.reduceat(chances * factors, self._firsts).clip(1e-300)
            slopes = local.jacobian.pulled(np.append(seeds, factors / totals[self._owners]))
        return slopes

    def _log_factors(self, moves: Reals) -> Reals:
        logs = np.zeros((len(moves), len(self._owners)))
        logs[:, self._later] = moves.clip(-1e3, 1e3)
        logs = np.cumsum(logs, axis=1)
        return np.asarray((logs - logs[:, self._firsts][:, self._owners]).clip(*BOUNDS["factor"]))

    def tilted(self, slopes: Reals, chances: Reals) -> tuple[Reals, Reals, Reals]:
        """Returns the tilts, their information and the log of their normaliser, for each row."""
        tilts = slopes[:, self._cells :].copy()
        if not np.isfinite(tilts).all() or (tilts[:, self._kinds == "exponential"] >= 1).any():
            raise Diverged
        logs = self._log_factors(tilts[:, self._noise :])
        tilts[:, self._noise :] = logs[:, self._later]
        tilts = tilts.clip(*self._bounds)
        information, total = np.ones(tilts.shape), np.zeros(len(tilts))
        normal, scaled, uniform = (
            self._kinds == kind for kind in ("normal", "exponential", "uniform")
        )
        total += (tilts[:, normal] ** 2).sum(axis=1) / 2 - np.log1p(
            -tilts[:, scaled]
        ) @ self._shapes
        information[:, scaled] = self._shapes / (1 - tilts[:, scaled]) ** 2
        slight = np.where(tilts[:, uniform] == 0, 1e-300, tilts[:, uniform])
        total += np.log(np.expm1(slight) / slight).sum(axis=1)
        information[:, uniform] = 1 / (12 + slight**2)
        if len(self._owners):
            lifted = chances.clip(0, 1) * np.exp(logs)
            sums = np.add.reduceat(lifted, self._firsts, axis=1).clip(1e-300)
            shares = (lifted / sums[:, self._owners])[:, self._later]
            information[:, self._noise :] = shares * (1 - shares)
            total += np.log(sums).sum(axis=1)
        return tilts, information, total

    def solved(self, locals_: list[Local], seeds: Reals, tick: float, span: float) -> Adjoint:
        """Returns a knot for each step of the span, or one for all those too early to matter."""
        count, cells, rows = max(round(span / tick), 1), self._cells, list[Reals]()
        nearest = _nearest(locals_, (np.arange(count) + 1.0) * tick)
        after, largest = seeds, abs(seeds)
        for step, place in enumerate(nearest.tolist()):
            rows.append(self.pulled(locals_[place], after))
            after = rows[-1][:cells]
            if step % 16 == 15:
                largest = np.maximum(largest, sizes := abs(after))
                if not np.isfinite(sizes).all() or (sizes <= _DIED_OUT * largest).all():
                    break
        slopes, nearest = np.array(rows), nearest[: len(rows)]
        afters = np.vstack([seeds, slopes[:-1, :cells]]) if cells else seeds[None]
        outputs = np.array([local.secants.outputs for local in locals_])[nearest]
        means = np.array([local.secants.variables[: slopes.shape[1]] for local in locals_])[nearest]
        chances = outputs[:, len(seeds) : len(seeds) + len(self._owners)]
        tilts, information, total = self.tilted(slopes, chances)
        total += (afters * outputs[:, : len(seeds)]).sum(axis=1) - (slopes * means).sum(axis=1)
        lags = (np.arange(len(rows)) + 1.0) * tick
        lags[-1] = count * tick
        return Adjoint(lags, tilts, information, slopes[:, :cells], np.cumsum(total))


class Jumps:
    """The Hamiltonian of a race, which is the sum of rate x (exp(slopes . change) - 1).

    The race's outputs are the rate of each branch, and then rate x change for each change that is
    not a constant.
    """

    def __init__(self, sites: TiltSites) -> None:
        places = {feature.node: place for place, feature in enumerate(sites.features)}
        entries = [
            (row, places[cell], change.value if change.is_constant else np.nan)
            for row, branch in enumerate(sites.branches)
            for cell, change in branch.changes.items()
        ]
        rows, columns, self._sizes = np.array(entries).reshape(-1, 3).T
        self._rows, self._columns = rows.astype(np.intp), columns.astype(np.intp)
        self._varies, self._shape = np.isnan(self._sizes), (len(sites.branches), len(places))
        self._flux_rows, self._flux_columns = self._rows[self._varies], self._columns[self._varies]

    def solved(self, locals_: list[Local], seeds: Reals, tick: float, span: float) -> Adjoint:
        branches, cells = self._shape
        nearby = np.sum([local.secants.nearby for local in locals_], axis=0)
        means = nearby[branches:][: self._varies.sum()] / nearby[self._flux_rows].clip(1e-300)
        sizes = self._sizes.copy()
        sizes[self._varies] = means
        changes = sparse.csr_array((sizes, (self._rows, self._columns)), shape=self._shape)
        self._changes = changes.toarray() if branches * cells < 20_000 else changes
        self._means, self._locals = means, locals_
        if tick:
            lags, values = self._stepped(seeds, tick, span)
            logs = (changes @ np.vstack([seeds, values[:-1, :cells]]).T).T
        else:
            lags, values = self._integrated(seeds, span)
            logs = (changes @ values[:, :cells].T).T
        widths = np.diff(lags, prepend=0.0)
        rates = np.array([local.secants.nearby[:branches] for local in locals_]).clip(0)
        rates = rates[_nearest(locals_, lags - widths / 2)] * np.exp(logs.clip(0))
        counts = (
            rates / rates.sum(axis=1, keepdims=True).clip(1e-300)
            if tick
            else rates * widths[:, None]
        )
        return Adjoint(
            lags, logs.clip(*BOUNDS["factor"]), counts, values[:, :cells], values[:, cells]
        )

    def _factors(self, slopes: Reals) -> Reals:
        logs = self._changes @ slopes
        return np.asarray(np.exp(logs.clip(max=_STEEPEST)))

    def _seeds(self, slopes: Reals) -> Reals:
        """Returns the weight of each output in the sum of the tilted rates."""
        factors = self._factors(slopes)
        if not len(self._means):
            return factors
        fluxes = factors[self._flux_rows] * slopes[self._flux_columns]
        return np.append(
            factors - np.bincount(self._flux_rows, fluxes * self._means, len(factors)), fluxes
        )

    def _rise(self, local: Local, seeds: Reals) -> Reals:
        """Returns the slopes of a weighted sum of the outputs, and then its constant."""
        slopes = local.jacobian.pulled(seeds)
        means = local.secants
        return np.append(
            slopes, seeds @ means.outputs[: len(seeds)] - slopes @ means.variables[: len(slopes)]
        )

    def _stepped(self, seeds: Reals, tick: float, span: float) -> tuple[Reals, Reals]:
        """In discrete time a step adds the log of the tilted total rate over the plain one."""
        lags, branches = (np.arange(max(round(span / tick), 1)) + 1.0) * tick, self._shape[0]
        values = [np.append(seeds, 0.0)]
        for place in _nearest(self._locals, lags).tolist():
            local, weights = self._locals[place], self._seeds(values[-1][:-1])
            outputs = local.secants.outputs
            plain, tilted = outputs[:branches].sum(), weights @ outputs[: len(weights)]
            if not (plain > 0 and 0 < tilted < np.inf):
                values.append(values[-1])
                continue
            weights /= tilted
            weights[:branches] -= 1 / plain
            values.append(values[-1] + self._rise(local, weights))
            values[-1][-1] += np.log(tilted / plain)
        return lags, self._checked(np.array(values[1:]))

    def _integrated(self, seeds: Reals, span: float) -> tuple[Reals, Reals]:
        branches, locals_ = self._shape[0], self._locals
        knots, places = [local.lag for local in locals_], np.arange(len(locals_))
        budget = iter(range(20_000))

        def rise(lag: float, values: Reals) -> Reals:
            if next(budget, None) is None:
                raise Diverged
            weights = self._seeds(values[:-1])
            weights[:branches] -= 1.0
            first, share = divmod(float(np.interp(lag, knots, places)), 1.0)
            found = self._rise(locals_[int(first)], weights)
            if share:
                found += share * (self._rise(locals_[int(first) + 1], weights) - found)
            return found

        def stiffness(lag: float, values: Reals) -> Reals | sparse.csc_array:
            local = locals_[_nearest(locals_, np.array([lag]))[0]]
            found = self._stiffness(local, values[:-1])
            return found.toarray() if len(seeds) <= _MOST_DENSE else found

        def blows_up(lag: float, values: Reals) -> float:
            return float(_STEEPEST / 2 - (self._changes @ values[:-1]).max())

        blows_up.terminal = True  # type: ignore[attr-defined]
        first = np.append(seeds, 0.0)
        if blows_up(0.0, first) < 0:
            raise Diverged
        fastest = abs(self._stiffness(locals_[0], seeds).diagonal()).max() + 1 / span
        lags = _widening(0.05 / fastest, span)
        sizes = np.zeros(len(seeds))
        np.maximum.at(sizes, self._columns, abs(np.where(self._varies, 1.0, self._sizes)))
        found = scipy.integrate.solve_ivp(
            rise,
            (0.0, span),
            first,
            method="BDF",
            t_eval=lags - np.diff(lags, prepend=0.0) / 2,
            events=blows_up,
            jac=stiffness,
            rtol=2e-3,
            atol=np.append(2e-4 / sizes.clip(1e-100), 1e-2),
        )
        if found.status:
            raise Diverged
        return lags, self._checked(found.y.T)

    def _stiffness(self, local: Local, slopes: Reals) -> sparse.csc_array:
        """Returns about the slopes of `rise` in the values, as the implicit method needs them."""
        (branches, cells), factors, fixed = self._shape, self._factors(slopes), ~self._varies
        rows = np.append(self._rows[fixed], branches + np.arange(len(self._means)))
        columns = np.append(self._columns[fixed], self._flux_columns)
        entries = np.append(
            factors[self._rows[fixed]] * self._sizes[fixed], factors[self._flux_rows]
        )
        weights = sparse.csr_array(
            (entries, (rows, columns)), shape=(branches + len(self._means), cells)
        )
        found = (local.jacobian.direct.T @ weights).tocsc()
        found.resize(cells + 1, cells + 1)
        return found

    def _checked(self, values: Reals) -> Reals:
        if (
            not np.isfinite(values).all()
            or (self._changes @ values[:, :-1].T).max() > _STEEPEST / 2
        ):
            raise Diverged
        return values


def _nearest(locals_: list[Local], lags: Reals) -> Indices:
    knots = np.array([local.lag for local in locals_])
    return np.searchsorted((knots[1:] + knots[:-1]) / 2, lags)


def _widening(first: float, span: float) -> Reals:
    """Returns the ends of knots that begin this narrow, and widen to a part of the span."""
    widest = span / _EVEN_KNOTS
    lags, width = [0.0], min(max(first, span * 1e-12), widest)
    while lags[-1] + 1.5 * width < span:
        lags.append(lags[-1] + width)
        width = min(max(width, lags[-1] * (_GROWTH - 1)), widest)
    return np.array([*lags[1:], span])
