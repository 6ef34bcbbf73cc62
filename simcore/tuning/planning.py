"""Makes every choice that the document leaves open.

The pilot has a stream of its own, so tuning adds no bias. It is budgeted by a model of cost and
never by the clock, so the seed fixes its choices.
"""

import math
from typing import Any

from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.adaptive import DEFAULT_KEEP
from simcore.spec.job import METHOD_FIELDS, Method, MethodName, Spec
from simcore.spec.plan import Plan
from simcore.spec.result import Pilot
from simcore.tuning.rare_choices import rare_choices
from simcore.tuning.sizing import particles_for_crude
from simcore.tuning.splitting import tune_splitting
from simcore.tuning.survey import Survey, survey

_MOST_CHOSEN = 2_000_000  # particles
_MOST_CHOSEN_WORDS = 12_000_000  # in a population
_NO_HIT_STEPS = 10**9
_NO_HIT_NANOSECONDS = 2e10  # modelled; it lowers the budget of steps for a large model


def make_plan(spec: Spec, chains: Simulator) -> Plan:
    compiled, method = chains.compiled, spec.method
    most = min(compiled.most_particles, _MOST_CHOSEN, _MOST_CHOSEN_WORDS // compiled.stepper.width)
    candidates = method.candidates()

    def plan(name: MethodName, levels: list[float], particles: int, importance: str = "") -> Plan:
        importance = importance or compiled.importance
        chosen: dict[str, Any] = {
            "importance": importance if method.importance is None else method.importance,
            "levels": levels,
            "assignment": method.assignment or "fixed",
            "keep": method.keep or DEFAULT_KEEP,
        }
        fields = {field: value for field, value in chosen.items() if field in METHOD_FIELDS[name]}
        return Plan(
            spec=spec,
            method=Method(name=name, particles=particles, sampling=method.sampling, **fields),
            importance=importance,
            levels=[] if name == "crude" else levels,
            particles=particles,
            exact=compiled.chain.is_exact,
            no_hit_steps=min(_NO_HIT_STEPS, int(_NO_HIT_NANOSECONDS / compiled.step_cost)),
            pilot=Pilot(steps=0, cpu_seconds=0.0),
        )

    if compiled.chain.is_exact:
        return plan(candidates[0], method.levels or [], method.particles or 1)
    if candidates == ["crude"]:
        count = method.particles or particles_for_crude(_chain_cost(chains, most), most)
        return plan("crude", [], count)

    found = survey(chains, method.levels, most)
    may_be_crude = candidates[0] == "crude"
    if not (may_be_crude and _crude_will_do(found, found.relative_variance * found.cost)):
        best = tune_splitting(spec, chains, found, most)
        if not (may_be_crude and _crude_will_do(found, best.work)):
            name = next(name for name in candidates if name != "crude")
            count = method.particles or best.particles
            splitting = plan(name, best.found.levels, count, str(best.importance))
            splitting.rare_choices = rare_choices(chains, best.found, count)
            return splitting
    return plan("crude", [], method.particles or particles_for_crude(found.crude_cost, most))


def _chain_cost(chains: Simulator, most: int) -> float:
    population = chains.start(min(256, most))
    chains.advance(population, TARGET)
    return chains.cost / len(population)


def _crude_will_do(found: Survey, splitting_work: float) -> bool:
    """Its interval is exact, which is worth up to twice the work of splitting."""
    probability = math.prod(found.probabilities)
    return not found.levels or (
        (1 - probability) * found.crude_cost < 2 * splitting_work * probability
    )
