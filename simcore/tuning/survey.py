"""Climbs to the target a stage at a time, placing levels on the way."""

import math
from dataclasses import dataclass, field

import numpy as np

from simcore import limits
from simcore.engine.population import Indices, Population, Reals
from simcore.engine.simulator import TARGET, Simulator

# Where failing chains run to their end, variance x work is flat from about 0.25 up.
_STAGE_PROBABILITY = 0.4
_FIRST_CHAINS = 512
_ENOUGH_ENTRANTS = 16
_GROWTH = 8
_SAMPLED_WORDS = 1024
_GROWTH_BUDGET = 2e9  # modelled nanoseconds, after which a hard stage gets no more chains


@dataclass
class Survey:
    levels: list[float] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)  # the last is 0 if it got no further
    costs: list[float] = field(default_factory=list)  # of one chain in each stage
    steps: list[float] = field(default_factory=list)  # likewise
    samples: list[Reals] = field(default_factory=list)  # a few rows from the start of each stage
    crude_cost: float = 0.0  # of one chain from its start to its end, where levels were placed

    @property
    def reached_target(self) -> bool:
        return self.probabilities[-1] > 0

    @property
    def cost(self) -> float:
        """Of one particle of fixed effort."""
        return sum(self.costs)

    @property
    def relative_variance(self) -> float:
        """Of fixed effort with one particle, if entrance states did not differ."""
        return sum((1 - p) / p for p in self.probabilities if p)


def survey(chains: Simulator, given: list[float] | None, most_chains: int) -> Survey:
    """Measures the stages of the `given` levels, or finds levels if there are none."""
    found = Survey(list(given or []))
    entered: tuple[Population, Indices] | None = None
    level, sampled = -math.inf, max(_SAMPLED_WORDS // chains.compiled.stepper.width, 1)
    while level < TARGET:
        stage = len(found.probabilities)
        count = min(_FIRST_CHAINS, most_chains)
        while True:
            population = chains.branch(*entered, count) if entered else chains.start(count)
            sample = population.rows[:: -(-count // sampled)].copy()
            if given is not None or stage == limits.LEVELS:
                level = [*found.levels, TARGET][stage]
            else:
                ahead, before = population.copy(), chains.cost
                chains.advance(ahead, TARGET)
                found.crude_cost = found.crude_cost if stage else (chains.cost - before) / count
                level = _next_level(np.sort(ahead.peak))
            before, steps_before = chains.cost, chains.steps
            chains.advance(population, level)
            entrants = chains.at_or_above(population, level)
            cost = chains.cost - before
            affordable = count < most_chains and chains.cost + cost * _GROWTH < _GROWTH_BUDGET
            if len(entrants) >= _ENOUGH_ENTRANTS or not affordable:
                break
            count = min(count * _GROWTH, most_chains)
        found.probabilities.append(len(entrants) / count)
        found.costs.append(cost / count)
        found.steps.append((chains.steps - steps_before) / count)
        found.samples.append(sample)
        if not len(entrants):
            break
        if given is None and level < TARGET:
            found.levels.append(level)
        entered = population, entrants
    return found


def _next_level(peaks: Reals) -> float:
    """The peak, among sorted ones, that is passed most nearly as often as a stage should be."""
    values, below = np.unique(peaks, return_index=True)
    values, passing = values[1:], len(peaks) - below[1:]  # the lowest stops no chain
    if not len(values):
        return TARGET
    usable = passing >= min(_ENOUGH_ENTRANTS, passing[0])
    miss = passing / len(peaks) / _STAGE_PROBABILITY
    best = int(np.argmin(np.where(usable, np.maximum(miss, 1 / miss), np.inf)))
    return _rounded(float(values[best]), peaks, int(passing[best]))


def _rounded(level: float, peaks: Reals, passing: int) -> float:
    """A level with few digits, for people to read, that about as many chains pass."""
    for digits in range(2, 17) if math.isfinite(level) else ():
        rounded = float(f"{level:.{digits}g}")
        passes = len(peaks) - int(np.searchsorted(peaks, rounded))
        if passes < len(peaks) and abs(passes - passing) <= 0.05 * passing:
            return rounded
    return level
