"""The chains that passed a level, and the next stage's population drawn from them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simcore.engine.population import SCORE, Population
from simcore.engine.rqmc_driver import in_sorted_order
from simcore.engine.simulator import TARGET, Simulator
from simcore.errors import JobFailed
from simcore.lowering.chain import START_EFFORT, START_STRATUM
from simcore.numerics.types import Indices, Reals
from simcore.stats.weights import log_of, log_total, relative

_MOST_STRATA = 256
_LEAD_STRATA, _LOG_LEAD = 40, 1.5
_FORCED_STRATA = 2  # chains with more forced choices than this, above the fewest, share a stratum
_BY_WEIGHT = 0.25  # of the copies, where the start is tilted


@dataclass(frozen=True)
class EntranceStates:
    """The chains of a population that passed a level, with their weights."""

    population: Population
    places: Indices
    log_weights: Reals | None = None  # None if each weighs 1

    def __len__(self) -> int:
        return len(self.places)

    def log_share(self, count: int) -> float:
        """Returns their log total weight over the `count` chains that set out."""
        if self.log_weights is None:
            return log_of(len(self) / count)
        return log_total(self.log_weights) - math.log(count)

    def taken(self, order: Indices) -> "EntranceStates":
        log_weights = None if self.log_weights is None else self.log_weights[order]
        return EntranceStates(self.population, self.places[order], log_weights)

    def shares(self) -> Reals:
        weights = np.ones(len(self)) if self.log_weights is None else relative(self.log_weights)
        return np.asarray(weights / weights.sum())


class Outcome(NamedTuple):
    """What one run of an estimator found."""

    # The logarithm of the estimated probability of reaching each level, and last the target.
    # The list may end early, where the chains died out.
    log_reached: list[float]
    hits: EntranceStates  # at the target, or on paths that replay to it
    furthest: float  # the highest score in the last population
    fewest: int | None = None  # that passed any one stage, if that can be fewer than the hits


def weighed(
    simulator: Simulator, population: Population, places: Indices, more: Reals | None = None
) -> EntranceStates:
    """Returns those chains with the weights that they carry, if any, times exp(`more`)."""
    if (column := simulator.compiled.weight_column) is None:
        return EntranceStates(population, places, more)
    own = population.rows[places, column]
    if arrival := simulator.compiled.chain.arrival:
        is_hit = population.score[places] == TARGET
        read = simulator.evaluate(
            "arrival", lambda _: arrival.read, population.rows[places[is_hit]]
        )
        own[is_hit] += arrival.log_shares(read)
        simulator.meter.cost += len(read) * arrival.log_shares.cost
    return EntranceStates(population, places, own if more is None else own + more)


def run_stage(simulator: Simulator, population: Population, level: float) -> EntranceStates:
    """Advances a population to a level, and returns the chains that get there."""
    simulator.advance(population, level)
    return weighed(simulator, population, simulator.at_or_above(population, level))


def first_population(simulator: Simulator, count: int) -> tuple[Population, float]:
    """Starts chains with a share of the effort for each stratum.

    It also returns their log mean weight.
    """
    population, chain = simulator.start(count), simulator.compiled.chain
    has_strata = chain.stratum or simulator.compiled.problem.method.learned.start
    if not has_strata or simulator.compiled.starter is None or chain.first_steps:
        return population, 0.0
    claim_efforts(simulator, population)
    everyone = weighed(simulator, population, np.arange(count))
    return resampled(simulator, everyone, count), everyone.log_share(count)


def claim_efforts(simulator: Simulator, population: Population) -> None:
    """Lets each stratum of a tilted start claim effort by how many of these chains it has."""
    if simulator.compiled.problem.method.learned.start:
        strata = _start_strata(simulator, population.rows, np.arange(len(population)))
        population.rows[:, simulator.compiled.column(START_EFFORT)] = np.bincount(strata)[strata]


def _start_strata(simulator: Simulator, rows: Reals, places: Indices) -> Indices:
    """Returns the stratum of each chain's tilted start. The sign of its cell is not part of it."""
    strata = rows[places, simulator.compiled.column(START_STRATUM)].astype(np.intp)
    return np.asarray(np.maximum(strata, -1 - strata))


def _by_start(
    simulator: Simulator, entrances: EntranceStates, weights: Reals
) -> tuple[Reals, Reals]:
    """Returns the weights by which to resample, and the logarithms of how much they were raised.

    Most copies go to the strata of a tilted start as they have claimed, however light their chains.
    The rest go by weight, which keeps alive a stratum that the guide has underrated.
    """
    rows, places = entrances.population.rows, entrances.places
    masses = np.bincount(strata := _start_strata(simulator, rows, places), weights)
    claims = np.zeros(len(masses))
    claims[strata] = rows[places, simulator.compiled.column(START_EFFORT)]
    claims[masses < 1e-280] = 0.0
    favours = claims / claims.sum() * masses.sum() / masses.clip(1e-280)
    favours = favours * (1 - _BY_WEIGHT) + _BY_WEIGHT
    return weights * favours[strata], np.array([*map(math.log, favours.tolist())])[strata]


