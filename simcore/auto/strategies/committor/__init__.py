"""Learns the log committor as a function of the state, for models that no one path describes.

Queues that run empty, and barriers, need a tilt that follows the state. The first function is that
of splitting on the target's own importance. Each round then runs chains under the function, and
fits it again where they went.
"""

from contextlib import suppress

import numpy as np

from simcore.auto.learner import Guided, Learner, can_repay, guided_plan, target_reads_clock
from simcore.auto.policy import POLICY
from simcore.auto.portfolio import Candidate, Leader
from simcore.auto.size import is_large, sites_of
from simcore.auto.strategies.committor.basis import Basis
from simcore.auto.strategies.committor.fitting import passed_states, refined, regressed
from simcore.auto.strategies.committor.successors import Successors
from simcore.auto.strategies.shocks import has_heavy_tails
from simcore.errors import Intractable
from simcore.methods.importance_sampling import reach_by_importance
from simcore.methods.splitting.estimator import first_placement
from simcore.methods.tuning.pilot import Pilot
from simcore.numerics.types import Reals
from simcore.protocols import STRATEGIES, Capability
from simcore.spec.guide import Committor
from simcore.spec.plan import Plan

_ROUNDS = 6
_MOST_CELLS, _FEATURES_OF_CELL = 64, 5
_STATES, _FEWEST_STATES = 5000, 1500
_MOST_WORDS, _WORD_COST = 8_000_000, 15.0  # states x ways x features, and modelled nanoseconds
# Older states keep V from going astray where chains now seldom come.
_OLD, _FIRST = 0.33, 0.1  # the shares of those of earlier rounds, and of those that splitting met
_FIRST_STEPS = 512
_SETBACK = 1.0  # A round that adds so much to the loss is taken back.
_LEAST = 1e-3
_TOP = -0.1  # No state may look as good as a hit, or chains would linger in it.
_WINDOW, _REACH_POINTS = 6.0, 12


@STRATEGIES.register
class EarlyCommittor(Learner):
    """Learns the committor of a model that is too large for a table, before one is tried."""

    name, rank, needs = "early committor", 29, Capability.STEPS

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        return _candidate(pilot, leader) if pilot.once(is_large) else None


@STRATEGIES.register
class LateCommittor(Learner):
    """Learns that of a smaller model, if no table has served it well."""

    name, rank, needs = "late committor", 77, Capability.STEPS

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        return None if pilot.once(is_large) else _candidate(pilot, leader)


def _candidate(pilot: Pilot, leader: Leader | None) -> Guided | None:
    problem = pilot.problem
    if problem.dynamics.plugin or target_reads_clock(pilot) or pilot.method.importance:
        return None
    if "log_reach" in problem.names:
        return None
    if not 0 < len(pilot.once(sites_of).cells) <= _MOST_CELLS or not can_repay(pilot, leader):
        return None
    with suppress(Intractable, np.linalg.LinAlgError):
        if not has_heavy_tails(pilot):
            return Guided(
                _calibrated(pilot, _learned(pilot)), log_least=-np.inf, windows=(_WINDOW,)
            )
    return None


def _learned(pilot: Pilot) -> Committor:
    plain, cells, (_, found) = pilot.plain, pilot.once(sites_of).cells, pilot.once(first_placement)
    compiled, meter = plain.compiled, pilot.meter
    spelled = dict(zip(compiled.chain.cells, compiled.cell_names, strict=True))
    names = [spelled[cell] or "" for cell in cells]
    size = max(len(pilot.problem.dynamics.moves), 8) * (_FEATURES_OF_CELL * len(cells) + 12)
    count = min(_MOST_WORDS // size, _STATES)
    if not (found.reached_target and found.levels and all(names)) or count < _FEWEST_STATES:
        raise Intractable
    end = meter.cost + POLICY.committor_budget * POLICY.effort(pilot.spec.stop.precision)
    successors = Successors(plain, cells)
    read = [str(cell.value) for cell in successors.inputs]
    met = np.vstack(found.samples)[:, [*map(compiled.column, read)]]
    rows = met = np.column_stack([np.ones(len(met)), met])
    ways, starts = successors(met), successors(met[: len(found.samples[0])]).states
    if not len(starts):
        raise Intractable
    basis = Basis(names, compiled.importance, ways.states)
    # A straight line leads chains on from the start, where the true function is long flat.
    ends = [np.median(starts[:, -1]), ways.states[:, -1].max()], [found.log_reach[-1], 5 * _TOP]
    best = factors = regressed(basis, ways, np.interp(ways.states[:, -1], *ends))
    # Rounding hides the last bits of the algebra, which vary by processor.
    units = 10.0 ** np.floor(np.log10(1e-3 / abs(basis(ways.states)).max(axis=0).clip(1e-9)))

    def guide_of(factors: Reals) -> Committor:
        log_chance = float(np.clip((basis(starts) @ factors).mean(), -10_000, 0).round(2))
        text = f"min({basis.text(np.rint(factors / units) * units)}, {_TOP})"
        return Committor(of=text, log_chance=log_chance, least=_LEAST)

    least, caution, steps = np.inf, 1.0, min(sum(found.steps), _FIRST_STEPS)
    for done in range(_ROUNDS + 1):
        tilted = pilot.simulator_for(guided_plan(pilot, "", committor=guide_of(factors)))
        try:
            new, taken, loss = passed_states(tilted, read, steps, int(count * (1 - _OLD - _FIRST)))
        except Intractable:
            if not done:
                raise
            factors, caution = best, caution * 2
        else:
            if loss <= least:
                best, least, steps = factors, loss, taken
            elif loss > least + _SETBACK:
                factors, caution = best, caution * 2
            older = ((rows, _OLD), (met, _FIRST))
            rows = np.vstack(
                [new, *(plain.random.permutation(r)[: int(count * s)] for r, s in older)]
            )
        if meter.cost > end or done == _ROUNDS:
            break
        factors = refined(basis, factors, ways := successors(rows), caution)
        meter.cost += _WORD_COST * ways.chances.size * len(basis)
    if least == np.inf:
        raise Intractable
    return guide_of(best)


def _calibrated(pilot: Pilot, committor: Committor) -> Plan:
    """Returns the plan whose window follows the reach probabilities that tilted chains measure.

    A fitted V is too low, and more so the further it is from the target.
    """
    what = "a reach probability that was fitted as a function of the state"
    plan = guided_plan(pilot, what, committor=committor).with_method(
        importance="log_reach", window=None
    )
    plan.importance = "log_reach"
    if not (reach := reach_by_importance(pilot.simulator_for(plan), pilot.most)):
        raise Intractable
    reach = [*reach[: -1 : len(reach) // _REACH_POINTS + 1], reach[-1]]
    return plan.model_copy(update={"method": plan.method.with_guide(reach=reach)})
