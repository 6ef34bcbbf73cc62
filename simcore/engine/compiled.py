"""A job's chain with its native code, kept for the replications that follow."""

import json
import math
import threading
from functools import lru_cache

import numpy as np

from simcore.engine.branching import brancher_for
from simcore.engine.evaluator import Evaluator
from simcore.engine.population import SCORE
from simcore.engine.stepper import Stepper, row_inputs
from simcore.models.chain import chain_of
from simcore.models.problem import read_problem
from simcore.spec.job import Spec

_building = threading.Lock()


class Compiled:
    """Holds no state of any run, so threads share it."""

    def __init__(self, spec: Spec) -> None:
        problem = read_problem(spec)
        self.importance = problem.importance_text
        self.most_particles = problem.most_particles
        self.chain = chain = chain_of(problem)
        self.cell_names = [problem.spelling(cell) for cell in chain.cells]
        self.stepper = Stepper(chain)
        self.brancher = brancher_for(self.stepper.width)
        inputs, start, graph = row_inputs(chain), chain.start, chain.stuck.graph
        self.stuck = None if chain.stuck is graph.false else Evaluator(inputs, [chain.stuck], [])

        score = (start.move_fault | start.score_fault).select(math.nan, start.score)
        row = [score, score, *start.state]
        self.first_row = np.zeros((1, self.stepper.width))
        self.starter = None
        if all(node.is_constant for node in row):
            self.first_row[0, SCORE:] = [node.value for node in row]
        else:
            self.starter = Evaluator(inputs, row, start.draws)

        # Modelled, in nanoseconds of a core with 512-bit vectors. Choices never use the clock.
        self.step_cost = self.stepper.routine.cost / 56
        self.chain_cost = (
            12.0 + self.stepper.width + (self.starter.cost / 32 if self.starter else 0)
        )


def compiled_for(spec: Spec, importance: str | None = None) -> Compiled:
    """With the given importance in place of the document's."""
    document = spec.model_dump(include={"model", "query"}, exclude_unset=True)
    with _building:
        if importance is None:
            importance = read_problem(spec).importance_text
        return _compile(json.dumps(document | {"method": {"importance": importance}}))


@lru_cache(maxsize=16)
def _compile(document: str) -> Compiled:
    return Compiled(Spec.model_validate_json(document))
