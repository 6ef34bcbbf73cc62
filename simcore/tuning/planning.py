"""Makes every choice that the document leaves open.

The pilot has a stream of its own, so tuning adds no bias. It is budgeted by a model of cost and
never by the clock, so the seed fixes its choices.
"""

from simcore.engine.compiled import compiled_for
from simcore.engine.simulator import Simulator
from simcore.spec.job import Spec
from simcore.spec.plan import Plan
from simcore.spec.result import Notice
from simcore.tuning.choosing import Chooser
from simcore.tuning.half_step import run_at_half_step
from simcore.tuning.paths import sample_paths
from simcore.tuning.sizing import particles_for_points
from simcore.tuning.strategy import Strategist


def make_plan(spec: Spec, chains: Simulator) -> Plan:
    chooser, problem = Chooser(spec, chains), chains.compiled.problem
    plan = chooser.forced() or Strategist(chooser).plan()
    chains.switch_to(compiled_for(plan.decided, plan.importance, chains.watch))
    if not (spec.method.sampling == "mc" or plan.exact or spec.method.particles):
        plan = plan.with_method(particles=particles_for_points(chains, plan, chooser.most))
    warnings = [_grid_only(name) for name in problem.grid_only]
    if plan.method.truncation and plan.method.truncation.kind == "depth":
        warnings.append(_biased(plan.method.truncation.depth))
    if dt := problem.dynamics.time_step:
        plan.half_step = run_at_half_step(chains, plan, dt)
    if plan.method.paths:
        plan.paths = sample_paths(chains, plan, plan.method.paths)
    plan.warnings = warnings
    return plan


def _grid_only(condition: str) -> Notice:
    message = (
        f"`{condition}` is tested only at the grid points, so crossings between them are missed. "
        "The bridge needs each part of a condition to bound one smooth quantity that diffuses, and "
        "parts to be joined by `or`. Rewrite it so, or give a smaller `dt`."
    )
    return Notice(code="grid_only", message=message)


def _biased(depth: int) -> Notice:
    message = (
        f"Depth truncation ends every chain that falls past {depth} levels, so the estimate is too "
        "low by an amount that the interval leaves out. The kind `tag` with resplits saves nearly "
        "as much work, and is unbiased."
    )
    return Notice(code="biased_truncation", message=message)
