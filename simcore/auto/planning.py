"""Makes every choice that a job leaves open, and runs the checks that belong to the pilot."""

import math

import numpy as np

from simcore.auto.policy import POLICY
from simcore.auto.portfolio import best_plan
from simcore.auto.step_choice import first_step, with_ladder
from simcore.auto.strategies.passages import has_traps
from simcore.auto.strategies.solving import audited
from simcore.diagnostics.pilot_checks import look_for_faults, pilot_warnings
from simcore.diagnostics.sample_paths import sample_paths
from simcore.diagnostics.warnings import pilot_cut_short
from simcore.errors import JobFailed, Watch
from simcore.methods.tuning.patience import Patience
from simcore.methods.tuning.pilot import Pilot
from simcore.methods.tuning.sizing import particles_for_points, sized_for_cycles
from simcore.protocols import Capability
from simcore.spec.job import Spec
from simcore.spec.method import Method
from simcore.spec.plan import Plan

_RETREATS = (1, 8, 64)  # A first step at which the model faults is divided by these in turn.


def planned(spec: Spec, random: np.random.Generator, watch: Watch) -> Plan:
    """Returns a job's plan, whose model has a time step even if the job's leaves that open."""
    is_open, pilots = spec.model.leaves_time_step_open, list[Pilot]()
    watch = patience = Patience(watch, POLICY.pilot_share * (spec.stop.time_limit or math.inf))

    def tuned(dt: float | None, method: Method) -> Plan:
        model = spec.model.with_time_step(dt) if dt else spec.model
        job = spec.model_copy(update={"model": model, "method": method}) if dt else spec
        pilots.append(Pilot(job, random, watch))
        return make_plan(pilots[-1])

    dt = first_step(spec, watch) if is_open else None
    for retreat in _RETREATS:
        try:
            plan = tuned(dt and dt / retreat, spec.method)
            break
        except JobFailed as failure:
            if not is_open or failure.code != "model_fault" or retreat == _RETREATS[-1]:
                raise
    if plan.log_solved is None:
        plan = with_ladder(pilot := pilots[-1], plan, is_open, tuned)
        if plan.method.paths:
            plan.paths = sample_paths(pilot.simulator_for(plan), plan, plan.method.paths)
    if is_open:  # Extrapolation takes in the crossings between grid points.
        plan.warnings = [warning for warning in plan.warnings if warning.code != "grid_only"]
    if patience.is_out and plan.log_solved is None:
        plan.warnings = [*plan.warnings, pilot_cut_short()]
    plan.pilot.steps = sum(pilot.meter.steps for pilot in pilots)
    return plan


def make_plan(pilot: Pilot) -> Plan:
    """Returns the portfolio's plan. Where no strategy has one, the job's method tunes itself."""
    given, model = pilot.method, pilot.spec.model
    if Capability.PRECOMPUTATION in model.capabilities:
        look_for_faults(pilot.plain)
    plan = best_plan(pilot)
    plan = plan if pilot.patience.is_out else audited(pilot, plan)
    plan.warnings = [*pilot.problem.question.warnings, *pilot.warnings, *plan.warnings]
    if plan.log_solved is not None:
        return plan
    if not (given.sampling == "mc" or plan.exact or given.particles):
        plan = plan.with_method(particles=particles_for_points(pilot, plan))
    has_cycles = plan.query.regenerates and pilot.problem.returned and not plan.method.warmup
    if (
        has_cycles
        and plan.method.sampling == "mc"
        and not (plan.basins or plan.exact or given.particles)
    ):
        plan = sized_for_cycles(pilot, plan, has_traps(pilot))
    plan.warnings += pilot_warnings(pilot.problem, plan)
    return plan
