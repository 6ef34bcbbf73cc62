"""The pilot run of one job: its random numbers, its meter, and what it has learned so far.

The pilot has a stream of its own, so tuning adds no bias. It is budgeted by a model of cost and
never by the clock, so the seed fixes its choices.
"""

import copy
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from simcore.engine.compiled import compiled_for
from simcore.engine.simulator import Simulator
from simcore.errors import Watch
from simcore.methods.tuning.factors import levels_for
from simcore.methods.tuning.level_placement import LevelPlacement
from simcore.methods.tuning.patience import Patience
from simcore.protocols import METHODS
from simcore.spec import result
from simcore.spec.job import Spec
from simcore.spec.method import Method
from simcore.spec.plan import Plan

T = TypeVar("T")

_MOST_PARTICLES, _MOST_WORDS = 2_000_000, 12_000_000  # in a population that the pilot sizes
_NO_HIT_STEPS = 10**9
_NO_HIT_NANOSECONDS = 2e10  # modelled; it lowers the budget of steps for a large model


class Pilot:
    """Hands out simulators that share one meter. `plain` runs the job just as it was given."""

    def __init__(self, spec: Spec, random: np.random.Generator, watch: Watch) -> None:
        self.spec, self.method, compiled = spec, spec.method, compiled_for(spec, None, watch)
        self.patience = watch if isinstance(watch, Patience) else Patience(watch)
        self.plain = Simulator(compiled, random, watch)
        self.meter, self.problem = self.plain.meter, compiled.problem
        self.most = min(compiled.most_particles, _MOST_PARTICLES, _MOST_WORDS // compiled.width)
        self.warnings: list[result.Notice] = []  # They hold whichever plan is chosen.
        self._known: dict[object, Any] = {}
        self._base: dict[str, Any] = {}

    def under(self, **guide: Any) -> "Pilot":
        """Returns a pilot whose every simulator and plan has these fields of `guide` as well.

        It shares this one's random numbers, meter and warnings, and has learned nothing yet.
        The meter's cost starts again from 0, so that the budgets of tuning are whole.
        """
        other, self.meter.cost = copy.copy(self), 0.0
        other._base, other._known = self._base | guide, {}
        other.plain = other.simulator(self.method, like=self.plain)
        other.problem = other.plain.compiled.problem
        return other

    def _based(self, method: Method) -> Method:
        return method.with_guide(**self._base) if self._base else method

    def once(self, find: Callable[["Pilot"], T]) -> T:
        """Returns `find(self)`, which is computed only for the first strategy that asks."""
        if find not in self._known:
            self._known[find] = find(self)
        found: T = self._known[find]
        return found

    def simulator(
        self, method: Method, importance: str | None = None, like: Simulator | None = None
    ) -> Simulator:
        """Returns a new simulator under a method, as a sibling of `like` or `plain`."""
        spec = self.spec.model_copy(update={"method": self._based(method)})
        return (like or self.plain).sibling(compiled_for(spec, importance, self.plain.watch))

    def simulator_for(self, plan: Plan) -> Simulator:
        return self.plain.sibling(compiled_for(plan.decided, plan.importance, self.plain.watch))

    def plan(
        self,
        name: str,
        particles: int = 1,
        method: Method | None = None,
        found: LevelPlacement | None = None,
    ) -> Plan:
        """Returns a plan for the named estimator, in which whatever the job gave is kept.

        `method` is the job's own with what has been learned, and `found` has the levels.
        """
        reason = self._reason(name)
        if self._base and METHODS[name].is_binomial:
            name = "importance_sampling"  # Plain chains that carry weights are no longer binomial.
        estimator, found = METHODS[name], found or LevelPlacement(self.plain)
        compiled, kind = found.simulator.compiled, self.problem.query.name
        measured = {"importance": compiled.importance, "levels": found.levels}
        method = estimator.completed(self._based(method or self.method).changed(name=name), found)
        own = {field: value for field, value in measured.items() if field in estimator.fields}
        method = method.with_defaults(particles=particles, **own)
        # The moves of a static model's points have searched for a way already.
        patience = _NO_HIT_NANOSECONDS / (20 if method.learned.moves is not None else 1)
        return Plan(
            spec=self.spec,
            method=method,
            importance=compiled.importance,
            levels=[] if method.warmup else found.levels,
            particles=method.particles or particles,
            exact=False,
            no_hit_steps=min(_NO_HIT_STEPS, int(patience / compiled.step_cost)),
            pilot=result.Pilot(steps=0, cpu_seconds=0.0),
            reason=reason,
            property_kind=None if kind == self.spec.query.kind else kind,
            log_points=self.problem.dynamics.log_points,
        )

    def exact_plan(self) -> Plan:
        """Returns the plan for a job in which every chain ends alike, so that one is enough."""
        found, given = LevelPlacement(self.plain), self.method
        factors = given.truncation.factors if given.truncation else given.factors
        # No level is used, but the method must stay valid, with one for each of a list of factors.
        found.levels = given.levels or (levels_for(found, factors) if factors else [])
        reason = "Nothing is random, so one chain gives the answer."
        if self.problem.question.hopeless is not None and self.plain.compiled.chain.step.draws:
            reason = "The start of the model settles the answer, whatever happens after it."
        plan = self.plan(self.method.candidates()[0], found=found)
        return plan.model_copy(update={"exact": True, "levels": [], "reason": reason})

    def _reason(self, name: str) -> str:
        if self.method.name != "auto":
            return "The job names this method."
        if not METHODS[self.method.candidates()[0]].is_binomial:
            return "It is the first method that takes the fields given."
        if METHODS[name].is_binomial:
            return "Plain chains find the answer at little more cost than any other method."
        return "The event is too rare for plain chains, so they are split on the way to it."
