"""Solves a chain in discrete time by carrying its law forward, one step at a time.

Only the states that a chain can be in after so many steps are held. So a model that works through
stages can be solved though it has far more states in all than a list could hold.
"""

import math
from contextlib import suppress

import numpy as np

from simcore.auto.policy import POLICY
from simcore.auto.portfolio import Candidate, Leader
from simcore.auto.trials import scouted
from simcore.diagnostics.second_opinion import solved_plan
from simcore.engine.kernels.evaluator import Evaluator
from simcore.errors import Intractable
from simcore.lowering.first_passage import HORIZON_SLACK
from simcore.lowering.listed_step import CHANCE, FATE, FAULT, HIT, LIVE, NEW_STATE, listed_step
from simcore.methods.splitting.estimator import first_placement
from simcore.methods.tuning.pilot import Pilot
from simcore.numerics.budget import Budget
from simcore.numerics.types import Reals
from simcore.protocols import STRATEGIES, Capability, Strategy
from simcore.sampling.sobol import Words
from simcore.spec.method import Method
from simcore.spec.plan import SecondOpinion

_MOST_OUTCOMES, _MOST_WORDS = 256, 2**24  # The second is for the outcomes of one step's states.
_STEP_COST, _WORD_COST, _STATE_COST = 1e5, 3.0, 150.0  # modelled nanoseconds
_LEFT_OUT = 1e-9  # of the answer, that the chains still running may hold
_SMALLEST = 1e-290  # Below this, chances that underflowed could matter.


@STRATEGIES.register
class Sweep(Strategy):
    """Proposes that solution where splitting cannot even find the target, and no guide has."""

    name, rank, needs = "sweep", 72, Capability.STEPS

    def serves(self, pilot: Pilot) -> bool:
        problem = pilot.problem
        is_plain = problem.query.is_first_passage and not problem.question.opens
        if not (pilot.method == Method() and is_plain) or problem.dynamics.mean_duration:
            return False
        return not pilot.once(scouted).is_common

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        if (leader and leader.trial.is_sound) or pilot.once(first_placement)[1].reached_target:
            return None
        with suppress(Intractable):
            opinion = _swept(pilot, Budget(POLICY.large_listing * 2, pilot.plain.watch))
            plan = solved_plan(pilot.plan("crude"), opinion, "No simulation found the target")
            return Candidate(plan, is_final=True)
        return None


def _swept(pilot: Pilot, budget: Budget) -> SecondOpinion:
    """Returns the chance of a hit. It raises `Intractable` on a fault, which simulation reports."""
    problem = pilot.problem
    listed, tick = listed_step(problem, problem.horizon), problem.dynamics.duration.value
    start, step, cells, steps = listed.start, listed.step, listed.cells, math.inf
    if not cells or max(start.outcomes.count, step.outcomes.count) > _MOST_OUTCOMES:
        raise Intractable
    if problem.horizon is not None and not listed.keeps_time and tick:
        steps = math.floor(problem.horizon / tick * HORIZON_SLACK)
    factors = np.random.default_rng(0).integers(2**63, size=len(cells), dtype=np.uint64)
    states, chances, hit, count = np.zeros((1, len(cells))), np.ones(1), 0.0, 0
    for transit, times in ((start, 1), (step, steps)):
        evaluate = Evaluator([*cells, *transit.outcomes.places], transit.outputs, [], budget.watch)
        outcomes, done = transit.outcomes.combinations(), 0
        while done < times and chances.sum() > _LEFT_OUT * hit:
            words = len(states) * len(outcomes) * len(transit.outputs)
            if words > _MOST_WORDS:
                raise Intractable
            budget.spend(_STEP_COST + _WORD_COST * words + _STATE_COST * len(states))
            rows = np.zeros((len(states), len(outcomes), 1 + len(cells) + outcomes.shape[1]))
            rows[..., 1 : 1 + len(cells)], rows[..., 1 + len(cells) :] = states[:, None], outcomes
            found = evaluate(rows.reshape(-1, rows.shape[2]))
            taken = np.flatnonzero(found[:, CHANCE] > 0)
            found, flows = found[taken], found[taken, CHANCE] * chances[taken // len(outcomes)]
            if (found[:, FATE] == FAULT).any():
                raise Intractable
            hit += float(flows[found[:, FATE] == HIT].sum())
            is_live = found[:, FATE] == LIVE
            states, chances = _merged(found[is_live, NEW_STATE:], flows[is_live], factors)
            count, done = count + len(states), done + 1
    if hit < _SMALLEST:
        raise Intractable
    return SecondOpinion(log_answer=math.log(hit), error=_LEFT_OUT, states=count)


def _merged(states: Reals, chances: Reals, factors: Words) -> tuple[Reals, Reals]:
    """Returns the states with the chances of equal ones added up. They are sorted by a hash."""
    if not len(states):
        return states, chances
    bits = (states + 0.0).view(np.uint64)
    order = np.argsort((bits ^ bits >> np.uint64(37)) @ (factors | np.uint64(1)), kind="stable")
    states = states[order]
    firsts = np.flatnonzero(np.append(True, (states[1:] != states[:-1]).any(axis=1)))
    return states[firsts], np.add.reduceat(chances[order], firsts)
