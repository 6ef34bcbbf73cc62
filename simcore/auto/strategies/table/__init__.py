"""Learns a table: exactly where the likely states can be listed, and else over regions."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from simcore.auto.learner import Guided, Learner, guided_plan
from simcore.auto.policy import POLICY, Trial
from simcore.auto.portfolio import Candidate, Leader
from simcore.auto.size import is_large
from simcore.auto.strategies.shocks import fitted_shocks, has_heavy_tails
from simcore.auto.strategies.solving import Solving
from simcore.auto.strategies.table.features import Features
from simcore.auto.strategies.table.regions import RegionChain
from simcore.auto.strategies.table.tabulation import table_of
from simcore.diagnostics.warnings import table_cut_short
from simcore.engine.successor_quadrature import FAR
from simcore.errors import Intractable
from simcore.methods.crude import crude_plan
from simcore.methods.importance_sampling import WINDOW
from simcore.methods.splitting.estimator import first_placement
from simcore.methods.tuning.pilot import Pilot
from simcore.protocols import STRATEGIES, Capability
from simcore.stats.weights import log_total, relative

# The chance of leaving the list, over the answer: what is aimed at, and what counts as nothing.
_EXACT_AIM, _EXACT_ENOUGH = 1e-8, 1e-6
_ROUGH_AIM, _ROUGH_ENOUGH = 1e-4, 1e-3
_PATIENCE = 4_000  # states of a large model
_MOST_LOG_VARIANCE = math.log(300)  # of the reach probability over the starts, which are not tilted
_PLACEMENT_ERROR = 2.0  # the logarithm of how far too high the first splitting run may be


class _Listed(NamedTuple):
    """What came of listing a model's states one by one."""

    features: Features | None = None
    is_on_grid: bool = False  # The states are whole steps apart, so finer regions cannot help.
    guided: Guided | None = None
    steps: tuple[float, float, float] | None = None  # log P[hit], E[steps] and E[steps | hit]


def _listed(pilot: Pilot) -> _Listed:
    found = _Listed()
    with suppress(Intractable):
        found = _Listed(features := Features(pilot.spec, pilot.plain, sums=False))
        if features.step.is_exact:
            regions = features.regions()
            try:
                regions.grow(-math.inf, _EXACT_AIM, _PATIENCE if pilot.once(is_large) else math.inf)
            finally:
                found = _Listed(features, regions.is_on_grid)
            if regions.is_on_grid:
                return _Listed(features, True, _guided(pilot, features, regions), _steps(regions))
    return found


@STRATEGIES.register
class ExactTable(Learner):
    """Learns on the likely states themselves, where a step has finitely many outcomes."""

    name, rank, needs = "exact table", 30, Capability.STEPS

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        _, _, guided, counts = pilot.once(_listed)
        if not (guided and guided.is_complete):
            return None
        if not counts or counts[2] < POLICY.long_hit:
            return guided
        # One trial would cost as much as the job, so the table's own solution decides.
        if pilot.problem.query.is_first_passage and (solved := Solving().propose(pilot, leader)):
            return solved
        (log_chance, steps, steps_to_hit), cost = counts, pilot.plain.compiled.step_cost
        is_common = log_chance > math.log(POLICY.common_hits / POLICY.scouts * steps / steps_to_hit)
        if is_common and pilot.method.is_open:
            return Candidate(crude_plan(pilot, steps * cost), is_final=True)
        foreseen = Trial(guided.plan, log_chance, 0, 0, steps_to_hit * cost, True)
        return Candidate(guided.finished(pilot, foreseen), is_final=True)


@STRATEGIES.register
class RoughTable(Learner):
    """Learns on a grid over a few continuous numbers, or else on the sums of the variables."""

    name, rank, needs = "rough table", 50, Capability.STEPS

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        listed, (_, found) = pilot.once(_listed), pilot.once(first_placement)
        log_guess = min(log for log in found.log_reach if log > -math.inf) - _PLACEMENT_ERROR
        for sums in (True,) if listed.is_on_grid else (False, True):
            with suppress(Intractable):
                if features := Features(pilot.spec, pilot.plain, sums) if sums else listed.features:
                    columns = [pilot.plain.compiled.column(c.value) for c in features.chain.cells]
                    regions = features.regions(np.vstack(found.samples)[:, columns])
                    regions.grow(log_guess, _ROUGH_AIM)
                    return _guided(pilot, features, regions)
        return None


