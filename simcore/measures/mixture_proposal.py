"""Draws a random vector from a mixture of normal laws, and weights it by the likelihood ratio.

The vector z holds a standard normal coordinate for each of the model's draws, so its own density is
the standard normal phi. If component k has the share a_k and the density q_k, the importance
sampling weight is phi(z) / sum_k a_k q_k(z), whichever component was drawn.
"""

import math
from collections import defaultdict
from functools import reduce
from itertools import accumulate
from operator import add

from simcore.errors import InvalidDocument
from simcore.lang.entries import Entries
from simcore.lang.graph import Graph, Node, substitute
from simcore.lowering.chain import LOG_WEIGHT, Chain, Transit
from simcore.lowering.first_passage import first_passage_chain
from simcore.lowering.problem import Problem
from simcore.lowering.unrolled_path import UnrolledPath, unrolled_path
from simcore.measures.normal_coordinates import at_coordinates
from simcore.protocols import MEASURES, Measure
from simcore.spec.guide import FOREIGN_GUIDE, Component, Mixture

_FEW = 4  # A coordinate that at most this many components move needs no table.
# A wide component goes where the model itself never would. A fault there is only a miss.
LOG_NEGLIGIBLE = -16.0  # That applies below this logarithm of a point's weight over the answer.


@MEASURES.register
class MixtureProposal(Measure):
    """Draws a static model's point, or a short path as a whole, from the guide's `mixture`."""

    name, rank = "mixture", 10

    def apply(self, problem: Problem) -> Chain | None:
        path = unrolled_path(problem, first_passage_chain(problem))
        mixture = problem.method.learned.mixture
        return _mixture_chain(problem, path, mixture) if path and mixture else None

    def check(self, problem: Problem) -> None:
        path = unrolled_path(problem, first_passage_chain(problem))
        mixture = problem.method.learned.mixture
        count = len(path.draws) if path else 0
        if mixture and any(max(c.coordinates, default=0) >= count for c in mixture.components):
            detail = f"this model has only {count:,} coordinates, {FOREIGN_GUIDE}"
            raise InvalidDocument.at("/method/guide/mixture", detail)


def _mixture_chain(problem: Problem, path: UnrolledPath, mixture: Mixture) -> Chain:
    coordinates, log_weight, _ = drawn_from(mixture, path.hit.graph, len(path.draws))
    made = at_coordinates(problem, path.draws, coordinates)
    return path_chain(path, made, log_weight, mixture.log_chance)


def drawn_from(mixture: Mixture, graph: Graph, count: int) -> tuple[list[Node], Node, Node]:
    """Returns `count` coordinates, their log weight, and the component that explains them best."""
    total = sum(component.share for component in mixture.components)
    shares = [component.share / total for component in mixture.components]
    chosen = graph.draw("uniform").position_in(Entries([0.0, *accumulate(shares[:-1])]))
    coordinates = _coordinates(mixture.components, chosen, count)
    logs = [
        log_density(component, coordinates) + math.log(share)
        for component, share in zip(mixture.components, shares, strict=True)
    ]
    top, owner = logs[0], graph.zero
    for place, log in enumerate(logs[1:], 1):
        top, owner = top.apply("max", log), (log > top).select(place, owner)
    scaled_sum = reduce(add, ((log - top).apply("exp") for log in logs))
    return coordinates, -(top + scaled_sum.apply("log")), owner


def path_chain(
    path: UnrolledPath,
    made: dict[Node, Node],
    log_weight: Node,
    log_chance: float,
) -> Chain:
    """Returns a chain that takes the whole path as it starts, and keeps only its log weight.

    `made` has the replacements that make the path's draws.
    """
    graph = path.hit.graph
    nodes = [path.hit, path.peak, path.move_fault, path.score_fault, *path.shown.values()]
    hit, peak, move_fault, score_fault, *shown = substitute(nodes, made)
    matters = log_weight > log_chance + LOG_NEGLIGIBLE
    weight, ended = graph.input(LOG_WEIGHT), graph.constant(-math.inf)
    return Chain(
        cells=[weight],
        start=Transit(
            state=[log_weight],
            score=(hit & ~(move_fault | score_fault)).select(math.inf, ended),
            move_fault=matters & move_fault,
            score_fault=matters & score_fault,
            shown=dict(zip(path.shown, shown, strict=True)),
        ),
        step=Transit([weight], ended, graph.false, graph.false, {}),
        stuck=graph.false,
        shown={},
        free=[weight],
        first_peak=peak.apply("max", -math.inf),
        first_steps=path.steps,
    )


def _coordinates(components: list[Component], chosen: Node, count: int) -> list[Node]:
    """Returns `count` normal coordinates with the means and scales of the chosen component."""
    means, scales = (defaultdict[int, dict[int, float]](dict) for _ in range(2))
    for place, component in enumerate(components):
        terms = zip(component.coordinates, component.means, component.scales, strict=True)
        for j, mean, scale in terms:
            means[j] |= {place: mean} if mean else {}
            scales[j] |= {place: scale} if scale != 1 else {}

    def of_chosen(values: dict[int, float], usual: float) -> Node:
        if len(values) > _FEW:
            return chosen.lookup(Entries([values.get(k, usual) for k in range(len(components))]))
        node = chosen.graph.constant(usual)
        for place, value in values.items():
            node = chosen.equals(place).select(value, node)
        return node

    normals = [chosen.graph.draw("normal") for _ in range(count)]
    return [
        z.apply("fma", of_chosen(scales[j], 1.0), of_chosen(means[j], 0.0))
        for j, z in enumerate(normals)
    ]


def log_density(component: Component, coordinates: list[Node]) -> Node:
    """Returns log(q(z) / phi(z)), a component's density over that of the standard normal law.

    A coordinate with mean m and scale s adds z**2 / 2 - (z - m)**2 / (2 s**2) - log(s).
    """
    terms = list(zip(component.coordinates, component.means, component.scales, strict=True))
    constant = -math.fsum((mean / scale) ** 2 / 2 + math.log(scale) for _, mean, scale in terms)
    total = coordinates[0].graph.constant(constant)
    for j, mean, scale in terms:
        slope = total.graph.constant(mean / scale**2)
        if scale != 1:
            slope = coordinates[j].apply("fma", (1 - scale**-2) / 2, slope)
        total = coordinates[j].apply("fma", slope, total)
    return total
