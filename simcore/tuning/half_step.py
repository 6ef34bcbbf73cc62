"""Runs an sde at its time step and at half of it, to see whether the step shows in the answer."""

import math

from scipy import special

from simcore.engine.compiled import compiled_for
from simcore.engine.simulator import Simulator
from simcore.methods.questions import replication_of
from simcore.models.scope import text_of
from simcore.spec.model import Sde
from simcore.spec.plan import Plan
from simcore.spec.result import Notice, TimeStep
from simcore.stats.intervals import estimate_of
from simcore.stats.tally import Tally

_BUDGET = 3e9  # modelled nanoseconds
_FEWEST_ROUNDS, _TELLING_ROUNDS, _MOST_ROUNDS = 4, 16, 500
_MOST_PARTICLES = 20_000
_ENOUGH = 0.025  # the standard error of the logarithm of the ratio
_FALSE_ALARMS = 1e-3


def check_time_step(chains: Simulator, plan: Plan, dt: float) -> tuple[TimeStep, list[Notice]]:
    whole = plan.with_method(particles=min(plan.particles, _MOST_PARTICLES))
    plans, tallies, budget = (whole, _halved(whole)), (Tally(), Tally()), chains.cost + _BUDGET
    models = [compiled_for(each.decided, each.importance, chains.watch) for each in plans]
    for index in range(_MOST_ROUNDS):
        for each, model, tally in zip(plans, models, tallies, strict=True):
            chains.switch_to(model)
            tally.add(replication_of(chains, each, index))
        log_ratio, error = _compared(plans, tallies)
        # A small standard error from few replications may be luck.
        is_clear = error < max(_ENOUGH, abs(log_ratio) / 6) and index + 1 >= _TELLING_ROUNDS
        if plan.exact or is_clear or (chains.cost > budget and index + 1 >= _FEWEST_ROUNDS):
            break
    chains.switch_to(models[0])
    if not math.isfinite(error):
        return TimeStep(dt=dt, half_step_ratio=None, standard_error=None), []
    ratio = math.exp(min(log_ratio, 600))
    step = TimeStep(dt=dt, half_step_ratio=ratio, standard_error=ratio * error)
    if abs(log_ratio) <= -special.stdtrit(max(2 * index, 1), _FALSE_ALARMS / 2) * error + 1e-3:
        return step, []
    message = (
        f"At half the time step of {dt:g}, a pilot's answer was {ratio:.3g} times as large "
        f"(standard error {ratio * error:.2g}). The step's whole error is usually two or three "
        "times that change, and the interval leaves it out. Give a smaller `dt`."
    )
    return step, [Notice(code="time_step_bias", message=message)]


def _halved(plan: Plan) -> Plan:
    model, method = plan.spec.model, plan.method
    assert isinstance(model, Sde)
    if boosts := method.learned.boosts:  # they are chances in one step
        halves = {p: c / 2 if p.startswith("/model/transitions") else c for p, c in boosts.items()}
        method = method.changed(guide=method.learned.model_copy(update={"boosts": halves}))
    model = model.model_copy(update={"dt": f"({text_of(model.dt)}) / 2"})
    spec = plan.spec.model_copy(update={"model": model})
    return plan.model_copy(update={"spec": spec, "method": method})


def _compared(plans: tuple[Plan, Plan], tallies: tuple[Tally, Tally]) -> tuple[float, float]:
    """The logarithm of the second's estimate over the first's, and its standard error."""
    logs, variance = [], 0.0
    for found in map(estimate_of, plans, tallies):
        if not found.value or found.standard_error is None:
            return 0.0, math.inf
        logs.append(math.log(found.value) + found.log_unit)
        variance += (found.standard_error / found.value) ** 2
    return logs[1] - logs[0], math.sqrt(variance)
