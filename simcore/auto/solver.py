"""Solves ever longer lists of a model's states, until what lies beyond them cannot matter.

Every job is worth a small budget. A large one is spent only once the nearest states have shown that
simulation would do badly, and that a longer list is likely to help.
"""

import math
import sys
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simcore.auto.far_basins import has_far_basin
from simcore.auto.policy import POLICY
from simcore.auto.trials import scouted
from simcore.engine.listing import Listing
from simcore.engine.mean_durations import MeanDurations
from simcore.engine.simulator import Simulator
from simcore.errors import Intractable
from simcore.lowering.listed_step import listed_step
from simcore.lowering.problem import read_problem
from simcore.methods.tuning.pilot import Pilot
from simcore.numerics.budget import Budget
from simcore.numerics.listed_chain import Bounds, Durations, ListedChain, Solution
from simcore.sampling.streams import generator_for

_FIRST_ROUND, _GROWTH, _LEAST_GROWTH = 512, 4.0, 1.3  # in states
_NEARLY_WHOLE = 8  # A finite list of up to this many times a round's states is tried at once.
_LOOK_AHEAD, _LISTING_SHARE = 32, 0.2  # So many times more are listed, for this part of the budget.
_THIN = 0.15  # With a smaller share of states on the frontier, more of them reach much deeper.
_WIDE = 3.5  # dimensions, as told by how the number of states grows with their depth
_NEGLIGIBLE, _TOLERABLE = 1e-8, 1e-3  # relative errors
_MARGIN = 10.0  # The long run's loss by leaks is a guess, which may be too low by this factor.
_SELDOM, _OFTEN = math.log(1e-3), math.log(0.1)  # chances to leave the list
# Over half as much depth again, that chance falls by the first factor if the tail is light, and
# by less than the second if there is none. A shallow list shows neither.
_FALLING, _STALLED, _DEEP = math.log(8), math.log(1.5), 32
_STATE_COST, _MOVE_COST = 300.0, 100.0  # modelled nanoseconds, for a round's own arrays


class _Round(NamedTuple):
    solution: Solution
    depth: float
    cost: float


