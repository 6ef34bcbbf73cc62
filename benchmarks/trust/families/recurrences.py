"""Families of models in discrete time."""

import math
from typing import Any

import numpy as np
from scipy import signal, special, stats

from benchmarks.trust.cases import (
    Case,
    Document,
    Draw,
    aimed,
    jump,
    mean_time,
    rounded,
    steady_state,
)
from benchmarks.trust.exact import Array, LatticeLaw, normal_level, normal_tail, sum_tail

_LATTICE_ERROR = 2e-3  # A finer lattice moves an answer by half of this at most.


def recurrence(state: Document, noise: Document, step: Document, **fields: object) -> Document:
    return {"kind": "recurrence", "state": state, "noise": noise, "step": step, **fields}


def time_series(draw: Draw) -> Case:
    """Draws a plain autoregression or a waiting time, with any of the questions."""
    return draw.in_turn(_peak, _waiting, _false_alarm, _filters)(draw)


def autoregression(keep: float, level: float) -> tuple[Document, Array, Array]:
    """Returns a model, and the chances to move among nodes below the level and to pass it.

    The nodes are those of Nyström's method. The first is the start, and nothing leads to it.
    """
    low = -7 / math.sqrt(1 - keep**2)
    nodes, weights = special.roots_sh_legendre(200)
    x, weights = np.append(0, low + (level - low) * nodes), np.append(0, (level - low) * weights)
    model = recurrence({"x": 0}, {"z": "normal(0, 1)"}, {"x": f"{keep} * x + z"})
    return model, stats.norm.pdf(x - keep * x[:, None]) * weights, special.ndtr(keep * x - level)


def _peak(draw: Draw) -> Case:
    keep, steps = draw.uniform(0.3, 0.95), draw.size(20, 5000, 600, 4096)
    level = rounded(normal_level(draw.rarity(1e-20) / steps) / math.sqrt(1 - keep**2), 4)
    model, moves, passes = autoregression(keep, level)
    reach = passes
    for _ in range(steps - 1):
        reach = passes + moves @ reach
    return Case(model, {"target": f"x > {level}", "horizon": steps}, reach[0], "Nystrom's method")


def _false_alarm(draw: Draw) -> Case:
    keep = draw.uniform(0.3, 0.95)
    level = rounded(normal_level(draw.rarity(1e-9)) / math.sqrt(1 - keep**2), 4)
    model, moves, passes = autoregression(keep, level)
    times = np.linalg.solve(np.diag(passes + moves.sum(axis=1)) - moves, np.ones(len(passes)))
    return Case(model, mean_time(f"x > {level}"), times[0], "Nystrom's method", 1e-5)


def _waiting(draw: Draw) -> Case:
    load = draw.uniform(0.3, 0.9)
    level = rounded(math.log(load / draw.rarity()) / (1 - load))
    noise = {"service": "exponential(rate=1)", "gap": f"exponential(rate={load})"}
    model = recurrence({"wait": 0}, noise, {"wait": "max(0, wait + service - gap)"})
    exact = load * math.exp(-(1 - load) * level)
    return Case(model, steady_state(f"wait > {level}"), exact, "the M/M/1 waiting time")


def _filters(draw: Draw) -> Case:
    keeps = [draw.uniform(0.2, 0.9) for _ in range(draw.pick(1, 2, 3, 4))]
    spread = math.sqrt(sum(1 / (1 - keep**2) for keep in keeps))
    level = rounded(spread * normal_level(draw.rarity(1e-10)), 4)
    model = recurrence(
        {f"x{i}": 0 for i in range(len(keeps))},
        {f"z{i}": "normal(0, 1)" for i in range(len(keeps))},
        {f"x{i}": f"{keep} * x{i} + z{i}" for i, keep in enumerate(keeps)},
    )
    query = steady_state(f"{' + '.join(model['state'])} > {level}")
    return Case(model, query, normal_tail(level / spread), "normal tail")


def _heavy_law(draw: Draw) -> tuple[str, Any]:
    shape, sigma, index = draw.uniform(0.4, 0.7), draw.uniform(0.8, 1.6), draw.uniform(2.5, 4)
    return draw.pick(
        (f"weibull(shape={shape}, scale=1)", stats.weibull_min(shape)),
        (f"lognormal(mu=0, sigma={sigma})", stats.lognorm(sigma)),
        (f"pareto(shape={index}, scale=1)", stats.pareto(index)),
    )


def _heavy_level(law: Any, count: float, aim: float) -> float:
    """Returns a level that a sum passes rarely, whether by one large term or by many."""
    excess = max(law.isf(aim / count), normal_level(aim) * law.std() * count**0.5)
    return rounded(count * law.mean() + excess)


