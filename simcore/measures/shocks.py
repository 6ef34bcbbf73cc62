"""Draws each step from a regime that now and then has a shock: a huge draw, or a rare outcome.

With heavy tails, the target is usually reached by one big jump at any step, and no shift of all the
draws imitates that. A mixture does (Dupuis, Leder and Wang 2007). Each draw of a step has a
standard normal coordinate. Regime r draws them from a normal law, its bulk. At each of its sites,
which are disjoint sets of coordinates, shock k takes the bulk's place with a small chance e_k:

    q_r = bulk_r x product over the sites of (1 - sum_k e_k + sum_k e_k shock_k / bulk_r).

A path follows one regime throughout. That
is the same as drawing each step from sum_r pi_r q_r, with pi the posterior of the regimes given the
steps so far, so the chain carries pi and its weight is that of the whole mixture.
"""

import math
from functools import reduce
from itertools import accumulate, chain
from operator import add, mul
from typing import NamedTuple, TypeVar

from simcore.errors import InvalidDocument
from simcore.lang.graph import Node
from simcore.lowering.chain import LOG_WEIGHT, Chain
from simcore.lowering.first_passage import FirstPassage, first_passage, first_passage_chain
from simcore.lowering.problem import Problem
from simcore.lowering.unrolled_path import static_draws, unrolled_path
from simcore.measures.h_transform import with_table
from simcore.measures.likelihood_ratio import Tilt, weighted_chain
from simcore.measures.mixture_proposal import (
    LOG_NEGLIGIBLE,
    log_density,
    path_chain,
)
from simcore.measures.normal_coordinates import at_coordinates
from simcore.numerics.types import Reals
from simcore.protocols import MEASURES, Capability, Measure
from simcore.spec.guide import FOREIGN_GUIDE, Component, Regime, Shocks

LOG_RATIO = "log weight under the shocks"  # A chain of `watched_chain` has this cell.
_LEAST_POSTERIOR = 1e-12  # A uniform draw could not choose a regime with less.

Steps = TypeVar("Steps", Node, Reals)


@MEASURES.register
class ShockProposal(Measure):
    """Draws every step, or a static model's point, from the guide's `shocks`."""

    name, rank, needs = "shocks", 20, Capability.TILTING

    def apply(self, problem: Problem) -> Chain | None:
        guide = problem.method.learned.shocks
        if problem.method.scheme != "learned" or not guide or not (draws := _draws(problem)):
            return None
        if not problem.is_static:
            return _tilted_chain(problem, guide, draws)
        path = unrolled_path(problem, first_passage_chain(problem))
        assert path
        shares = _shares(guide, problem)
        drawn = _drawn(guide.regimes, shares, len(draws), problem.time.graph.zero)
        density = _density(guide.regimes, shares, drawn, problem.time.graph.zero)
        made = at_coordinates(problem, path.draws, drawn)
        return path_chain(path, made, -density.log_ratio, guide.log_chance)

    def check(self, problem: Problem) -> None:
        guide, count = problem.method.learned.shocks, len(_draws(problem))
        if guide and max(_moved(guide), default=0) >= count:
            detail = f"this model has only {count:,} coordinates, {FOREIGN_GUIDE}"
            raise InvalidDocument.at("/method/guide/shocks", detail)


def rarity(steps: Steps, chance: float) -> Steps:
    """Returns how many times rarer than at first the shocks are, after so many steps.

    `chance` is the sum of their chances in the first step. Over all steps the sum must be finite,
    or a long path with no shock would weigh exponentially much.
    """
    return steps * steps * (chance * chance / 4) + 1.0


def watched_chain(problem: Problem, guide: Shocks) -> Chain:
    """Returns the chain under the model's own law, which notes what the guide would weigh it."""
    model, start, step, move_fault, stuck, _ = plain = first_passage(problem)
    draws = _draws(problem)
    normals = [model.graph.draw("normal") for _ in draws]
    shares = _posterior_cells(plain, guide)
    density = _density(guide.regimes, shares, normals, problem.steps)
    model.new |= {
        c: new for c, new in zip(shares, density.posterior, strict=True) if c in model.new
    }
    noted = model.add(LOG_RATIO, -density.log_ratio)
    changes = at_coordinates(problem, draws, normals)
    return model.chain(start, step, move_fault, stuck, free=[noted], step_changes=changes)


class _Density(NamedTuple):
    log_ratio: Node  # of the proposal's density to the model's
    posterior: list[Node]  # of the regimes, after the step


def _draws(problem: Problem) -> list[Node]:
    return static_draws(problem) if problem.is_static else first_passage_chain(problem).step.draws


def _moved(guide: Shocks) -> set[int]:
    return {j for r in guide.regimes for law in (r, *chain(*r.sites)) for j in law.coordinates}


def _shares(guide: Shocks, problem: Problem) -> list[Node]:
    total = sum(regime.share for regime in guide.regimes)
    return [problem.time.graph.constant(regime.share / total) for regime in guide.regimes]


