"""A family of recurrences and diffusions with many continuous cells."""

import math

import numpy as np
from scipy import stats

from benchmarks.trust.cases import Case, Draw, rounded, steady_state
from benchmarks.trust.exact import Array, any_of, brownian_passage, normal_level, normal_tail
from benchmarks.trust.families.recurrences import autoregression, recurrence


def fields(draw: Draw) -> Case:
    """Draws a linear field, which is watched in a way that may not be linear."""
    kinds = _cascade, _crowd, _hottest, _energy, _basket, _inflows, _settled, _growth
    return draw.in_turn(*kinds)(draw)


def _variance(step: Array, noise: Array, steps: int) -> float:
    """Returns the variance of the last cell after some steps, given each cell's own noise."""
    weights, total = np.eye(len(step))[-1], 0.0
    for _ in range(steps):
        total, weights = total + (weights * noise) @ (weights * noise), weights @ step
    return total


def _line(draw: Draw, n: int) -> tuple[dict[str, object], Array]:
    """Returns a line of tanks, of which only the first is stirred, and the matrix of its step."""
    flow = draw.uniform(0.2, 0.7)
    inflow = f"{flow} * x[i - 1] if i else w"
    step = {"x": f"[(1 - {flow}) * x[i] + ({inflow}) for i in range({n})]"}
    model = recurrence({"x": f"[0] * {n}"}, {"w": "normal(0, 1)"}, step)
    return model, (1 - flow) * np.eye(n) + flow * np.eye(n, k=-1)


def _cascade(draw: Draw) -> Case:
    model, step = _line(draw, n := draw.size(4, 60))
    steps = round(n / step[1, 0] * draw.uniform(1.2, 3))
    spread = math.sqrt(_variance(step, np.eye(n)[0], steps))
    level = rounded(spread * normal_level(draw.rarity()), 4)
    query = {"target": f"steps == {steps} and x[{n - 1}] > {level}", "horizon": steps}
    return Case(model, query, normal_tail(level / spread), "the end state is normal")


def _settled(draw: Draw) -> Case:
    model, step = _line(draw, n := draw.size(4, 20))
    spread = math.sqrt(_variance(step, np.eye(n)[0], 2000))
    level = rounded(spread * normal_level(draw.rarity(1e-15)), 4)
    return Case(model, steady_state(f"x[{n - 1}] > {level}"), normal_tail(level / spread), "normal")


def _energy(draw: Draw) -> Case:
    """The square hides that the cell may go either way."""
    model, step = _line(draw, n := draw.size(4, 20))
    steps = round(n / step[1, 0] * 2)
    spread = math.sqrt(_variance(step, np.eye(n)[0], steps))
    level = rounded((spread * normal_level(draw.rarity(1e-12))) ** 2, 4)
    query = {"target": f"steps == {steps} and x[{n - 1}] ^ 2 > {level}", "horizon": steps}
    return Case(model, query, 2 * normal_tail(math.sqrt(level) / spread), "the end state is normal")


def _crowd(draw: Draw) -> Case:
    n, keep, steps = draw.size(4, 100), draw.uniform(0.3, 0.95), draw.size(20, 500)
    level = rounded(normal_level(draw.rarity(1e-20) / steps) / math.sqrt(1 - keep**2), 4)
    _, moves, passes = autoregression(keep, level)
    reach = passes
    for _ in range(steps - 1):
        reach = passes + moves @ reach
    noise = {"z": f"[normal(0, 1 + i % 3) for i in range({n})]"}
    model = recurrence(
        {"x": f"[0] * {n}"}, noise, {"x": f"[{keep} * x[i] + z[i] for i in range({n})]"}
    )
    scale = sum((1 + i % 3) ** 2 for i in range(n))
    query = {"target": f"sum(x) > {level} * sqrt({scale})", "horizon": steps}
    return Case(model, query, reach[0], "the sum is an autoregression")


def _hottest(draw: Draw) -> Case:
    n, steps = draw.size(3, 40), draw.size(10, 100)
    keeps = 0.8 + 0.002 * (np.arange(n) % 9)
    spreads = np.sqrt((1 - keeps ** (2 * steps)) / (1 - keeps**2))
    level = rounded(spreads.max() * normal_level(draw.rarity()), 4)
    step = {"x": f"[(0.8 + 0.002 * (i % 9)) * x[i] + z[i] for i in range({n})]"}
    model = recurrence({"x": f"[0] * {n}"}, {"z": f"[normal(0, 1) for i in range({n})]"}, step)
    query = {"target": f"steps == {steps} and max(x) > {level}", "horizon": steps}
    return Case(model, query, any_of(map(normal_tail, level / spreads)), "independent normal cells")


def _basket(draw: Draw) -> Case:
    n, drift, common = draw.size(3, 50), draw.uniform(0.05, 0.5), draw.uniform(0, 0.5)
    sd = math.sqrt(n + (n * common) ** 2)
    level = rounded(sd * normal_level(draw.rarity(1e-20)), 4)
    model = {
        "kind": "sde",
        "state": {"x": f"[0] * {n}"},
        "drift": {"x": -drift},
        "diffusion": {"x": 1, **{f"x[{i}]": {"market": common} for i in range(n)}},
        "dt": 0.02,
    }
    exact = brownian_passage(level, -drift * n, sd, 1.0)
    return Case(model, {"target": f"sum(x) >= {level}", "horizon": 1}, exact, "reflection formula")


def _inflows(draw: Draw) -> Case:
    n, steps = draw.size(3, 40), draw.size(5, 60)
    level = rounded(stats.gamma.isf(draw.rarity(), n * steps), 4)
    noise = {"rain": f"[exponential(mean=1 + i % 4) for i in range({n})]"}
    model = recurrence({"x": f"[0] * {n}"}, noise, {"x": f"[x[i] + rain[i] for i in range({n})]"})
    query = {"target": f"sum(x[i] / (1 + i % 4) for i in range({n})) > {level}", "horizon": steps}
    return Case(model, query, stats.gamma.sf(level, n * steps), "gamma tail")


def _growth(draw: Draw) -> Case:
    n, steps, sigma = draw.size(3, 12), draw.size(10, 100), draw.uniform(0.01, 0.05)
    spread = sigma * math.sqrt(n * steps)
    level = rounded(math.exp(spread * normal_level(draw.rarity(1e-20))), 4)
    noise = {"gain": f"[lognormal(mu=0, sigma={sigma}) for i in range({n})]"}
    model = recurrence({"x": f"[1] * {n}"}, noise, {"x": f"[x[i] * gain[i] for i in range({n})]"})
    product = " * ".join(f"x[{i}]" for i in range(n))
    query = {"target": f"steps == {steps} and {product} > {level}", "horizon": steps}
    return Case(model, query, normal_tail(math.log(level) / spread), "the logarithm is normal")
