"""Lists the regions that a chain is likely to visit, until what lies beyond cannot matter.

One state stands for each region. A step that ends between the points of a smooth axis is shared
by its two neighbours, which keeps its mean.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simcore.engine.simulator import Simulator
from simcore.engine.successor_quadrature import SuccessorQuadrature, Successors
from simcore.errors import Intractable
from simcore.numerics.finite_chain import Clock, FiniteChain, Wait, WaitingChain, log_of_each
from simcore.numerics.state_exploration import Explorer
from simcore.numerics.types import Indices, Mask, Reals
from simcore.stats.weights import log_total

LOST, HIT, ENDED = -3, -2, -1  # where a step may lead, besides a region
_MOST_REGIONS, _MOST_STEPS, _MOST_WORDS = 50_000, 4_000_000, 25_000_000
_MOST_LAYERS, _MOST_ROUNDS = 4_000, 24
_FIRST_ROUND = 512  # regions
_USUAL = 1e-5  # the chance of a step
_MARGIN = 5.0  # a logarithm; between two solutions, flows are only guessed
_STILL_RISING = 0.01  # the share of the answer that the last regions brought


class Grid(NamedTuple):
    """The points origin + k x width on each axis, which are the centres of the regions."""

    origins: Reals
    widths: Reals
    smooth: list[int]
    columns: list[int] | None  # of the state, if the axes are all its numbers that matter
    ceilings: Reals  # A region whose centre is higher has its state here.


class Steps(NamedTuple):
    """Holds where steps end and their chances, as [region, quadrature point, neighbour]."""

    ends: Indices
    chances: Reals


class RegionChain:
    """A finite chain on regions of the state, which grows outwards from the start."""

    def __init__(
        self,
        simulator: Simulator,
        start: SuccessorQuadrature,
        step: SuccessorQuadrature,
        grid: Grid,
        clock: Clock | None,
        wait: Wait | None,
    ) -> None:
        self._simulator, self.quadrature, self.grid = simulator, step, grid
        self.clock, self.wait = clock, wait
        # Of each listed region: with all the time left, and by a plain chain.
        self.log_reach = self.log_visits = np.zeros(0)
        size = len(step) << len(grid.smooth)
        self._most = min(_MOST_REGIONS, _MOST_STEPS // size, _MOST_WORDS // step.words)
        self._factors = simulator.random.integers(2**62, size=len(grid.widths)) * 2 + 1
        # A region's row is its point on the grid, and then the state that stands for it.
        self._explorer = Explorer(len(grid.widths) + start.width)
        self._steps, self._rates = list[Steps](), list[Reals]()
        self._is_finite = grid.columns is not None and step.is_exact and start.is_exact
        self.is_on_grid = True  # every step so far has ended at one of its points
        self.log_beyond = 0.0  # the chance of leaving the list, or of a fault, over the answer
        self.is_cut_short = False  # The room ran out while more regions still raised the answer.
        self.start = self._placed(start(np.zeros((1, start.width))), np.zeros(1))

    @property
    def count(self) -> int:
        return self._explorer.count

    @property
    def is_exact(self) -> bool:
        return self._is_finite and self.is_on_grid

    @property
    def clocks(self) -> list[Clock | None]:
        """Returns a clock for each span of time that a table has entries for."""
        return [self.wait.clock, self.clock] if self.wait else [self.clock]

    def grow(self, log_guess: float, tolerance: float, patience: float = math.inf) -> None:
        """Lists and solves until the flow out of the list is below `tolerance` times the answer.

        `log_guess` is about the logarithm of the least that the answer can be. Beyond `patience`
        regions, the list ends unless the flow out of it is already less than the answer.
        """
        certain = np.zeros(1)
        flows, log_answer = self._inflows(self.start, certain), log_guess
        answers = {0: -math.inf}  # by the number of regions
        for _ in range(_MOST_ROUNDS):
            least = log_answer + math.log(tolerance / (1 + np.isfinite(flows).sum()))
            before = self.count
            is_full = self._expand(flows, least - _MARGIN)
            if not self.count:
                raise Intractable
            finite = self.finite_chain()
            self.log_reach = finite.log_reach_at_first()
            log_found = self.log_answer(self.log_reach)
            log_answer = max(log_found, log_guess)
            self.log_visits = finite.log_visits(self._start_chances())
            taken = (self.start, certain), (self.steps(), self.log_visits)
            flows = np.logaddexp(*(self._inflows(*each) for each in taken))
            log_out, log_lost = log_total(flows), [_log_lost(*each) for each in taken]
            self.log_beyond = log_total(np.array([log_out, *log_lost])) - log_found
            answers[self.count] = log_found
            is_full |= self.count > patience and not self.log_beyond < 0
            if is_full and self.log_beyond > math.log(_STILL_RISING):
                earlier = answers[max(count for count in answers if count <= 0.7 * self.count)]
                self.is_cut_short = log_found > earlier + _STILL_RISING
            if is_full or self.count == before or log_out <= log_answer + math.log(tolerance):
                break
        if log_found == -math.inf:
            raise Intractable

    def log_answer(self, log_reach: Reals, power: float = 1.0) -> float:
        """Returns the log mean, over the starts, of a power of the reach probability."""
        logs = self.at_ends(self.start, log_reach) * power
        return log_total((logs + log_of_each(self.start.chances)).ravel())

    def at_ends(self, steps: Steps, log_reach: Reals) -> Reals:
        """Returns the log reach probability at the end of each step."""
        return np.append(log_reach, [-math.inf, 0.0])[self._rows()[steps.ends]]

    def steps(self) -> Steps:
        """Returns the steps from all the listed regions."""
        self._steps = [Steps(*map(np.concatenate, zip(*self._steps, strict=True)))]
        return self._steps[0]

    def _rows(self) -> Indices:
        """Returns each end's place among the listed regions. Any other end lies past them."""
        places = self._explorer.places
        return np.append(np.where(places < 0, self.count, places), self.count + np.array([0, 1, 0]))

    def listed(self) -> tuple[NDArray[np.int64], Reals]:
        """Returns the grid points of the listed regions, and the states that stand for them."""
        rows = self._explorer.rows[np.argsort(self._explorer.places)[-self.count :]]
        points, states = np.hsplit(rows, [len(self.grid.widths)])
        return points.astype(np.int64), states

    def _start_chances(self) -> Reals:
        ends, chances = self._rows()[self.start.ends.ravel()], self.start.chances.ravel()
        return np.asarray(np.bincount(ends, chances, self.count + 2)[: self.count], float)

    def finite_chain(self, points: Mask | None = None) -> FiniteChain | WaitingChain:
        """Returns the chain to solve, with only some quadrature `points` if they are given."""
        ends, chances = self.steps()
        chances = chances if points is None else chances * points[:, None]
        count, size = self.count, ends[0].size
        whole = sparse.csr_array(
            (chances.ravel().copy(), self._rows()[ends.ravel()], np.arange(count + 1) * size),
            shape=(count, count + 2),
        )
        whole.eliminate_zeros()
        whole.sum_duplicates()
        hits = whole[:, [count + 1]].toarray()[:, 0]
        rates = np.concatenate(self._rates)
        finite = FiniteChain(whole[:, :count], hits, rates, self.clock, self._simulator.watch)
        if self.wait is None:
            return finite
        is_goal = self.wait.is_goal(self.listed()[1])
        return WaitingChain(finite, self.wait.clock, is_goal)

    def _inflows(self, steps: Steps, log_flows: Reals) -> Reals:
        """Returns the log flow into each region that is known but not yet listed."""
        taken = np.nonzero(np.append(self._explorer.places < 0, [False] * 3)[steps.ends])
        logs = log_flows[taken[0]] + log_of_each(steps.chances[taken])
        return _log_sums(steps.ends[taken], logs, len(self._explorer))

    def _expand(self, flows: Reals, least: float) -> bool:
        """Lists layers of regions until the list has doubled, and says if it ran out of room."""
        enough = max(2 * self.count, _FIRST_ROUND)
        while len(ids := np.flatnonzero(flows > least)) and self.count < enough:
            if self.count + len(ids) > self._most or len(self._rates) == _MOST_LAYERS:
                return True
            found = self.quadrature(self._explorer.expand(ids)[:, len(self.grid.widths) :])
            self._simulator.meter.steps += int((found.chances > 0).sum())
            self._steps.append(steps := self._placed(found, flows[ids]))
            self._rates.append(found.rates)
            if self.grid.smooth:  # a diffusion gets far further than its single steps suggest
                steps = steps._replace(chances=np.where(steps.chances > _USUAL, 1.0, steps.chances))
            flows = self._inflows(steps, flows[ids])
        return False

    def _placed(self, found: Successors, flows: Reals) -> Steps:
        """Returns the successors as steps between regions, and notes the regions that are new."""
        grid, scores = self.grid, found.scores
        with np.errstate(over="ignore", invalid="ignore"):
            positions = (found.features - grid.origins) / grid.widths
        is_lost = np.isnan(scores) | (np.isfinite(scores) & ~(abs(positions) < 2**38).all(axis=2))
        is_live = np.isfinite(scores) & ~is_lost & (found.chances > 0)
        corners = 1 << len(grid.smooth)
        ends = np.select([is_lost, scores == math.inf], [LOST, HIT], ENDED)
        ends = ends[..., None].repeat(corners, axis=2)
        chances = np.zeros(ends.shape)
        chances[..., 0] = found.chances
        source, point = np.nonzero(is_live)
        positions = positions[source, point]
        places = np.rint(positions)
        self.is_on_grid &= bool((abs(positions - places) < 1e-6).all())
        places[:, grid.smooth] = np.floor(positions[:, grid.smooth])
        offsets = np.zeros((corners, len(grid.widths)), np.int64)
        offsets[:, grid.smooth] = np.arange(corners)[:, None] >> np.arange(len(grid.smooth)) & 1
        shares = found.chances[source, point, None].repeat(corners, 1)
        for axis in grid.smooth:
            beyond = (positions[:, axis] - places[:, axis])[:, None]
            shares *= np.where(offsets[:, axis], beyond, 1 - beyond)
        wholes = places.astype(np.int64)
        keys = ((wholes @ self._factors)[:, None] + offsets @ self._factors).ravel()

        def merit(fresh: Indices) -> Reals:
            """Lets any arrival stand for its region, with a chance in proportion to its flow."""
            logs = flows[source[fresh // corners]] + log_of_each(shares.ravel()[fresh])
            return logs + self._simulator.random.gumbel(size=len(logs))

        def rows_at(chosen: Indices) -> Reals:
            arrival, corner = np.divmod(chosen, corners)
            points = wholes[arrival] + offsets[corner]
            states = found.states[source[arrival], point[arrival]]
            if grid.columns:
                on_grid = np.minimum(grid.origins + points * grid.widths, grid.ceilings)
                states[:, [grid.columns[axis] for axis in grid.smooth]] = on_grid[:, grid.smooth]
            return np.hstack([points, states])

        numbers = self._explorer.number(keys, rows_at, merit)
        ends[source, point], chances[source, point] = numbers.reshape(-1, corners), shares
        return Steps(ends, chances)


def _log_lost(steps: Steps, log_flows: Reals) -> float:
    lost = (steps.chances * (steps.ends == LOST)).sum(axis=(1, 2))
    return log_total(log_flows + log_of_each(lost))


def _log_sums(groups: Indices, logs: Reals, count: int) -> Reals:
    tops = np.full(count, -1e300)
    np.maximum.at(tops, groups, logs)
    sums = np.bincount(groups, np.exp(logs - tops[groups]), count).astype(float)
    return np.asarray(tops + log_of_each(sums))
