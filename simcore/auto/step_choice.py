"""Chooses the ladder of steps on which a diffusion's error is measured, and `dt` if it is open."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from simcore.diagnostics.time_scales import time_scales
from simcore.diagnostics.time_step import at_time_step, replication_with_ladder, simulator_of
from simcore.diagnostics.weak_order import is_exact, order_of
from simcore.engine.simulator import Meter, Simulator
from simcore.errors import Intractable, JobFailed, Watch
from simcore.lowering.problem import read_problem
from simcore.lowering.table_lookup import strides_of
from simcore.methods.replication import replication_of
from simcore.methods.tuning.pilot import Pilot
from simcore.sampling.streams import generator_for
from simcore.spec.job import Spec
from simcore.spec.method import Method
from simcore.spec.packing import unpacked
from simcore.spec.plan import Ladder, Plan, Replication
from simcore.stats.answer import answer_of
from simcore.stats.extrapolation import Limit
from simcore.stats.tally import Tally

Tune = Callable[[float, Method], Plan]  # It runs a whole pilot at another step.

# The other steps, over the job's own. The first ladder whose steps all run soundly is taken.
_LADDERS = ((4.0, 16.0), (2.0, 4.0), (0.25,))
_WITHOUT_NOISE = 1 / 64  # One chain costs little, and all longer steps may overshoot alike.
_USUAL_STEPS, _MOST_STEPS = 2**10, 2**17  # to a horizon, where the step is open
_MOST_PARTICLES = 20_000  # in a trial
_RUNAWAY, _SPARE_STEPS = 4, 10**6  # A longer step that takes so many more steps is unsound,
_TELLING_HITS = 20  # and so is one with no hit, where the job's own has so many.
_FEWEST_REPLICATIONS, _MOST_REPLICATIONS, _BUDGET = 6, 64, 5e8  # the last in modelled nanoseconds
_PRECISION = 0.02  # This is aimed at where the job asks for none.
# By the order, the error that extrapolation is left to remove, over the precision. It is capped so
# that the longest step of the ladder stays on the curve.
_AIMS, _MOST_BIAS = {"first": 1.2, "half": 1.5, "unsure": 1.0}, 0.12
_BOLDEST, _ROUNDS = 16, 3  # A step is divided by at most this much on the word of one trial.
_MISTUNED = 0.5  # A plan is tuned anew if the logarithm of its answer is off by more than this.
_LONGEST = 1e9  # The step is not refined until a replication takes more modelled nanoseconds.


def first_step(spec: Spec, watch: Watch) -> float:
    """Returns the step at which to tune a job that gives none. It leaves room for a ladder."""
    guide = spec.method.learned
    if (tilts := guide.table or guide.steering) and tilts.dt:
        return tilts.dt
    problem = read_problem(spec)
    assert problem.dynamics.diffusion
    longest = time_scales(problem, problem.dynamics.diffusion, watch).suitable
    longest, horizon = longest if longest < math.inf else 1.0, problem.horizon or 0.0
    return max(longest / 16, min(longest / 4, horizon / _USUAL_STEPS), horizon / _MOST_STEPS)


def with_ladder(pilot: Pilot, plan: Plan, is_open: bool, tune: Tune) -> Plan:
    """Returns the plan with its ladder, and at a fine enough step if the job left that open."""
    problem = pilot.problem
    dt, diffusion = problem.dynamics.time_step, problem.dynamics.diffusion
    if not (dt and diffusion):
        return plan
    order = order_of(problem, diffusion)
    plan.ladder = ladder = Ladder(dt=dt, order=order, horizon=problem.horizon, extrapolates=is_open)
    ends_at_once = problem.horizon == 0 or (plan.exact and pilot.plain.compiled.chain.step.draws)
    if ends_at_once or is_exact(problem, diffusion):
        ladder.is_exact = True
        return plan
    scales = time_scales(problem, diffusion, pilot.plain.watch)
    if min(dt, problem.horizon or dt) > 2 * scales.resolving:
        needed = f"which needs one of {2 * scales.resolving:.2g} or less"
        ladder.unresolved = f"{scales.limited_by}, {needed}"
        return plan
    search = _Search(pilot, scales.suitable, tune)
    if is_open and plan.exact:
        plan = search.refined(plan, _WITHOUT_NOISE, 0.0)
    plan = search.with_other_steps(plan)
    if is_open and not plan.exact:
        plan = search.fine_enough(plan)
    pilot.meter.steps += search.trials.meter.steps
    return plan


class _Search:
    """Tries a plan at other steps, none of which is longer than `longest`."""

    def __init__(self, pilot: Pilot, longest: float, tune: Tune) -> None:
        self._pilot, self._longest, self._tune = pilot, longest * (1 + 1e-9), tune
        self._sound_up_to = 0.0
        # A stream of their own makes the trials the same when the method is given back.
        random = generator_for(pilot.spec.seed or 0, "pilot", 1)
        self.trials = Simulator(pilot.plain.compiled, random, pilot.plain.watch)

    def with_other_steps(self, plan: Plan) -> Plan:
        """Fills in the first ladder whose longest step resolves the model and runs soundly."""
        ladder, own = _ladder_of(plan), None
        dt = min(ladder.dt, ladder.horizon or math.inf)
        for ratios in [(_WITHOUT_NOISE,)] if plan.exact else _LADDERS:
            ladder.others = [dt * ratio for ratio in ratios]
            if (longest := ladder.others[-1]) > max(dt, self._longest):
                continue
            if self._is_tied_to_its_step(plan):
                with suppress(JobFailed):
                    plan.rungs = [self._tune(step, Method()) for step in ladder.others]
                    break
            elif longest <= max(dt, self._sound_up_to):
                break
            else:
                trial = _shrunk(plan)
                own = own or replication_of(simulator_of(trial, self.trials), trial, 0)
                if _runs_soundly(self.trials, at_time_step(trial, ladder.dt, longest), own):
                    self._sound_up_to = longest
                    break
        return plan

    def fine_enough(self, plan: Plan) -> Plan:
        """Shortens the step until extrapolation has little to remove, or it would cost too much."""
        meter, is_given = self.trials.meter, self._pilot.method.learned.table is not None
        for _ in range(0 if is_given and self._is_tied_to_its_step(plan) else _ROUNDS):
            before, (limit, count) = meter.cost, _tried(self.trials, plan)
            if not limit:
                break
            ladder, wanted = _ladder_of(plan), _refinement(plan, limit)
            affordable = _LONGEST * count / (meter.cost - before + 1)
            if abs(limit.bias) > _MISTUNED and not self._pilot.method.particles:
                affordable = max(affordable, _BOLDEST)  # A new pilot sizes its own replications.
            room = ladder.dt * _MOST_STEPS / ladder.horizon if ladder.horizon else math.inf
            factor = 2 ** math.floor(math.log2(max(min(wanted, _BOLDEST, affordable, room), 1)))
            if factor == 1:
                break
            plan = self.with_other_steps(self.refined(plan, 1 / factor, limit.bias))
            if factor == wanted and ladder.order == "first" and abs(limit.bias) < _MISTUNED:
                break
        return plan

    def refined(self, plan: Plan, ratio: float, bias: float) -> Plan:
        """Returns the plan at a shorter step, where its answer may change by as much as `bias`."""
        ladder = _ladder_of(plan)
        if abs(bias) > _MISTUNED or self._is_tied_to_its_step(plan):
            finer = self._tune(ladder.dt * ratio, self._pilot.method)
        else:
            finer = at_time_step(plan, ladder.dt, ladder.dt * ratio)
            if rival := plan.rival:
                finer.rival = rival.model_copy(update={"error": math.hypot(rival.error, bias)})
        finer.ladder = ladder.model_copy(update={"dt": ladder.dt * ratio})
        return finer

    def _is_tied_to_its_step(self, plan: Plan) -> bool:
        """Says whether the plan's table knows only the points at which its own steps end.

        That is so along a variable that moves without noise, and by more than a region in a step.
        """
        table, problem = plan.method.learned.table, self._pilot.problem
        if not (table and (diffusion := problem.dynamics.diffusion)):
            return False
        noisy = {cell for motion in diffusion.noise for cell in motion}
        quiet = {"time", *(cell.value for cell in diffusion.drift if cell not in noisy)}
        keys, strides = unpacked(table.regions), strides_of([axis.count for axis in table.axes])
        return any(
            axis.of == "steps"
            or (axis.of in quiet and len(np.unique(keys // stride % axis.count)) < axis.count)
            for axis, stride in zip(table.axes, strides, strict=True)
        )


def _ladder_of(plan: Plan) -> Ladder:
    assert plan.ladder
    return plan.ladder


def _shrunk(plan: Plan) -> Plan:
    return plan.with_method(particles=min(plan.particles, _MOST_PARTICLES))


def _runs_soundly(trials: Simulator, plan: Plan, own: Replication) -> bool:
    """Says whether one replication at a longer step ends in good time, with hits and no fault."""
    meter = Meter()

    def watch() -> None:
        trials.watch()
        if meter.steps > _RUNAWAY * own.steps + _SPARE_STEPS:
            raise Intractable

    random = trials.random.spawn(1)[0]
    try:
        limited = Simulator(simulator_of(plan, trials).compiled, random, watch, meter)
        found = replication_of(limited, plan, 0)
        watch()
    except (JobFailed, Intractable):
        return False
    trials.meter.steps += meter.steps
    return found.hits > 0 or own.hits < _TELLING_HITS


def _aim(plan: Plan) -> float:
    return min(_AIMS[_ladder_of(plan).order] * (plan.spec.stop.precision or _PRECISION), _MOST_BIAS)


def _tried(trials: Simulator, plan: Plan) -> tuple[Limit | None, int]:
    """Returns the limit from enough replications to show the step's error, and their number."""
    trial = _shrunk(plan)
    simulator, tally, end = simulator_of(trial, trials), Tally(), trials.meter.cost + _BUDGET
    limit = None
    while tally.count < _MOST_REPLICATIONS:
        tally.add(replication_with_ladder(simulator, trial, tally.count))
        if tally.count >= _FEWEST_REPLICATIONS:
            limit = answer_of(trial, tally).limit
            is_clear = limit and limit.bias_error < max(_aim(plan), abs(limit.bias)) / 3
            if is_clear or trials.meter.cost > end:
                break
    return limit, tally.count


def _refinement(plan: Plan, limit: Limit) -> float:
    """Returns the power of 2 by which the step must be divided, for its error to meet the aim."""
    excess = math.hypot(limit.bias, limit.bias_error) / _aim(plan)
    return 2.0 ** math.ceil(min(math.log2(max(excess, 1.0)) / limit.order, 60))
