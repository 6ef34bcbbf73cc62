"""Finds paths that recede from the target for ever, and has the other strategies thin them."""

import numpy as np

from simcore.auto.policy import POLICY
from simcore.auto.portfolio import Candidate, Leader, best_plan
from simcore.engine.kernels.evaluator import Evaluator
from simcore.engine.kernels.lanes import row_inputs
from simcore.engine.population import Population
from simcore.engine.simulator import TARGET, Simulator
from simcore.lang.graph import substitute
from simcore.lowering.discrete_choices import variate_at
from simcore.measures.thinning import distance_after_step, distance_to_target
from simcore.methods.tuning.pilot import Pilot
from simcore.numerics.types import Reals
from simcore.protocols import METHODS, STRATEGIES, Capability, Strategy
from simcore.spec.guide import MOST_DISTANCES, Thinning

_FOLLOWED = 64  # scouts, once their paths have proved long
_FEWEST_DOUBLINGS = 12
_FIRST_THINNED = 4  # Paths of fewer than 2**4 steps cost too little to be thinned.
_ASTRONOMICAL = 1e60  # A distance that grows on from here could soon overflow.
# From one doubling of the steps to the next, a drift doubles the fall. Noise adds only 41%.
_RECEDES, _DRIFTS = 1.15, 1.7
_DOUBLINGS_SPARED = 7  # Paths that only wander are thinned this much sooner than scouts stop.
_MOST_PROBED = 64  # draws
_QUANTILES = (3.719, 5.612, 8.222)  # The normal's tail beyond them is 1e-4, 1e-8 and 1e-16.


@STRATEGIES.register
class Receding(Strategy):
    """Lets the later strategies choose under roulette, if scouts recede and do not end."""

    name, rank, needs = "receding", 15, Capability.STEPS
    is_essential = True

    def serves(self, pilot: Pilot) -> bool:
        problem, method = pilot.problem, pilot.method
        takes_guide = method.is_open or "guide" in METHODS[method.candidates()[0]].fields
        is_possible = problem.query.is_first_passage and not problem.dynamics.plugin
        return takes_guide and is_possible and not method.learned.thinning

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        # Scouts have their own numbers and meter, so a job whose paths end is planned without them.
        plain = pilot.plain
        scouts = Simulator(plain.compiled, plain.random.spawn(1)[0], plain.watch)
        history = _endless_paths(scouts, min(POLICY.scouts, pilot.most))
        pilot.meter.steps += scouts.meter.steps
        if not history or not (thinning := _thinning(scouts, history)):
            return None
        plan = best_plan(pilot.under(thinning=thinning), after=self.rank)
        plan.reason += " Paths that recede from the target are ended by roulette."
        return Candidate(plan, is_final=True)


def _endless_paths(scouts: Simulator, count: int) -> list[Reals] | None:
    """Returns the rows of the chains that never ended, after 0, 1, 2, 4, ... steps.

    It is None if all of them end, or would soon come to the horizon.
    """
    problem, meter = scouts.compiled.problem, scouts.meter
    dynamics = problem.dynamics
    tick = dynamics.time_step or (dynamics.duration.is_constant and dynamics.duration.value)
    if tick and problem.horizon is not None and problem.horizon <= tick * POLICY.endless_steps:
        return None
    population = scouts.start(count)
    history, steps, end = [population.rows.copy()], 0, POLICY.endless_budget
    while steps < POLICY.endless_steps and (meter.cost < end or steps < 2**_FEWEST_DOUBLINGS):
        scouts.advance(population, TARGET, max(steps, 1))
        steps = max(2 * steps, 1)
        alive = np.flatnonzero(np.isfinite(population.score))
        if not len(alive := alive[: _FOLLOWED if steps >= 256 else None]):
            return None
        population = Population(population.rows[alive])
        history = [*(rows[alive] for rows in history), population.rows.copy()]
        if problem.horizon is None and np.median(abs(population.score)) > _ASTRONOMICAL:
            break
    return history


