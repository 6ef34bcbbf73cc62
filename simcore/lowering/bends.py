"""Finds which draws feed each bend, which is an operation that is not linear in many of them.

A bend such as the exponential of a sum may do little along the likeliest path that a search finds,
and yet reach the target by itself when all its draws move together.
"""

from collections.abc import Iterator

import numpy as np

from simcore.lang.graph import Node, in_order, substitute
from simcore.lowering.discrete_choices import MOST_RARE_OUTCOMES
from simcore.lowering.linearity import is_linear_in
from simcore.lowering.problem import Problem
from simcore.lowering.tilt_sites import TiltSites
from simcore.numerics.types import Indices

_STEEP = frozenset({"exp", "mul", "div", "pow", "tan"})
_NESTED = 1.5  # A bend within another is passed over, unless that reads so many times as much.


def bend_columns(
    problem: Problem,
    sites: TiltSites,
    margins: list[Node],
    only_steep: bool = False,
    with_shocks: bool = True,
) -> Iterator[Indices]:
    """Yields the columns of tilts that lie upstream of each bend, from the widest bend on.

    A steep bend is one whose slope has no bound, unlike that of a corner or a switch. A shock
    is one noise under a few choices, as `event * size` is, which other strategies probe for.
    """
    columns = {noise.variate: [place] for place, noise in enumerate(sites.noise)}
    noises, first = {*columns}, len(columns)
    for choice in sites.choices:
        count = len(choice.outcomes) - 1
        columns[choice.outcomes[0].draw] = [*range(first, first := first + count)]
    laws = {cell: problem.dynamics.next[cell] for cell in sites.cells}
    roots = substitute(margins, problem.start_values) if problem.is_static else margins
    seen = set[frozenset[int]]()
    for bend in _bends([*roots, *laws.values()], {*columns}, {*laws}):
        if only_steep and bend.op not in _STEEP:
            continue
        upstream, waiting = {bend}, [bend]
        while waiting:
            node = waiting.pop()
            read = (laws[node],) if node in laws else () if node in columns else node.args
            waiting += (new := {*read} - upstream)
            upstream |= new
        draws = upstream & columns.keys()
        has_few = len(draws & noises) <= 1 and len(draws - noises) <= MOST_RARE_OUTCOMES
        is_shock = has_few and upstream.isdisjoint(laws)  # A cell sums the draws of many steps.
        if is_shock and not with_shocks:
            continue
        found = frozenset(column for draw in draws for column in columns[draw])
        if found and found not in seen:
            seen.add(found)
            yield np.array(sorted(found))


def _bends(roots: list[Node], draws: set[Node], cells: set[Node]) -> list[Node]:
    """Returns the bends that read a cell or several draws. One draw alone is probed as a shock."""
    sizes = dict.fromkeys(draws, 1.0) | dict.fromkeys(cells, 2.0)
    sole: dict[Node, Node | None] = {draw: draw for draw in draws} | dict.fromkeys(cells)
    bends = dict[Node, None]()
    for node in in_order(roots, lambda node: node not in draws):
        if node in sizes or not (read := [arg for arg in node.args if arg in sizes]):
            continue
        is_linear, sources = is_linear_in(node, sizes.keys()), {sole[arg] for arg in read}
        sole[node] = sources.pop() if len(sources) == 1 else None
        sizes[node] = 1.0 if sole[node] else min(sum(sizes[arg] for arg in {*read}), 1e12)
        if not (is_linear or sole[node]):
            bends[node] = None
    widths = dict[Node, float]()  # of the bend that stands for each
    for bend in reversed(bends):
        for arg in bend.args:
            if arg in bends and (width := widths.get(bend, sizes[bend])) < _NESTED * sizes[arg]:
                widths[arg] = width
    return sorted((bend for bend in bends if bend not in widths), key=lambda bend: -sizes[bend])