class Solver:
    """Holds a job's list of states and the rounds so far, so that more can follow later."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot, self._query = pilot, pilot.problem.query
        self.budget = Budget(POLICY.small_listing, pilot.plain.watch)
        self._rounds: list[_Round] = []
        self._is_done = not (self._query.is_first_passage or self._query.regenerates)
        self._has_basin, self._too_little = False, 0.0  # The second did not do for the whole list.
        self._searched = 0  # The last search for a basin began beyond so many states.

    def solution(self, more: float = 0.0) -> Solution | None:
        """Goes on with `more` budget, and returns the last round, with its answer if trusted."""
        self.budget.most += more
        with suppress(Intractable), np.errstate(all="ignore"):
            while not self._is_done and self._go_on():
                pass
        if not self._rounds:
            return None
        found, is_bound = self._rounds[-1].solution, self._query.is_first_passage
        error = found.error + found.truncation * (1 if is_bound else _MARGIN)
        is_clear = is_bound or self._is_all(found) or self._is_clear_beyond()
        if error <= _TOLERABLE and is_clear:
            return found._replace(error=error)
        is_level = not is_bound and found.log_escape < _SELDOM and self._has_stalled()
        is_level &= self._rounds[-1].depth >= _DEEP and not self._is_all(found)
        return found._replace(log_answer=None, has_far_basin=self._has_basin or is_level)

    def is_wide(self) -> bool:
        """Says whether the states cannot be listed, or spread so widely that no list gets far."""
        try:
            listing = self._listing
            listing.grow(_NEARLY_WHOLE * _FIRST_ROUND, self.budget.left * _LISTING_SHARE)
        except Intractable:
            return True
        depths = listing.depths[: _NEARLY_WHOLE * _FIRST_ROUND]
        if listing.is_whole or not len(depths):
            return False
        return bool(len(depths) > 2**_WIDE * (depths <= (depths[-1] - 1) / 2).sum())

    def described(self, state: int) -> str:
        """Returns a listed state in the user's names."""
        pairs = zip(self._listing.cells, self._listing.states[state], strict=True)
        return ", ".join(f"{cell.value} = {value:g}" for cell, value in [*pairs][:24])

    @cached_property
    def _listing(self) -> Listing:
        pilot, problem = self._pilot, self._pilot.problem
        question, dynamics = problem.question, problem.dynamics
        self._is_done = True  # A model that has no listed step will never have one.
        if question.opens:
            problem = read_problem(pilot.spec, timeless=True)
        listed = listed_step(problem, question.horizon)
        self._is_done = False
        span = None if listed.keeps_time else question.horizon
        if span is not None:
            span -= question.wait
            if not dynamics.mean_duration:  # A step of no length never gets to the horizon.
                tick = dynamics.duration.value
                span = math.floor(span / tick * (1 + 1e-12)) if tick > 0 else None
        wait = question.wait if question.opens else None
        self._bounds = Bounds(wait, span, dynamics.mean_duration is not None)
        return Listing(listed, self.budget)

    @cached_property
    def _durations(self) -> MeanDurations:
        return MeanDurations(self._pilot.problem, self._listing.cells, self.budget)

    def _chain(self, count: int) -> ListedChain:
        chain, dynamics = self._listing.chain(count), self._pilot.problem.dynamics
        self.budget.spend(count * _STATE_COST + chain.moves.nnz * _MOVE_COST)
        if self._query.is_first_passage:
            return replace(chain, bounds=self._bounds)
        if not (dynamics.mean_duration or dynamics.duration.is_constant):
            return replace(chain, durations=self._durations(self._listing.states[:count]))
        # A dead end is never left, so it may be given any time.
        means = 1 / np.where(chain.rates > 0, chain.rates, 1.0)
        means *= 1.0 if dynamics.mean_duration else dynamics.duration.value
        return replace(chain, durations=Durations(means, means**2))

    def _go_on(self) -> bool:
        """Solves one more round, and says whether there was one to solve."""
        listing, budget = self._listing, self.budget
        listing.grow(
            _NEARLY_WHOLE * _FIRST_ROUND, budget.left * _LISTING_SHARE * (not self._rounds)
        )
        if self._is_worth_much():
            budget.most = max(budget.most, POLICY.large_listing)
        if self._is_always_left():
            listing.grow(sys.maxsize, budget.left * _LISTING_SHARE)
            self._is_done = listing.is_full
            return listing.is_whole and self._solve(len(listing))
        last = self._rounds[-1].solution.states if self._rounds else 0
        wanted = int(last * self._affordable_growth()) or _FIRST_ROUND
        listing.grow(_NEARLY_WHOLE * wanted, budget.left * _LISTING_SHARE)
        listing.grow(wanted, budget.left / 2)
        count = min(wanted, len(listing))
        is_near = listing.is_whole and count < len(listing) <= _NEARLY_WHOLE * wanted
        if is_near and budget.most > self._too_little:
            self._too_little = budget.most
            with suppress(Intractable):
                return self._solve(len(listing))
        is_all = listing.is_whole and count == len(listing)
        return (is_all or count >= max(last * _LEAST_GROWTH, 1)) and self._solve(count)

    def _solve(self, count: int) -> bool:
        if not (count or self._query.is_first_passage):
            raise Intractable
        before, listing = self.budget.spent, self._listing
        if (found := self._query.solve(self._chain(count))) is None:
            self._is_done = True
            return False
        depth = float(listing.depths[count - 1]) if count else 0.0
        self._rounds.append(_Round(found, depth, self.budget.spent - before))
        is_close = found.truncation <= _NEGLIGIBLE
        if self._query.is_first_passage or self._is_all(found):
            self._is_done = is_close or self._is_all(found)
            return True
        # Once there is a basin, looking again tells nothing until the list may have taken it in.
        if found.log_escape < _SELDOM and (is_close or not self._has_basin):
            is_cheap = self.budget.spent < POLICY.small_listing / 4
            if is_cheap and not self._has_basin:
                return True  # A longer list costs less than a search, and sees further.
            listing.grow(_LOOK_AHEAD * count, self.budget.left * _LISTING_SHARE)
            self._has_basin = has_far_basin(self._simulator, listing, count)
            self._searched = count
        self._is_done = is_close and self._is_clear_beyond()
        return True

    @property
    def _simulator(self) -> Simulator:
        """Returns a simulator whose numbers are its own, and the same for every seed."""
        plain = self._pilot.plain
        return Simulator(plain.compiled, generator_for(0, "pilot", 1), plain.watch)

    def _is_all(self, found: Solution) -> bool:
        listing = self._listing
        return listing.is_whole and found.states == len(listing)

    def _is_clear_beyond(self) -> bool:
        """Says whether the chance to leave the list falls fast, and no basin was found."""
        if self._has_basin or not self._fall() > _FALLING:
            return False
        if self._searched != (count := self._rounds[-1].solution.states):
            self._has_basin = has_far_basin(self._simulator, self._listing, count)
            self._searched = count
        return not self._has_basin

    def _fall(self) -> float:
        """Returns how far the log chance to leave has fallen with depth, or NaN if unknown."""
        for earlier in self._rounds[-2::-1]:
            if earlier.depth * 1.5 <= (last := self._rounds[-1]).depth:
                return earlier.solution.log_escape - last.solution.log_escape
        return math.nan

    def _has_stalled(self) -> bool:
        return self._fall() < _STALLED

    def _is_always_left(self) -> bool:
        """Says whether paths with no bound in time pass any depth, so only a whole list will do."""
        is_endless = self._query.is_first_passage and self._pilot.problem.horizon is None
        return is_endless and self._has_stalled() and self._rounds[-1].solution.log_escape > _OFTEN

    def _affordable_growth(self) -> float:
        """Returns by how much the next round may grow, if costs rise as they have so far."""
        if not self._rounds:
            return _GROWTH
        last, power = self._rounds[-1], 1.5
        if len(self._rounds) > 1:
            earlier = self._rounds[-2]
            sizes = math.log(last.solution.states / earlier.solution.states)
            power = min(max(math.log(last.cost / earlier.cost) / sizes, 1.1), 3.0)
        return float(min((max(0.7 * self.budget.left, 0) / last.cost) ** (1 / power), _GROWTH))

    def _is_worth_much(self) -> bool:
        """Says whether simulation would do badly, and a longer list is likely to be solved."""
        pilot, listing = self._pilot, self._listing
        is_near = listing.is_whole or listing.found - len(listing) < _THIN * len(listing)
        if self._query.is_first_passage:
            rates = listing.chain(min(len(listing), _FIRST_ROUND)).rates
            if (self._bounds.wait or 0.0) * rates.max(initial=0.0) > POLICY.late_target:
                return True
            if pilot.plain.compiled.is_exact or not pilot.once(scouted).is_slow:
                return False
            if self._rounds and self._rounds[-1].solution.log_answer == -math.inf:
                return is_near or pilot.problem.horizon is None
            return listing.is_whole or (is_near and not self._has_stalled())
        if not self._rounds:
            return False
        found = self._rounds[-1].solution
        if self._has_basin or found.unevenness > POLICY.uneven_cycles:
            return True
        is_long = (found.steps or math.inf) > POLICY.most_steps(self._query.stops_at_target)
        is_level = found.log_escape < _SELDOM and self._fall() < _FALLING
        return is_near and (is_long or is_level or found.log_escape > _OFTEN)