def _thinning(scouts: Simulator, history: list[Reals]) -> Thinning | None:
    """Returns distances that take twice as many steps each, or None if the scouts do not recede.

    The first is where the drift has won over the noise, and is at least twice that of the start.
    Few chains come back from there, even by a heavy tail.
    """
    distance = distance_to_target(scouts.compiled.problem)
    seen = np.array([scouts.evaluate("distance", lambda _: [distance], r)[:, 0] for r in history])
    seen = np.nan_to_num(seen).clip(-1e300, 1e300)
    # Only some may recede, as where the drift is drawn at the start.
    seen = seen[:, seen[-1] >= min(seen[-1].max() / 100, _ASTRONOMICAL**0.5)]
    if len(seen) < 5 or not seen.size:
        return None
    origin = max(float(np.median(seen[0])), 0.0)
    low, typical = np.quantile(seen - seen[0], [0.15, 0.5], axis=1)
    if not (
        typical[-5] > 0 and typical[-1] > max(typical[-3], typical[-5] * _RECEDES**2) * _RECEDES**2
    ):
        return None
    growth = float(typical[-1] / typical[-5]) ** 0.25
    is_noise = (low < typical / 2) & (low < origin)
    first = max(int(np.flatnonzero(is_noise).max(initial=0)) + 1, _FIRST_THINNED)
    first = min(first, len(typical) - (1 if growth > _DRIFTS else _DOUBLINGS_SPARED))
    falls = [max(float(typical[max(first, 0)]), origin, 1e-300)]
    for fall in typical[first + 1 :].tolist():
        falls += [fall] * (fall > falls[-1] * growth**0.5 or fall > falls[-1] * _DRIFTS)
    # Where it recedes exponentially, it is the logarithm of the fall that doubles.
    factor, power = (float(typical[-1] / typical[-2]), 2) if growth > 8 else (growth, 1)
    while len(falls) < MOST_DISTANCES and max(falls[-1], factor) < _ASTRONOMICAL:
        falls.append(min(falls[-1] * (factor := factor**power), _ASTRONOMICAL))
    distances = sorted({float(f"{origin + fall:.3g}") for fall in falls[:MOST_DISTANCES]})
    may_return = growth < _DRIFTS or _has_heavy_tail(scouts, history[max(first, 0)])
    survival = POLICY.slow_survival if may_return else POLICY.survival
    return Thinning(distances=distances, survival=survival)


def _has_heavy_tail(scouts: Simulator, rows: Reals) -> bool:
    """Says whether one draw's leap towards the target grows faster than an exponential's would.

    That one doubles when its probability is squared.
    """
    chain = scouts.compiled.chain
    after, draws = distance_after_step(scouts.compiled.problem, chain), chain.step.draws
    graph, draws = after.graph, draws[:_MOST_PROBED]
    which, z = graph.input("forced draw"), graph.input("forced quantile")
    forced = {d: which.equals(i).select(variate_at(d, z), d) for i, d in enumerate(draws)}
    inputs, outputs = [*row_inputs(chain), which, z], substitute([after], forced, keep_flags=False)
    evaluate = Evaluator(inputs, outputs, chain.step.draws, scouts.watch)
    settings = np.array(
        [(i, s * q) for i in range(len(draws)) for s in (-1, 1) for q in _QUANTILES]
    )
    if not len(settings):
        return False
    rows = rows[:, : len(inputs) - 1]
    trials = np.hstack([rows.repeat(len(settings), 0), np.tile(settings, (len(rows), 1))])
    ends = np.nan_to_num(evaluate(trials)).clip(-1e100, 1e100).reshape(len(rows), -1, 3)
    near, far = ends[..., 0] - ends[..., 1], ends[..., 1] - ends[..., 2]
    return bool(((near > 0) & (far > 2.5 * near)).any())
