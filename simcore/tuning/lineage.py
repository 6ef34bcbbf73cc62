"""Pilot runs of fixed effort that remember who descends from whom.

The share of the hits that descends from a chain estimates how promising its state was (the backward
estimate of Garvels, van Ommeren and Kroese 2002). That shows the variance which the stages'
probabilities hide, and which variables the importance should have read.
"""

import math
from dataclasses import dataclass

import numpy as np

from simcore.engine.population import Indices, Reals
from simcore.engine.simulator import TARGET, Simulator
from simcore.methods.entrants import first_population, offspring, run_stage

RUNS = 8
KEPT_LEVELS = 8  # spread evenly, from the first to the last


@dataclass(frozen=True)
class Entrance:
    """The chains that passed one level."""

    rows: Reals
    shares: Reals  # of the hits, that descend from each


@dataclass(frozen=True)
class Lineage:
    log_estimate: float
    concentration: float  # the sum of the squared shares of the first chains
    entrances: list[Entrance]


def trace(chains: Simulator, levels: list[float], count: int, keep_states: bool) -> Lineage | None:
    """None if the chains die out."""
    population, log_estimate = first_population(chains, count)
    founder = np.arange(count)
    kept = np.linspace(0, len(levels) - 1, KEPT_LEVELS).round() if keep_states else ()
    rows: dict[int, Reals] = {}
    mothers: list[Indices] = []  # of each entrant, among those of the level before
    mother = founder
    for stage, level in enumerate([*levels, TARGET]):
        entrants = run_stage(chains, population, level)
        if not entrants:
            return None
        log_estimate += entrants.log_share(count)
        founder = founder[entrants.places]
        if keep_states:
            mothers.append(mother[entrants.places])
        if stage in kept:
            rows[stage] = population.rows[entrants.places]
        if level < TARGET:
            population, mother = offspring(chains, entrants, count)
            founder = founder[mother]
    shares = entrants.shares()
    concentration = float((np.bincount(founder, shares) ** 2).sum())

    entrances: list[Entrance] = []
    for stage in reversed(range(len(mothers) - 1)):
        shares = np.bincount(mothers[stage + 1], shares, len(mothers[stage])).astype(float)
        if stage in rows:
            entrances.insert(0, Entrance(rows[stage], shares))
    return Lineage(log_estimate, concentration, entrances)


def relative_variance(runs: list[Lineage | None], count: int) -> float:
    """Of a replication with one particle. Founders are nearly independent (Chan and Lai 2013)."""
    alive = [run for run in runs if run]
    if not alive:
        return float(len(runs) * count)
    top = max(run.log_estimate for run in alive)
    weights = [math.exp(run.log_estimate - top) for run in alive]
    squares = sum(w * w * run.concentration for w, run in zip(weights, alive, strict=True))
    return max(squares / sum(weights) ** 2 * len(runs) * count - 1, 0.0)
