"""A job's chain with its native code, kept for the replications that follow."""

import math
import threading

import numpy as np

from simcore.engine.branching import brancher_for
from simcore.engine.evaluator import Evaluator
from simcore.engine.population import SCORE
from simcore.engine.stepper import Stepper, row_inputs
from simcore.errors import Watch, unwatched
from simcore.models.chain import chain_of
from simcore.models.problem import Problem, read_problem
from simcore.spec.job import Method, Spec

_KEPT = 16
_recent: dict[tuple[str, str], "Compiled"] = {}  # the least recently used first
_building = threading.Lock()


class Compiled:
    """Holds no state of any run, so threads share it."""

    def __init__(self, problem: Problem, watch: Watch) -> None:
        self.importance = problem.importance_text
        self.most_particles = problem.most_particles
        watch()
        self.chain = chain = chain_of(problem)
        watch()
        self.cell_names = [problem.spelling(cell) for cell in chain.cells]
        self.stepper = Stepper(chain, watch=watch)
        self.brancher = brancher_for(self.stepper.width)
        self.can_stick = chain.stuck is not chain.stuck.graph.false
        self._stuck: Evaluator | None = None
        start = chain.start

        score = (start.move_fault | start.score_fault).select(math.nan, start.score)
        row = [score, score, *start.state]
        self.first_row = np.zeros((1, self.stepper.width))
        self.starter = None
        if all(node.is_constant for node in row):
            self.first_row[0, SCORE:] = [node.value for node in row]
        else:
            self.starter = Evaluator(row_inputs(chain), row, start.draws, watch)

        # Modelled, in nanoseconds of a core with 512-bit vectors. Choices never use the clock.
        self.step_cost = self.stepper.routine.cost / 56
        self.chain_cost = (
            12.0 + self.stepper.width + (self.starter.cost / 32 if self.starter else 0)
        )

    def stuck(self, watch: Watch) -> Evaluator:
        """Compiled only if some chain lives long enough to be tested."""
        if self._stuck is None:
            self._stuck = Evaluator(row_inputs(self.chain), [self.chain.stuck], [], watch)
        return self._stuck


def compiled_for(spec: Spec, importance: str | None = None, watch: Watch = unwatched) -> Compiled:
    """With the given importance in place of the document's."""
    if importance is not None:
        spec = spec.model_copy(update={"method": Method(importance=importance)})
    problem = spec.model_dump_json(include={"model", "query"}, exclude_unset=True)
    with _building:
        compiled = _recent.pop((problem, importance), None) if importance else None
        if compiled is None:
            read = read_problem(spec)
            compiled = _recent.pop((problem, read.importance_text), None) or Compiled(read, watch)
        _recent[problem, compiled.importance] = compiled
        if len(_recent) > _KEPT:
            del _recent[next(iter(_recent))]
        return compiled