def heavy_sums(draw: Draw) -> Case:
    """Draws a sum of terms with a heavy tail, as a vector or as up to three running totals."""
    (term, law), lines = _heavy_law(draw), draw.in_turn(0, 1, 2, 3)
    steps = draw.size(10, 300, 600 // lines) if lines else draw.size(3, 100)
    count = steps * max(lines, 1)
    level = _heavy_level(law, count, draw.rarity(1e-11))
    if lines:
        names = "abc"[:lines]
        model = recurrence(
            dict.fromkeys(names, 0),
            {f"claim_{name}": term for name in names},
            {name: f"{name} + claim_{name}" for name in names},
        )
        query: Document = {"target": f"{' + '.join(names)} >= {level}", "horizon": steps}
    else:
        model = {"kind": "static", "inputs": {"claim": f"[{term} for i in range({count})]"}}
        query = {"target": f"sum(claim) >= {level}"}
    exact = sum_tail(law.sf, level, lambda one: one.times(count).beyond)
    return Case(model, query, exact, "convolution on a lattice", _LATTICE_ERROR)


def yearly_loss(draw: Draw) -> Case:
    """Draws a Poisson number of losses with a heavy tail."""
    (term, law), rate = _heavy_law(draw), draw.scale(0.5, 30)
    level = _heavy_level(law, rate, draw.rarity(1e-11))

    def tail(one: LatticeLaw) -> float:
        """Adds up the 256 parts of the year, each of which has a few losses at most."""
        part, total = LatticeLaw(signal.unit_impulse(len(one.masses)) * weights[0], 0), one
        for weight in weights[1:]:
            part = LatticeLaw(
                part.masses + weight * total.masses, part.beyond + weight * total.beyond
            )
            total = total.plus(one)
        return part.times(256).beyond

    weights = stats.poisson.pmf(np.arange(8), rate / 256)
    exact = sum_tail(law.sf, level, tail)
    noise = {"gap": f"exponential(rate={rate})", "size": term}
    model = recurrence({"loss": 0}, noise, {"loss": "loss + size"}, duration="gap")
    query = {"target": f"loss > {level}", "horizon": 1}
    return Case(model, query, exact, "convolution on a lattice", _LATTICE_ERROR)


def ruin(draw: Draw) -> Case:
    """Draws a surplus that drifts upwards for ever, so that most paths never end."""
    loading, decay = draw.uniform(0.15, 1), -math.log(draw.rarity(1e-20))
    model: Document
    match draw.in_turn("claims", "units", "brownian"):
        case "claims":
            start = rounded(1000 * decay * (1 + loading) / loading)
            noise = {"gap": "exponential(rate=1)", "claim": "exponential(mean=1000)"}
            step = {"surplus": f"surplus + 1000 * (1 + {loading}) * gap - claim"}
            model = recurrence({"surplus": start}, noise, step, duration="gap")
            exact = math.exp(-start / 1000 * loading / (1 + loading)) / (1 + loading)
        case "units":
            start = round(decay / math.log1p(loading))
            jumps = [jump(f"1 + {loading}", surplus="surplus + 1"), jump(1, surplus="surplus - 1")]
            model = {"kind": "ctmc", "state": {"surplus": start}, "transitions": jumps}
            exact = (1 + loading) ** -(start + 1)
        case _:
            start = rounded(decay / (2 * loading))
            model = {"kind": "sde", "state": {"surplus": start}, "drift": {"surplus": loading}}
            model |= {"diffusion": {"surplus": 1}, "dt": draw.pick(0.1, 0.25, 0.5)}
            exact = math.exp(-2 * loading * start)
    return Case(model, {"target": "surplus < 0"}, exact, "the Cramer-Lundberg formula")


def periodic(draw: Draw) -> Case:
    """Draws an autoregression whose mean or whose noise follows the clock."""
    period, keep = draw.pick(7, 12, 24, 168, 365, 1440, 8760), draw.uniform(0.3, 0.85)
    time = np.arange(period * math.ceil(1 + 300 / period))
    if draw.in_turn(True, False):
        swing = draw.uniform(0.2, 1.5)
        noise, step = "normal(0, 1)", f"{keep} * x + {swing} * sin(2 * pi * time / {period}) + z"
        push, sd = swing * np.sin(math.tau * time / period), np.ones(len(time))
    else:
        calm, rough = int(period * draw.uniform(0.5, 0.92)), draw.uniform(1.1, 1.6)
        noise, step = f"normal(0, 1 if time % {period} < {calm} else {rough})", f"{keep} * x + z"
        push, sd = np.zeros(len(time)), np.where(time % period < calm, 1, rough)
    means = signal.lfilter([1], [1, -keep], push)[-period:]
    spreads = np.sqrt(signal.lfilter([1], [1, -(keep**2)], sd**2))[-period:]

    def share(level: float) -> float:
        return float(special.ndtr((means - level) / spreads).mean())

    level = aimed(share, draw.rarity(1e-10), 0, 50)
    model = recurrence({"x": 0}, {"z": noise}, {"x": step})
    return Case(model, steady_state(f"x >= {level}"), share(level), "normal tails over a period")


def outages(draw: Draw) -> Case:
    """Draws a unit whose failures are brief, but for a rare one that takes very long to mend."""
    shape, restart, chance = draw.uniform(1, 3), draw.scale(1e-3, 1), rounded(draw.rarity(1e-10))
    life, rebuild = 100 * math.gamma(1 + 1 / shape), draw.scale(100, 20_000)
    noise = {
        "life": f"weibull(shape={shape}, scale=100)",
        "restart": f"lognormal(mean={restart}, sd={restart / 2})",
        "major": f"bernoulli({chance})",
    }
    step = {"down": "0 if down else 1 + major"}
    duration = f"life if down == 0 else restart if down == 1 else {rebuild}"
    model = recurrence({"down": 0}, noise, step, duration=duration)
    brief, long = (1 - chance) * restart, chance * rebuild
    query, exact = draw.in_turn(
        (steady_state("down >= 1"), (brief + long) / (life + brief + long)),
        (steady_state("down == 2"), long / (life + brief + long)),
        (mean_time("down == 2"), (life + brief) / chance),
    )
    return Case(model, query, exact, "renewal and reward")
