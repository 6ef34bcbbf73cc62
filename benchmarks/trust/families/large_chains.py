"""Families of Markov chains with many cells: reactions, queues and repairable units."""

import numpy as np
from scipy import stats
from scipy.linalg import expm

from benchmarks.trust.cases import Case, Document, Draw, jump, mean_time, steady_state
from benchmarks.trust.exact import BirthDeath, level_for, weighted_count_tails
from benchmarks.trust.families.chains import ctmc

_LEVELS = np.arange(4000)


def _each(n: int, rate: object, when: str, then: Document) -> Document:
    return {"each": f"i in range({n})"} | jump(rate, when, **then)


def networks(draw: Draw) -> Case:
    """Draws a network through which things flow."""
    return draw.in_turn(_conversions, _stations, _queues, _conversions)(draw)


def _conversions(draw: Draw) -> Case:
    """Molecules are independent, so the product's count is Poisson. Some steps may be very fast."""
    n, source, spread = draw.size(3, 30), draw.uniform(2, 20), draw.pick(3, 30, 1000)
    speeds = [draw.scale(1, spread) for _ in range(n)]
    horizon = round(sum(1 / speed for speed in speeds) * draw.uniform(1, 2) + 1, 1)
    rates = np.diag([source, *speeds], 1) - np.diag([0, *np.add(speeds, 0.05), 0])
    tails = stats.poisson.sf(_LEVELS - 1, expm(rates * horizon)[0, -1])
    level = level_for(tails, draw.rarity(1e-20))
    jumps = [
        jump(source, **{"s[0]": "s[0] + 1"}),
        _each(n, "k[i] * s[i]", "", {"s[i]": "s[i] - 1", "s[i + 1]": "s[i + 1] + 1"}),
        _each(n, "0.05 * s[i]", "", {"s[i]": "s[i] - 1"}),
    ]
    model = ctmc({"s": f"[0] * {n + 1}"}, jumps) | {"constants": {"k": speeds}}
    query = {"target": f"s[{n}] >= {level}", "horizon": horizon}
    return Case(model, query, tails[level], "the product is Poisson")


def _line(n: int, rate: str, speeds: list[float]) -> Document:
    last = f"q[{n - 1}]"
    jumps = [
        jump(1, **{"q[0]": "q[0] + 1"}),
        _each(n - 1, rate, "q[i] > 0", {"q[i]": "q[i] - 1", "q[i + 1]": "q[i + 1] + 1"}),
        jump(rate.replace("[i]", f"[{n - 1}]"), f"{last} > 0", **{last: f"{last} - 1"}),
    ]
    return ctmc({"q": f"[0] * {n}"}, jumps) | {"constants": {"mu": speeds}}


def _stations(draw: Draw) -> Case:
    n, slowest = draw.size(4, 20), draw.scale(0.3, 3)
    speeds = [draw.scale(slowest, 4 * slowest) for _ in range(n)]
    tails = stats.poisson.sf(_LEVELS - 1, sum(1 / speed for speed in speeds[n // 2 :]))
    level = level_for(tails, draw.rarity(1e-15))
    query = steady_state(f"sum(q[{n // 2}:]) >= {level}")
    return Case(_line(n, "mu[i] * q[i]", speeds), query, tails[level], "product form")


def _queues(draw: Draw) -> Case:
    n, law = draw.size(4, 10), np.ones(1)
    speeds = [draw.uniform(1.6, 4) for _ in range(n)]
    for speed in speeds:
        law = np.convolve(law, (1 - 1 / speed) * speed ** -np.arange(300.0))
    tails = np.cumsum(law[::-1])[::-1]
    level = level_for(tails, draw.rarity(1e-15))
    query = steady_state(f"sum(q) >= {level}")
    return Case(_line(n, "mu[i]", speeds), query, tails[level], "product form")


def fleets(draw: Draw) -> Case:
    """Draws many units that fail and are mended, each with a cell of its own."""
    return draw.in_turn(_unequal, _shared_load, _worn_out, _shared_load)(draw)


def _units(n: int, failure: str, repair: str | None) -> Document:
    jumps = [_each(n, failure, "up[i]", {"up[i]": 0})]
    jumps += [_each(n, repair, "not up[i]", {"up[i]": 1})] if repair else []
    return ctmc({"up": f"[1] * {n}"}, jumps)


def _lost(n: int, chances: "np.ndarray", aim: float) -> tuple[str, float]:
    """Returns a target on the capacity of the units that are out, and its chance."""
    tails = weighted_count_tails(chances, [1 + i % 4 for i in range(n)])
    level = level_for(tails, aim)
    return f"sum((1 + i % 4) * (1 - up[i]) for i in range({n})) >= {level}", tails[level]


def _unequal(draw: Draw) -> Case:
    n, base = draw.size(20, 400), draw.scale(1e-5, 0.02)
    failures, repairs = base * (1 + np.arange(n) % 5), 1 + np.arange(n) % 3
    target, exact = _lost(n, failures / (failures + repairs), draw.rarity(1e-20))
    model = _units(n, f"{base} * (1 + i % 5)", "1 + i % 3")
    return Case(model, steady_state(target), exact, "independent units")


def _worn_out(draw: Draw) -> Case:
    n, base = draw.size(20, 600), draw.scale(1e-5, 0.02)
    target, exact = _lost(n, -np.expm1(-base * (1 + np.arange(n) % 5)), draw.rarity())
    model = _units(n, f"{base} * (1 + i % 5)", None)
    return Case(model, {"target": target, "horizon": 1}, exact, "independent units")


def _shared_load(draw: Draw) -> Case:
    """Each unit that is out strains the others, and a few crews mend them all."""
    n, crews = draw.size(20, 150), draw.pick(2, 5, 1000)
    base, strain = draw.scale(0.01, 0.5) / n, draw.uniform(0, 2)
    out = np.arange(n)
    chain = BirthDeath((n - out) * base * (1 + strain * out / n), np.minimum(out + 1.0, crews))
    level = level_for(np.array([chain.share(k) for k in range(n // 2)]), draw.rarity(1e-15))
    down = f"({n} - sum(up))"
    model = _units(n, f"{base} * (1 + {strain} * {down} / {n})", f"min(1, {crews} / {down})")
    target, horizon = f"{down} >= {level}", draw.size(3, 100)
    query, exact = draw.pick(
        (steady_state(target), chain.share(level)),
        (mean_time(target), chain.mean_time(level)),
        ({"target": target, "horizon": horizon}, chain.passage(level, horizon)),
    )
    return Case(model, query, exact, "lumped to a birth and death chain")
