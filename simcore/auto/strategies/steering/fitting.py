"""Finds the multipliers and the tilts of each course, by turns forwards and backwards.

Tilted chains show where the model is to be linearised, and how far they fall short of the target.
In an exponential family the margins' covariance is their slope in the multipliers, which gives a
Newton step. The adjoint then gives new tilts (Chernykh and Stepanov 2001).
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from simcore.auto.strategies.steering.adjoint import Adjoint, Diverged, Draws, Jumps, Local
from simcore.auto.strategies.steering.fit import USABLE, Fit, apart
from simcore.auto.strategies.steering.knots import merged_tilts
from simcore.auto.strategies.steering.probe import StaticProbe, SteppingProbe, features_of
from simcore.engine.simulator import Simulator
from simcore.errors import Intractable
from simcore.lang.graph import Node, substitute_into
from simcore.lowering.constraints import Route
from simcore.lowering.tilt_sites import TiltSites, tick_of
from simcore.measures.exponential_tilt import kinds_of
from simcore.numerics.types import Reals

_ROUNDS, _RETRIES = 40, 12
_NEAR = 0.3  # standard deviations, of the mean margins from 0
_STEADY = 0.5  # New tilts that add less than this to a log weight's variance are the old ones.
_FIRST_REACH = 4.0  # standard deviations of the log weight, by which the first step may change it
_LARGEST_CHANGE = 2.5  # in the logarithm of a rate or a chance, in one round
NEGLIGIBLE = 12.0  # A route whose bound is so much lower, in the logarithm, gets no course.
# The fewest and the most of each, and the modelled nanoseconds that they may take in one round.
_CHAINS, _STATIC_POINTS, _SECANT_POINTS = (64, 256, 1e7), (128, 2048, 1e7), (8, 512, 2e7)
_SOLVING_COST = 2e7  # modelled nanoseconds, for one adjoint beside its numbers
_PROBING_LOSS = 2e-3
_SEARCHING_SHARE = 0.6  # of the budget, after which no search for another course begins
_GLANCE, _RUN_COST = 24, 2e5  # the chains that show where a push leads; modelled nanoseconds
_RIDGE_PARTS = 0.5, 0.6, 0.7, 0.8, 0.9  # of the sum of two twins' tilts, tried in turn
_LARGEST_SCALING = 0.9  # A push may stretch an exponential draw tenfold.


class Fitter:
    """Holds what the courses of one job share. It raises `Intractable` once `budget` is spent."""

    def __init__(
        self, like: Simulator, sites: TiltSites, routes: list[Route], budget: float
    ) -> None:
        problem, self._like, self.sites = like.compiled.problem, like, sites
        self._began, self._budget = like.meter.cost, budget
        self.tick = 1.0 if problem.is_static else tick_of(problem)
        self.margins = list(dict.fromkeys(margin for route in routes for margin in route.margins))
        self.probe = (StaticProbe if problem.is_static else SteppingProbe)(
            like, sites, self.margins
        )
        self._solver = Jumps(sites) if sites.branches else Draws(sites)
        self._kinds = kinds_of(sites)
        self._plain: dict[float, Fit] = {}
        self.starts = np.zeros((1, 0))  # of some chains, in the cells

    @property
    def share_spent(self) -> float:
        return (self._like.meter.cost - self._began) / self._budget

    @property
    def can_search(self) -> bool:
        return self.share_spent < _SEARCHING_SHARE

    @property
    def is_affine(self) -> bool:
        """Says whether the model has been linear everywhere so far, so that V is exact."""
        return all(each.is_homogeneous for each in (self.probe.step, self.probe.ending) if each)

    @property
    def has_seen_all(self) -> bool:
        return all(each.has_seen_all for each in (self.probe.step, self.probe.ending) if each)

    @property
    def is_exact(self) -> bool:
        """Says whether the model is linear in every state that it can get to."""
        step, cells = self.probe.step, self.sites.cells
        lows, highs = step.reached[:, : len(cells)] if not self.sites.branches else self._written()
        closed = np.flatnonzero(
            (lows >= step.lows[: len(cells)]) & (highs <= step.highs[: len(cells)])
        )
        return all(each.is_exact(closed) for each in (step, self.probe.ending) if each)

    def _written(self) -> Reals:
        """Returns the least and the most that a jump can write to each cell."""
        values: dict[Node, list[float]] = {cell: [] for cell in self.sites.cells}
        for move in self._like.compiled.problem.dynamics.moves:
            for cell in move.writes.keys() & values.keys():
                new = move.writes[cell]
                values[cell] += [new.value] if new.is_constant else [-math.inf, math.inf]
        return np.array(
            [(min(own, default=0.0), max(own, default=0.0)) for own in values.values()]
        ).T

    def begun(self, number: int, route: Route, opens: float, focus: float, is_bounded: bool) -> Fit:
        """Returns a course with no tilt, linearised along plain chains."""
        places = np.array([*map(self.margins.index, route.margins)], np.intp)
        fit = Fit(
            number,
            places,
            np.array(route.equalities),
            opens,
            focus,
            focus,
            is_bounded,
            np.zeros(len(places)),
        )
        if not (plain := self._plain.get(focus)):
            if not self._run(fit):
                raise Intractable
            self._admit_ranges(fit)
            self._linearise(fit)
            plain = self._plain[focus] = replace(fit)
        fit.sample, fit.locals_, fit.ending = plain.sample, plain.locals_, plain.ending
        self._assess(fit)
        return fit

    def improve(self, fit: Fit, log_negligible: float = -math.inf, like: Fit | None = None) -> None:
        """Repeats until the course is steady at the target, does not matter, or is `like` one."""
        reach, last = _FIRST_REACH, np.zeros(len(fit.places))
        for done in range(_ROUNDS):
            if like and like.is_same(fit):
                return
            step = fit.newton_step()[0] / self._response(fit)
            if step @ last < 0 and fit.distance > USABLE:
                reach = max(reach / 2, 0.3)
            elif step @ last > 0 and (self.is_affine or reach < _FIRST_REACH):
                reach *= 2.0 if self.is_affine else 1.3
            if not self._advance(fit, last := step, reach):
                return
            is_near, is_short = fit.distance < _NEAR * (1 + done / 12), fit.is_short
            if is_short and fit.log_mass < log_negligible:
                return
            # Far beyond the target, the margins may have no slopes that say anything of it.
            if is_near or not done or (not self.is_affine and (is_short or fit.distance < USABLE)):
                before, used = fit.adjoint, replace(fit)
                self._linearise(fit)
                if self.is_affine and is_near:
                    return
                if not self.is_affine:
                    self._redirect(fit)
                    if is_near and apart(before, fit.adjoint) < _STEADY * (1 + done / 4):
                        return
                    if fit.adjoint is before:
                        vars(fit).update(vars(used))
                    elif self._run(fit):
                        self._assess(fit)

    def restarted(self, fit: Fit, tilts: Reals) -> Fit | None:
        """Returns the course that is found from other tilts, which have the knots of its own.

        The result is None if the margins have no slope there. If its chains fail, it is not usable.
        """
        if not self._run(other := self._pushed(fit, tilts)):
            return other
        self._linearise(other)
        other.adjoint = fit.adjoint
        self._redirect(other)
        if other.adjoint is fit.adjoint:
            return None
        if self._run(other):
            self._assess(other)
            self.improve(other, fit.log_mass - NEGLIGIBLE, like=fit)
        return other

    def tilts_at(self, fit: Fit, tilts: Reals) -> Reals:
        """Returns the course's tilts as they would be if it were linearised where others lead."""
        assert fit.adjoint
        if self._run(other := self._pushed(fit, tilts)):
            self._linearise(other)
            with suppress(Diverged):
                return self.solve(other, fit.multipliers).tilts_like(fit.adjoint)
        return fit.adjoint.tilts

    def share_left(self, fit: Fit, tilts: Reals, is_rough: bool = False) -> float:
        """Returns the share of the way to the target that is left to a typical tilted chain."""
        self._like.meter.cost += _RUN_COST
        if not self._run(other := self._pushed(fit, tilts), _GLANCE * is_rough):
            return 0.0
        plain = self._plain[fit.closes]
        assert other.sample and plain.sample
        pushed = other.sample.margins[:, fit.places] @ fit.multipliers
        usual = plain.sample.margins[:, fit.places] @ fit.multipliers
        return float(np.median(pushed) / min(np.median(usual), -1e-300))

    def between(self, fit: Fit, twin: Fit) -> Fit | None:
        """Returns a course to the ridge between two twins, which the chains of both seldom meet."""
        assert fit.adjoint and twin.adjoint
        both = fit.adjoint.tilts + twin.adjoint.tilts_like(fit.adjoint)
        for part in _RIDGE_PARTS:
            if not (self._run(ridge := self._pushed(fit, both * part)) and ridge.sample):
                break
            if np.median(ridge.sample.margins[:, fit.places] @ fit.multipliers) > 0:
                log_mass = float(ridge.sample.log_weights.mean())
                return replace(fit, adjoint=ridge.adjoint, sample=ridge.sample, log_mass=log_mass)
        return None

    def marks(self, fit: Fit, runs: int) -> Reals:
        """Returns the cells in which new chains of a course end, or a static model's draws."""
        copies = [replace(fit) for _ in range(runs)]
        ends = [each.sample.ends for each in copies if self._run(each) and each.sample]
        if not ends:
            raise Intractable
        marks = features_of(self.sites, np.vstack(ends)) if self.sites.cells else np.vstack(ends)
        return np.nan_to_num(marks).clip(-1e100, 1e100)

    def _pushed(self, fit: Fit, tilts: Reals) -> Fit:
        assert fit.adjoint
        tilts = np.where(self._kinds == "exponential", tilts.clip(max=_LARGEST_SCALING), tilts)
        adjoint = fit.adjoint._replace(tilts=tilts)
        return replace(fit, adjoint=adjoint, locals_=[], ending=None, distance=math.inf)

    def _redirect(self, fit: Fit) -> None:
        """Solves under a new linearisation, with multipliers that keep the tilts as strong."""
        strength, multipliers = apart(None, fit.adjoint), fit.multipliers
        for _ in range(_RETRIES):
            try:
                adjoint = self.solve(fit, multipliers)
            except Diverged:
                multipliers = multipliers * 0.7
                continue
            if not 0 < (own := apart(None, adjoint)) < math.inf:
                return
            if abs(math.sqrt(own) - math.sqrt(strength)) < _NEAR:
                fit.multipliers, fit.adjoint = multipliers, adjoint
                return
            # The strength of a rate's tilt grows much faster than the square of its multiplier.
            is_normal = (self._kinds == "normal").all()
            power = 0.5 if is_normal else 1 / (2 + abs(adjoint.tilts).max() / 2)
            multipliers = multipliers * (strength / own) ** power

    def _response(self, fit: Fit) -> float:
        """Returns by how much more the margins move with the multipliers than V foresees."""
        assert fit.sample
        exponents = fit.sample.margins[:, fit.places] @ fit.multipliers
        if self.is_affine or not exponents.var() > 0:
            return 1.0
        ratio = -np.cov(exponents, fit.sample.log_weights)[0, 1] / exponents.var()
        return float(np.clip(ratio, 0.1, 10.0))

    def solve(self, fit: Fit, multipliers: Reals) -> Adjoint:
        """Returns the adjoint for these multipliers, and notes V at the lag 0 in the fit."""
        weights = np.bincount(fit.places, multipliers, len(self.margins)).astype(float)
        fit.seeds = weights
        if self.probe.ending and fit.ending:
            fit.seeds = self.probe.ending.jacobian(fit.ending).pulled(weights)
            fit.constant = float(
                weights @ fit.ending.outputs[: len(weights)]
                - fit.seeds @ fit.ending.variables[: len(fit.seeds)]
            )
        with np.errstate(all="ignore"):
            found = self._solver.solved(fit.locals_, fit.seeds, self.tick, fit.closes)
        self._like.meter.cost += (
            _SOLVING_COST * (self.tick == 0) + 8e3 * len(found.lags) + 40 * found.tilts.size
        )
        return found

    def _advance(self, fit: Fit, step: Reals, reach: float) -> bool:
        """Moves the multipliers by as much of the step as the model bears, and runs the chains."""
        old = replace(fit)
        for _ in range(_RETRIES):
            if self.share_spent > 1:
                raise Intractable
            fit.multipliers = old.multipliers + step
            try:
                fit.adjoint = self.solve(fit, fit.multipliers)
            except Diverged:
                step = step / 4
                continue
            excess = self._largest_change(old.adjoint, fit.adjoint) / _LARGEST_CHANGE
            if excess <= 1:
                excess = math.sqrt(apart(old.adjoint, fit.adjoint)) / reach
            if excess > 1 and abs(step).sum() > 0.01 * abs(old.multipliers).sum():
                step = step * max(0.85 / excess, 0.02)
            elif self._run(fit):
                self._assess(fit)
                return True
            else:
                step = step / 3
        vars(fit).update(vars(old))
        return False

    def _largest_change(self, old: Adjoint | None, new: Adjoint) -> float:
        """Returns the most that any rate, chance or scale has risen, in the logarithm."""

        def highest(adjoint: Adjoint) -> Reals:
            tilts = adjoint.tilts.max(axis=0).clip(0)
            by_kind = {"factor": tilts, "exponential": -np.log1p(-tilts.clip(max=0.999))}
            return np.asarray(np.select([self._kinds == k for k in by_kind], [*by_kind.values()]))

        lowest = -new.tilts.min(axis=0) + (old.tilts.min(axis=0) if old else 0.0)
        falls = lowest[self._kinds == "factor"].max(initial=0.0) / 2
        return float(max((highest(new) - (highest(old) if old else 0.0)).max(), falls))

    def _run(self, fit: Fit, count: int = 0) -> bool:
        probe, adjoint = self.probe, fit.adjoint
        lags, tilts = np.array([fit.closes]), np.zeros((1, self.sites.width))
        if adjoint:
            lags, tilts = merged_tilts(adjoint, _PROBING_LOSS, probe.most_knots)
        count = count or _affordable(_CHAINS if probe.ending else _STATIC_POINTS, probe.path_cost)
        sample = probe.run(lags, tilts, fit.focus, fit.stops(self.tick), count)
        fit.sample = sample or fit.sample
        return sample is not None

    def _admit_ranges(self, fit: Fit) -> None:
        """Lets a cell that no plain chain has moved vary in the way that a step could move it."""
        assert fit.sample
        step, ending, cells = self.probe.step, self.probe.ending, self.sites.cells
        if not ending:
            return
        self.starts, places = fit.sample.points[-1, :, : len(cells)], np.arange(len(cells))
        step.around(fit.sample.points, _SECANT_POINTS[0])
        lows, highs = step.reached[:, : len(cells)]
        if self.sites.branches:
            now = dict(zip(cells, self.starts[0].tolist(), strict=True))
            known = {cell: cell.graph.constant(value) for cell, value in now.items()}
            moves: dict[object, list[float]] = {cell: [] for cell in cells}
            owners = {feature.node: cells[feature.place] for feature in self.sites.features}
            for branch in self.sites.branches:
                for feature, change in branch.changes.items():
                    [change] = substitute_into([change], known)
                    moves[owners[feature]] += (
                        [change.value] if change.is_constant and change.value else []
                    )
            # A guard may forbid either way, but a count more often starts at its least value.
            sizes = [min(own, key=lambda c: (c < 0, abs(c)), default=0.0) for own in moves.values()]
            lows = highs = self.starts[0] + np.nan_to_num(sizes, posinf=1.0, neginf=-1.0)
        step.admit(places, lows, highs)
        ending.lows[places], ending.highs[places] = step.lows[places], step.highs[places]
        step.forget()

    def _linearise(self, fit: Fit) -> None:
        assert fit.sample
        step, ending, sample = self.probe.step, self.probe.ending, fit.sample
        count = _affordable(_SECANT_POINTS, step.cost * len(sample.lags))
        found = step.around(
            sample.points, _SECANT_POINTS[0] if self.is_affine and fit.adjoint else count
        )
        # Plain chains may be far from the course, but after them a half step keeps the rounds calm.
        share = 0.0 if self.is_affine or fit.distance > 3 * USABLE else 0.5
        if ending:
            [last] = ending.around(sample.ends[None], _affordable(_SECANT_POINTS, ending.cost))
            fit.ending = last.towards(fit.ending, share) if fit.ending and share else last
        if fit.locals_ and share:
            lags = np.array([local.lag for local in fit.locals_])
            olds = [fit.locals_[abs(lags - lag).argmin()].secants for lag in sample.lags]
            found = [new.towards(old, share) for new, old in zip(found, olds, strict=True)]
        shared = step.jacobian(found[0]) if step.is_affine else None
        pairs = zip(sample.lags.tolist(), found, strict=True)
        fit.locals_ = [Local(lag, each, shared or step.jacobian(each)) for lag, each in pairs]

    def _assess(self, fit: Fit) -> None:
        assert fit.sample
        fit.distance = fit.newton_step()[1]
        fit.log_mass = float(fit.sample.log_weights.mean())
        if self.is_affine or fit.is_usable:
            fit.log_mass += float(fit.sample.margins[:, fit.places].mean(axis=0) @ fit.multipliers)


def _affordable(limits: tuple[int, int, float], cost: float) -> int:
    fewest, most, budget = limits
    return int(np.clip(budget / cost, fewest, most)) if cost else fewest
