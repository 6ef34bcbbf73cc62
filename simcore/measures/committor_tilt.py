"""Tilts each step by a log committor V that is given as an expression.

A rate is multiplied by exp(V after - V before). A normal draw is shifted by the slope of V after
the step in that draw, which the graph's own derivatives give. Other draws are left to the window.
"""

from simcore.lang.gradient import gradient
from simcore.lang.graph import Node, substitute
from simcore.lowering.chain import Chain
from simcore.lowering.discrete_choices import tiltable
from simcore.lowering.first_passage import first_passage
from simcore.lowering.problem import Problem
from simcore.measures.h_transform import tilted_rates
from simcore.measures.likelihood_ratio import Tilt, weighted_chain
from simcore.protocols import MEASURES, Capability, Measure

_LARGEST_SHIFT = 4.0


@MEASURES.register
class CommittorTilt(Measure):
    """Tilts each step by the guide's `committor`, under the scheme `learned`."""

    name, rank, needs = "committor", 35, Capability.STEPS

    def apply(self, problem: Problem) -> Chain | None:
        if problem.method.scheme != "learned" or not (committor := problem.committor):
            return None
        if problem.dynamics.races:
            return weighted_chain(first_passage(problem), tilted_rates(problem, committor))
        return weighted_chain(first_passage(problem), _shifts(problem, committor.written))


def _shifts(problem: Problem, value: Node) -> Tilt:
    """Returns the shifts of the normal draws, or none if V is not continuous in them."""
    graph, noise = value.graph, tiltable(problem)[1]
    normals = {draw for draw in noise if draw.op == "normal"}
    [after] = substitute([value], problem.dynamics.next, keep_flags=False)
    slopes = gradient(after, normals) or {}
    # A slope may read the other draws, which stay as they are, but none that is shifted.
    shifts = substitute([*slopes.values()], dict.fromkeys(normals, graph.zero))
    made, log_ratio = dict[Node, Node](), graph.zero
    for draw, slope in zip(slopes, shifts, strict=True):
        shift = slope.apply("isnan").select(0.0, slope).clipped(-_LARGEST_SHIFT, _LARGEST_SHIFT)
        made[draw] = draw + shift
        log_ratio = shift.apply("fma", shift.apply("fma", -0.5, -draw), log_ratio)
    return Tilt(made, log_ratio)
