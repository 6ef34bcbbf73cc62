"""A family of static models with hundreds of inputs."""

import math

import numpy as np
from scipy import special, stats

from benchmarks.trust.cases import Case, Draw, aimed, rounded
from benchmarks.trust.exact import (
    any_of,
    level_for,
    normal_level,
    normal_mean,
    normal_tail,
    weighted_count_tails,
)
from benchmarks.trust.families.static import static


def many_inputs(draw: Draw) -> Case:
    """Draws a sum of many unequal terms. Some have one likeliest point, and some have several."""
    kinds = _defects, _common_cause, _banded, _lifetimes, _two_factors, _sections, _dice, _squared
    return draw.in_turn(*kinds)(draw)


def _defects(draw: Draw) -> Case:
    n, base = draw.size(40, 1000), draw.scale(1e-5, 0.02)
    chances = np.array([base * (1 + i % 7) for i in range(n)])
    tails = weighted_count_tails(chances, [1 + i % 3 for i in range(n)])
    level = level_for(tails, draw.rarity())
    model = static({"bad": f"[bernoulli({base} * (1 + i % 7)) for i in range({n})]"})
    query = {"target": f"sum((1 + i % 3) * bad[i] for i in range({n})) >= {level}"}
    return Case(model, query, tails[level], "convolution")


def _common_cause(draw: Draw) -> Case:
    n, base, slope = draw.size(50, 400), draw.uniform(3, 6), draw.uniform(0.2, 0.8)

    def chance(level: float) -> float:
        return normal_mean(lambda z: stats.binom.sf(level - 1, n, special.expit(slope * z - base)))

    level = round(aimed(chance, draw.rarity(1e-15), 3, n * 0.8))
    odds = f"1 / (1 + exp({base} - {slope} * weather))"
    model = static({"weather": "normal(0, 1)", "out": f"[bernoulli({odds}) for i in range({n})]"})
    return Case(model, {"target": f"sum(out) >= {level}"}, chance(level), "quadrature")


def _banded(draw: Draw) -> Case:
    n, rho = draw.size(50, 1000), draw.uniform(-0.4, 0.5)
    spread = math.sqrt(n + 2 * rho * (n - 1))
    level = rounded(spread * normal_level(draw.rarity()), 4)
    entry = f"1 if i == j else {rho} if abs(i - j) == 1 else 0"
    matrix = f"[[{entry} for j in range({n})] for i in range({n})]"
    model = static({"x": f"[normal(0, 1) for i in range({n})]"}, correlation=matrix)
    return Case(model, {"target": f"sum(x) > {level}"}, normal_tail(level / spread), "normal tail")


def _lifetimes(draw: Draw) -> Case:
    n = draw.size(40, 1000)
    level = rounded(stats.gamma.ppf(draw.rarity(), n), 4)
    model = static({"life": f"[exponential(rate=1 + i % 5) for i in range({n})]"})
    query = {"target": f"sum((1 + i % 5) * life[i] for i in range({n})) < {level}"}
    return Case(model, query, stats.gamma.cdf(level, n), "gamma tail")


def _two_factors(draw: Draw) -> Case:
    n, first, second = draw.size(20, 300), draw.rarity(1e-12), draw.rarity(1e-12)
    a, b = (rounded(math.sqrt(n) * normal_level(chance), 4) for chance in (first, second))
    inputs = dict.fromkeys("xy", f"[normal(0, 1) for i in range({n})]")
    exact = normal_tail(a / math.sqrt(n)) * normal_tail(b / math.sqrt(n))
    return Case(static(inputs), {"target": f"sum(x) > {a} and sum(y) > {b}"}, exact, "normal tails")


def _sections(draw: Draw) -> Case:
    count, n = draw.size(2, 30), draw.size(10, 40)
    level = rounded(math.sqrt(n) * normal_level(draw.rarity()), 4)
    model = static({"x": f"[[normal(0, 1 - k / 200) for i in range({n})] for k in range({count})]"})
    exact = any_of(normal_tail(level / math.sqrt(n) / (1 - k / 200)) for k in range(count))
    return Case(model, {"target": f"max(sum(row) for row in x) > {level}"}, exact, "normal tails")


def _dice(draw: Draw) -> Case:
    n, law = draw.size(40, 300), np.ones(1)
    for _ in range(n):
        law = np.convolve(law, [0.7, 0.2, 0.09, 0.01])
    tails = np.cumsum(law[::-1])[::-1]
    level = level_for(tails, draw.rarity())
    model = static({"faults": f"[categorical([70, 20, 9, 1]) for i in range({n})]"})
    return Case(model, {"target": f"sum(faults) >= {level}"}, tails[level], "convolution")


def _squared(draw: Draw) -> Case:
    """The square hides a second likeliest point, which is a little further off."""
    n, mean = draw.size(40, 300), draw.uniform(0, 0.2)
    root = rounded(normal_level(draw.rarity(1e-15)), 4)
    model = static({"x": f"[normal(0, 1) for i in range({n})]"})
    query = {"target": f"({mean} + sum(x) / sqrt({n})) ^ 2 > {root} ^ 2"}
    return Case(model, query, normal_tail(root - mean) + normal_tail(root + mean), "normal tails")