def _posterior_cells(plain: FirstPassage, guide: Shocks) -> list[Node]:
    model, shares = plain.model, _shares(guide, plain.model.problem)
    if len(shares) == 1:
        return shares
    return [model.add(f"regime {r}", model.graph.zero, share) for r, share in enumerate(shares)]


def _tilted_chain(problem: Problem, guide: Shocks, draws: list[Node]) -> Chain:
    plain = first_passage(problem)
    model, shares = plain.model, _posterior_cells(plain, guide)
    drawn = _drawn(guide.regimes, shares, len(draws), problem.steps)
    density = _density(guide.regimes, shares, drawn, problem.steps)
    model.new |= {
        c: new for c, new in zip(shares, density.posterior, strict=True) if c in model.new
    }
    # A shock may go where the model itself never would. A fault there is only a miss.
    log_weight = model.graph.input(LOG_WEIGHT) - density.log_ratio
    matters = log_weight > guide.log_chance + LOG_NEGLIGIBLE
    score, fault = plain.step
    score = (fault | plain.move_fault).select(-math.inf, score)
    plain = plain._replace(step=(score, matters & fault), move_fault=matters & plain.move_fault)
    moved = sorted(_moved(guide))
    made = at_coordinates(problem, [draws[j] for j in moved], [drawn[j] for j in moved])
    tilt = Tilt(made, -density.log_ratio)
    if problem.regions:  # A table follows the state, so it tilts the other draws better.
        tilt = with_table(tilt, problem, problem.regions)
    return weighted_chain(plain, tilt)


def _drawn(regimes: list[Regime], shares: list[Node], count: int, steps: Node) -> list[Node]:
    """Returns `count` coordinates from the regimes, which are chosen with these shares."""
    graph = steps.graph
    means, scales = [graph.zero] * count, [graph.one] * count
    which = graph.draw("uniform")
    uniforms = [graph.draw("uniform") for _ in range(max(len(regime.sites) for regime in regimes))]
    edges = [graph.zero, *accumulate(shares[:-1])]
    for regime, edge in zip(regimes, edges, strict=True):  # A later one overrides those before.
        own_means, own_scales = [graph.zero] * count, [graph.one] * count
        laws: list[tuple[Component, Node]] = [(regime, graph.true)]
        rarer = _rarity_in(regime, steps)
        for site, uniform in zip(regime.sites, uniforms, strict=False):
            ends = zip(site, accumulate(shock.share for shock in site), strict=True)
            for shock, end in ends:
                point = uniform * rarer
                laws.append((shock, (point >= end - shock.share) & (point < end)))
        for law, is_chosen in laws:
            for j, mean, scale in zip(law.coordinates, law.means, law.scales, strict=True):
                own_means[j] = is_chosen.select(mean, own_means[j])
                own_scales[j] = is_chosen.select(scale, own_scales[j])
        is_past = graph.true if edge is graph.zero else which >= edge
        means = [is_past.select(new, old) for new, old in zip(own_means, means, strict=True)]
        scales = [is_past.select(new, old) for new, old in zip(own_scales, scales, strict=True)]
    pairs = zip(scales, means, strict=True)
    return [graph.draw("normal").apply("fma", scale, mean) for scale, mean in pairs]


def _density(regimes: list[Regime], shares: list[Node], at: list[Node], steps: Node) -> _Density:
    logs = [log_density(regime, at) for regime in regimes]
    top = reduce(lambda a, b: a.apply("max", b), logs)
    parts = [_shock_factor(regime, at, steps) for regime in regimes]
    if len(regimes) > 1:
        terms = zip(shares, logs, parts, strict=True)
        parts = [share * (log - top).apply("exp") * part for share, log, part in terms]
    total = reduce(add, parts)
    inverse = steps.graph.one / total
    posterior = [(part * inverse).clipped(_LEAST_POSTERIOR, 1.0) for part in parts]
    return _Density(top + total.apply("log"), posterior)


def _rarity_in(regime: Regime, steps: Node) -> Node:
    return rarity(steps, sum(shock.share for site in regime.sites for shock in site))


def _shock_factor(regime: Regime, at: list[Node], steps: Node) -> Node:
    """Returns a regime's density over that of its bulk, or 1e300 if that is less."""
    bulk = dict(zip(regime.coordinates, zip(regime.means, regime.scales, strict=True), strict=True))

    def excess(shock: Component) -> Node:
        moved = [j for j in shock.coordinates if j in bulk]
        means, scales = ([bulk[j][part] for j in moved] for part in (0, 1))
        replaced = Component(share=1, coordinates=moved, means=means, scales=scales)
        log = log_density(shock, at) - log_density(replaced, at)
        return log.apply("min", 690.0).apply("exp").apply("fma", shock.share, -shock.share)

    one = steps.graph.one
    fading = one / _rarity_in(regime, steps)
    factors = (reduce(add, map(excess, site)).apply("fma", fading, 1.0) for site in regime.sites)
    return reduce(mul, factors, one).apply("min", 1e300)
