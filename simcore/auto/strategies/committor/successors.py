"""Finds where one step may lead from each of some states, with the chance of each way."""

from typing import NamedTuple

import numpy as np

from simcore.engine.kernels.evaluator import Evaluator
from simcore.engine.simulator import Simulator
from simcore.engine.successor_quadrature import variates_at
from simcore.lang.graph import Node, draws_of, substitute
from simcore.lowering.stepping import Stepping, finite_importance
from simcore.numerics.types import Mask, Reals

_PAIRS = 4  # of opposite draws, for a step that is not a race
_STOPPING = 1.5  # A horizon counts as a rate of stopping, at so many stops within it.


class Ways(NamedTuple):
    """States and their successors, as the cells and then the importance."""

    states: Reals
    successors: Reals  # [state, way, column]
    chances: Reals  # [state, way]; it is 0 for a way on which the chain ends with no hit.
    hits: Mask
    weights: Reals  # of the states


class Successors:
    """Takes every jump of a race, or a few random steps of any other model.

    It reads rows that hold a weight and then `inputs`, which are the cells of the plain chain.
    """

    def __init__(self, like: Simulator, cells: list[Node]) -> None:
        self._like, problem = like, like.compiled.problem
        dynamics, graph = problem.dynamics, problem.time.graph
        self.inputs, own = like.compiled.chain.cells, [*cells, finite_importance(problem)]
        ended, reached = problem.given_up, problem.question.goal
        pace = _STOPPING / problem.horizon if problem.horizon else 0.0
        stays = graph.one / ((dynamics.mean_duration or dynamics.duration) * pace + 1.0)
        if dynamics.races:
            rates = problem.rates
            total, outputs = sum(rates[1:], rates[0]), []
            for rate, move in zip(rates, dynamics.moves, strict=True):
                hit, is_over, *new = substitute([reached, ended, *own], move.writes)
                taken = {n: move.writes.get(cell, cell) for cell, n in dynamics.next.items()}
                is_over |= substitute([problem.returned or graph.false], taken)[0]
                outputs += [(hit | ~is_over).select(stays * rate / total, 0.0), hit, *new]
            self.count, self._copies = len(rates), 1
        else:
            hit, is_over, *new = Stepping(problem).after([reached, ended, *own])
            is_over |= problem.avoid_touched | (problem.returned or graph.false)
            hit |= problem.target_touched
            outputs = [(hit | ~is_over).select(stays / (2 * _PAIRS), 0.0), hit, *new]
            self.count = self._copies = 2 * _PAIRS
        outputs = problem.in_cells(like.compiled.chain, [*own, *outputs])
        self._draws, self._width = draws_of(outputs), len(own)
        self._evaluate = Evaluator([*self.inputs, *self._draws], outputs, [], like.watch)

    def __call__(self, rows: Reals) -> Ways:
        weights, rows = rows[:, 0], rows[:, 1:]
        count, copies, width = len(rows), self._copies, self._width
        normals = self._like.random.standard_normal((count, -(-copies // 2), len(self._draws)))
        normals = np.hstack([normals, -normals])[:, :copies].reshape(count * copies, -1)
        drawn = [variates_at(draw.op, z) for draw, z in zip(self._draws, normals.T, strict=True)]
        inputs = np.column_stack([np.zeros(count * copies), rows.repeat(copies, axis=0), *drawn])
        self._like.meter.cost += len(inputs) * (self._evaluate.cost / 32 + 30 * len(self._draws))
        found = np.nan_to_num(self._evaluate(inputs)).clip(-1e100, 1e100)
        ways = found[:, width:].reshape(count, self.count, -1)
        chances = ways[..., 0].clip(0, 1)
        is_live = chances.any(axis=1)
        states = found[::copies, :width]
        return Ways(
            states[is_live],
            ways[is_live, :, 2:],
            chances[is_live],
            ways[is_live, :, 1] > 0,
            weights[is_live],
        )