@STRATEGIES.register
class PartialTable(Learner):
    """Uses a list of the likely states that there was no room to finish."""

    name, rank, needs = "partial table", 60, Capability.STEPS

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        guided = pilot.once(_listed).guided
        return guided if guided and not guided.is_complete else None


def _guided(pilot: Pilot, features: Features, regions: RegionChain) -> Guided:
    """Returns the candidate with the regions' table. Raises `Intractable` if it cannot serve."""
    log_reach, clocks = regions.log_reach, regions.clocks
    log_found, is_exact = regions.log_answer(log_reach), regions.is_exact
    if regions.log_answer(log_reach, 2) - 2 * log_found > _MOST_LOG_VARIANCE:
        raise Intractable
    if pilot.problem.method.learned.thinning and _may_return(regions):
        raise Intractable
    enough = _EXACT_ENOUGH if is_exact else _ROUGH_ENOUGH
    is_complete = features.columns is not None and regions.log_beyond <= math.log(enough)
    is_stepwise = all(clock is None or clock.steps is not None for clock in clocks)
    # Sharing steps between neighbours, and implicit steps in time, both raise the solution.
    log_least = log_found - (0.01 if is_exact and is_stepwise else 5.0)
    jumps = False
    if not (near := abs(regions.quadrature.normals).max(axis=1, initial=0.0) <= FAR).all():
        # A tilt may fail to follow a heavy tail, so a trial must show that it was met.
        log_near = regions.log_answer(regions.finite_chain(near).log_reach_at_first())
        if jumps := log_near < log_found - 0.02:
            log_least, is_complete = log_found - min((log_found - log_near) / 2, 0.5), False
    table = table_of(features.problem, regions, features.names, is_exact and is_complete, jumps)
    is_fine = is_complete and not any(clocks) and (is_exact or table.by_quantiles)
    what = f"{regions.count:,} {'likely states' if is_exact else 'regions of the state'}"
    guide: dict[str, Any] = {"table": table}
    # No shift and scale of a draw can follow its extreme values, so those are left to shocks.
    is_blind = not (regions.quadrature.is_exact or table.by_quantiles) and has_heavy_tails(pilot)
    if is_blind and (fit := pilot.once(fitted_shocks)) and fit.needs_shocks:
        guide["shocks"], what = fit.as_guide(with_bulk=False), f"{what}, with shocks"
        log_least = -math.inf
    return Guided(
        guided_plan(pilot, f"reach probabilities solved on {what}", **guide),
        is_complete=is_complete,
        flaw=table_cut_short() if regions.is_cut_short else None,
        meets_shocks=not is_blind or "shocks" in guide,
        log_least=log_least if features.columns is not None else -math.inf,
        log_own=log_found if features.columns is not None else -math.inf,
        windows=(None, WINDOW) if is_fine else (WINDOW,),
        suits_points=len(features.names) == 1 and bool(table.tilts),
    )


def _may_return(regions: RegionChain) -> bool:
    """Says whether paths that recede halfway to where the list is cut still add to the answer."""
    order = np.argsort(regions.log_reach, kind="stable")
    visits = np.cumsum(relative(regions.log_visits[order]))
    halfway = regions.log_reach[order[np.searchsorted(visits, visits[-1] / 2)]]
    return bool(halfway > regions.log_answer(regions.log_reach) + math.log(_ROUGH_ENOUGH))


def _steps(regions: RegionChain) -> tuple[float, float, float] | None:
    """Returns what `_Listed.steps` holds, if the regions are exact and time does not matter."""
    if not regions.is_exact or any(regions.clocks):
        return None
    visits, log_found = regions.log_visits, regions.log_answer(regions.log_reach)
    logs = log_total(visits), log_total(visits + regions.log_reach) - log_found
    return log_found, math.exp(min(logs[0], 100)), math.exp(min(logs[1], 100))
