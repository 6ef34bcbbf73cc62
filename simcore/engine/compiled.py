"""A job's chain with its native code, kept for the replications that follow."""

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
        self.chain_cost = 12.0 + self.stepper.width + (self.starter.cost / 32 if self.starter else 0)


def compiled_for(spec: Spec) -> Compiled:
    parts = {"model": True, "query": True, "method": {"importance"}}
    with _building:
        return _compile(spec.model_dump_json(include=parts, exclude_unset=True))  # type: ignore[arg-type]


@lru_cache(maxsize=16)
def _compile(document: str) -> Compiled:
    return Compiled(Spec.model_validate_json(document))