def resampled(
    simulator: Simulator, entrances: EntranceStates, count: int, at_random: bool = False
) -> Population:
    """Returns `count` copies that weigh 1 on average, and stand for the entrances without bias."""
    if simulator.sampling != "mc":  # in order, the copies are as evenly spread as the points
        order = in_sorted_order(simulator, entrances.population.rows, entrances.places)
        entrances = entrances.taken(order)
    if entrances.log_weights is None and not at_random:
        return simulator.branch(entrances.population, entrances.places, count)
    return offspring(simulator, entrances, count, at_random)[0]


def offspring(
    simulator: Simulator, entrances: EntranceStates, count: int, at_random: bool = False
) -> tuple[Population, Indices]:
    """Resamples within strata, and returns the copies with the place of each one's mother."""
    compiled, given = simulator.compiled, entrances.log_weights
    log_weights = np.zeros(len(entrances)) if given is None else given
    weights, log_favours = relative(log_weights), None
    if compiled.problem.method.learned.start:
        weights, log_favours = _by_start(simulator, entrances, weights)
        log_weights = log_weights + log_favours
    new_logs: Reals | float = 0.0
    if not compiled.chain.stratum:
        mothers = _drawn(simulator, weights, count, at_random)
    else:
        strata = _strata(simulator, entrances, log_weights, count)
        log_masses = np.array([log_total(log_weights[members]) for members in strata])
        log_masses -= log_total(log_masses)
        efforts = _efforts(relative(log_masses), count)
        mothers = np.concatenate(
            [
                members[_drawn(simulator, relative(log_weights[members]), effort, at_random)]
                for members, effort in zip(strata, efforts, strict=True)
            ]
        )
        new_logs = (log_masses + [math.log(count / effort) for effort in efforts]).repeat(efforts)
    population = simulator.branch(entrances.population, entrances.places[mothers], count)
    if (column := compiled.weight_column) is not None:
        # The favours leave the total weight as it was, so each copy only has its own taken back.
        population.rows[:, column] = new_logs - (0 if log_favours is None else log_favours[mothers])
    return population, mothers


def _strata(
    simulator: Simulator, entrances: EntranceStates, log_weights: Reals, count: int
) -> list[Indices]:
    everyone = np.arange(len(entrances))
    rows = entrances.population.rows[entrances.places]
    forced, *given = simulator.evaluate("stratum", lambda chain: chain.stratum, rows).T
    key = np.minimum(forced - forced.min(), _FORCED_STRATA) * _LEAD_STRATA
    key += _lead(rows[:, SCORE], log_weights)
    for values in given:
        distinct, kinds = np.unique(values, return_inverse=True)
        if len(distinct) > _MOST_STRATA:
            raise JobFailed(
                "too_many_strata",
                f"`strata` took {len(distinct):,} values at one level, and {_MOST_STRATA} is the "
                "most. Give an expression with few values, such as a mode or a rounded number.",
            )
        key += kinds * (_FORCED_STRATA + 1) * _LEAD_STRATA
    key[rows[:, SCORE] == TARGET] = -1
    order = np.argsort(key.astype(np.int16), kind="stable")
    strata = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    return strata if len(strata) <= count else [everyone]


def _lead(scores: Reals, log_weights: Reals) -> Reals:
    """Returns a class for each chain, which sets apart light ones that are far ahead.

    Resampling by weight would lose those. The class says by how much the chains that are at least
    as far along are lighter than the average.
    """
    order = np.argsort(-scores, kind="stable")
    means = np.cumsum(relative(log_weights[order])) / np.arange(1, len(order) + 1)
    edges = means[-1] * np.array([math.exp(-_LOG_LEAD * k) for k in range(_LEAD_STRATA - 1, 0, -1)])
    descending, lead = -scores[order], np.empty(len(order))
    last_tied = np.searchsorted(descending, descending, side="right") - 1
    lead[order] = len(edges) - np.searchsorted(edges, means[last_tied])
    return lead


def _efforts(masses: Reals, count: int) -> list[int]:
    """Gives each stratum one chain. Of the rest, half go by probability and half equally."""
    shares = np.cumsum(masses / masses.sum() + 1 / len(masses))
    edges = np.rint(shares / shares[-1] * (count - len(masses))).astype(int)
    return [int(effort) + 1 for effort in np.diff(edges, prepend=0)]


def _drawn(simulator: Simulator, weights: Reals, count: int, at_random: bool) -> Indices:
    """Draws places in proportion to their weights, independently or by systematic resampling."""
    edges = np.cumsum(weights)
    if at_random:
        points: Reals = simulator.random.random(count) * edges[-1]
        return np.searchsorted(edges[:-1], points, side="right")
    offset = simulator.random.random()
    before = np.minimum((edges * (count / edges[-1]) + offset).astype(int), count)
    before[-1] = count
    return np.repeat(np.arange(len(weights)), np.diff(before, prepend=0))
