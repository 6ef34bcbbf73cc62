"""Plans a long-run question as passages out of basins, where cycles and warm-ups would fail.

That is so if there are several basins, if a mean time is long and the start does not recur, if a
parameter is drawn at the start, or if the way to the target needs a rare outcome.
"""

import math
from itertools import count

import numpy as np

from simcore.auto.policy import POLICY
from simcore.auto.portfolio import Candidate, Leader, best_plan
from simcore.auto.size import is_large, sites_of
from simcore.auto.strategies.shocks import has_heavy_tails
from simcore.auto.strategies.solving import solution_of
from simcore.diagnostics.warnings import still_rising
from simcore.engine.simulator import TARGET
from simcore.lowering.free_run import free_chain
from simcore.measures.pushing import STEPS_IN_AVOID, pushed_chain
from simcore.methods.replication import replication_of
from simcore.methods.tuning.basins import Found, Landscape, landscape_of, patience, typical_row
from simcore.methods.tuning.pilot import Pilot
from simcore.methods.tuning.pushes import driven
from simcore.methods.tuning.settling import (
    FALLING_TIMES,
    SETTLING_TIMES,
    importance_of,
    run_for,
    still_changing,
    values_of,
    variables_of,
)
from simcore.methods.tuning.sizing import tidy
from simcore.protocols import STRATEGIES, Strategy
from simcore.spec.basins import IN_WARMUP, IN_WINDOW, WINDOW, Passage, PassageSpec
from simcore.spec.method import Method
from simcore.spec.plan import ENOUGH_SIGHTINGS, Plan, PlannedPassage
from simcore.spec.result import Notice
from simcore.stats.tally import Tally

_CHAINS = 256  # that are pushed along a passage, or that find their first basin in a replication
_HITS = 25  # in a replication of plain chains
_TRIALS = 6
_LATEST_ONSET = 0.4  # the share of a warm-up by which the flow may lag behind a constant one
_MOST_LENGTHENINGS = 3
_TRAP = 30  # times as long as chains take to settle


@STRATEGIES.register
class Passages(Strategy):
    """Searches every long-run job for basins, and proposes passages between them where needed."""

    name, rank = "passages", 5
    is_essential = True

    def serves(self, pilot: Pilot) -> bool:
        if not pilot.problem.query.regenerates or pilot.plain.compiled.is_exact:
            return False
        solution = pilot.once(solution_of)
        return not (solution and solution.answer)

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        landscape, variables = pilot.once(landscape_of), pilot.once(variables_of)
        query, is_several = pilot.problem.query, len(landscape.found) > 1
        # The rates must be the same for every chain and at all times, unless one share is all.
        is_uniform = not (variables.parameters or variables.transient or variables.is_timed)
        is_uniform &= not landscape.unsettled
        is_single_share = query.is_stationary and not is_several and not variables.is_timed
        can_plan = pilot.method.is_open and not landscape.doubt and (is_uniform or is_single_share)
        if not (landscape.found and can_plan):
            pilot.warnings += _other_basins(pilot, landscape)
            return None
        if query.stops_at_target and not is_several and not _outlasts(pilot, landscape):
            return None
        if is_single_share and not variables.parameters:
            # Splitting through a warm-up is slow to tune on a large model, and seldom the faster.
            has_noise = bool(pilot.once(sites_of).noise)
            is_first = (has_noise or not pilot.problem.returned) and pilot.once(is_large)
            other = self._plan(pilot, landscape) if is_first else None
            if other and other.work < POLICY.slow_work:
                return Candidate(other, is_final=True)
            own = query.plan(pilot)
            if not (own and own.method.warmup):
                return Candidate(own, is_final=True) if own else None
            if not _would_miss(pilot, own):
                is_slow = own.work > POLICY.slow_work
                other = other or (self._plan(pilot, landscape) if is_slow else own)
                return Candidate(min(own, other, key=lambda plan: plan.work), is_final=True)
        elif landscape.unsettled:
            pilot.warnings.append(still_changing(landscape.unsettled))
        return Candidate(self._plan(pilot, landscape), is_final=True)

    def _plan(self, pilot: Pilot, landscape: Landscape) -> Plan:
        plan = pilot.plan("crude", _CHAINS).model_copy(update={"method": Method()})
        plan.basins, places = landscape.basins, range(len(landscape.found))
        for origin in places:
            for destination in (None, *(place for place in places if place != origin)):
                passage = _passage(pilot, landscape, origin, destination)
                if planned := self._planned(pilot, plan, passage, landscape.found[origin]):
                    plan.passages = [*plan.passages, planned]
        names = " and ".join(dict.fromkeys(each.plan.method.name for each in plan.passages))
        plan.reason = (
            f"Chains settle, and what they do after a warm-up is found by {names or 'no method'}."
        )
        if len(places) > 1:
            plan.reason = (
                f"Chains linger in {len(places)} basins, so the rates between them, and what "
                f"chains do in each, are found by {names or 'no method'}."
            )
        return plan

    def _planned(
        self, pilot: Pilot, whole: Plan, passage: Passage, found: Found
    ) -> PlannedPassage | None:
        """Plans a passage as a job of its own, whose warm-up outlasts the onset of its flow."""
        variables = pilot.once(variables_of)
        for lengthenings in count():
            own = Pilot(PassageSpec.of(pilot.spec, passage), pilot.plain.random, pilot.plain.watch)
            if not lengthenings and len(whole.basins) > 1 and _is_barred(own, passage, found):
                return None
            plan = best_plan(own, after=self.rank)
            planned = PlannedPassage(passage=passage, plan=_with_enough_hits(own, plan))
            before, tally = own.meter.cost, _trial(own, whole, planned)
            lag = _lag(tally, passage)
            pilot.meter.steps += own.meter.steps
            if lag <= _LATEST_ONSET or lengthenings == _MOST_LENGTHENINGS:
                break
            # The later the flow sets in, the less its lag can show.
            longer = passage.warmup * (2.5 if lag < 0.8 else 6)
            passage = passage.model_copy(update={"warmup": variables.whole(longer)})
        if lag > _LATEST_ONSET:
            own.warnings.append(still_rising(passage))
        mean = tally.moments.means[0]
        planned.log_typical = math.log(mean) + tally.moments.log_units[0] if mean else 0.0
        whole.work += (tally.spread[0] / mean) ** 2 * (own.meter.cost - before) if mean else 1e300
        whole.warnings = [*whole.warnings, *own.warnings, *plan.warnings]
        return planned


def has_traps(pilot: Pilot) -> bool:
    """Says whether the search for basins found states that hold a chain for long."""
    if not (Passages().serves(pilot) and (landscape := pilot.once(landscape_of)).found):
        return False
    return landscape.memory > _TRAP * landscape.found[0].settled.time


def _other_basins(pilot: Pilot, landscape: Landscape) -> list[Notice]:
    if not (where := landscape.doubt) and len(landscape.found) > 1:
        where = _core(landscape.found, 1)
    if not where:
        return []
    advice = "Ask for the probability within a `horizon`, or run each basin as a job of its own."
    if not (pilot.method.is_open or landscape.doubt):
        advice = "Leave `method` out, and the basins will be weighed."
    message = (
        f"Chains that were pushed to {where} did not come back. The estimate leaves out the time "
        f"that the model spends there, which in the long run may be most of it. {advice}"
    )
    return [Notice(code="other_basins", message=message)]


def _would_miss(pilot: Pilot, plan: Plan) -> bool:
    """Says whether a replication would hardly meet a rare outcome or a shock that could matter."""
    missed = [c for c in plan.rare_choices if c.chance * plan.particles < ENOUGH_SIGHTINGS]
    return bool(missed) and (any(c.is_discrete for c in missed) or has_heavy_tails(pilot))


def _outlasts(pilot: Pilot, landscape: Landscape) -> bool:
    """Says whether most settled chains go on for long with no hit and no return to the start."""
    settled, problem = landscape.found[0].settled, pilot.problem
    time = patience(pilot) * max(settled.time, landscape.memory / SETTLING_TIMES)
    if problem.returned:
        runner, steps = pilot.plain, 2 ** math.ceil(math.log2(time / settled.step_time))
        population = runner.adopt(settled.rows[:32], settled.compiled)
        runner.advance(population, TARGET, steps)
        return bool(np.isfinite(population.score).mean() > 0.5)
    free = pilot.plain.other(free_chain)
    run_for(free, population := free.adopt(settled.rows[:32], settled.compiled), time)
    return bool((population.score < TARGET).mean() > 0.5)


def _passage(pilot: Pilot, landscape: Landscape, origin: int, destination: int | None) -> Passage:
    found, variables = landscape.found, pilot.once(variables_of)
    basin, settled, fall = found[origin]
    [start] = values_of(settled.compiled, typical_row(settled, basin.cells), basin.cells).tolist()
    others = [
        _core(found, place) for place in range(len(found)) if place not in (origin, destination)
    ]
    warmup = float(
        f"{max(SETTLING_TIMES * settled.time + FALLING_TIMES * fall, landscape.memory):.2g}"
    )
    if (duration := pilot.problem.dynamics.duration).is_constant:
        warmup = math.ceil(warmup / duration.value) * duration.value
    return Passage(
        origin=origin,
        destination=destination,
        start=dict(zip(basin.cells, start, strict=True)),
        target=None if destination is None else _core(found, destination),
        avoid=" or ".join(f"({core})" for core in others) or "false",
        warmup=variables.whole(warmup),
    )


def _core(found: list[Found], place: int) -> str:
    """Returns the condition that a chain has come well into a basin, from whichever other.

    For each other basin it bounds Fisher's discriminant, on the cells that best tell the two apart.
    """
    own, sides = found[place], []
    values = values_of(own.settled.compiled, own.settled.rows, own.basin.cells)
    for other in (each.basin for each in found if each is not own):
        gaps, scales = (
            np.subtract(own.basin.centre, other.centre),
            np.hypot(own.basin.scale, other.scale),
        )
        apart = abs(gaps) / scales
        weights = np.where(apart >= apart.max() / 2, gaps / scales / scales, 0.0)
        weights = np.array([float(f"{w:.3g}") for w in weights / abs(weights).max()])
        pairs = zip(weights, own.basin.cells, strict=True)
        terms = [cell if w == 1 else f"{w:g} * {cell}" for w, cell in pairs if w]
        level = float(np.quantile(values @ weights, 0.25, method="lower"))
        # Rounding must not put the basin's own states outside.
        level -= 1e-6 * abs(float(gaps @ weights))
        sides.append(f"{' + '.join(terms).replace('-1 * ', '-')} >= {level:.12g}")
    return " and ".join(dict.fromkeys(sides))


def _is_barred(pilot: Pilot, passage: Passage, found: Found) -> bool:
    """Says whether pushed chains make the passage only through another basin, or cannot set out."""
    pushed, settled = pilot.plain.other(pushed_chain), found.settled
    population = pushed.adopt(settled.rows, settled.compiled)
    nearest, has_neared = importance_of(pushed, population.rows).max(), False
    for _ in driven(pushed, population, settled.steps):
        has_neared |= importance_of(pushed, population.rows).max() > nearest
    steps_in_avoid = population.rows[
        population.score == TARGET, pushed.compiled.column(STEPS_IN_AVOID)
    ]
    return bool(steps_in_avoid.all()) if len(steps_in_avoid) else not has_neared


def _with_enough_hits(pilot: Pilot, plan: Plan) -> Plan:
    """Gives plain chains as small a variance in a replication as other methods are sized for."""
    if not plan.is_binomial:
        return plan
    hits = chains = 0
    while hits < _HITS and chains < _TRIALS * pilot.most:
        hits, chains = hits + replication_of(pilot.plain, plan, 0).hits, chains + plan.particles
    return plan.with_method(
        particles=tidy(max(_HITS * chains / max(hits, 1), plan.particles), pilot.most)
    )


def _trial(pilot: Pilot, whole: Plan, planned: PlannedPassage) -> Tally:
    alone, tally = whole.model_copy(update={"passages": [planned], "particles": 1}), Tally()
    while tally.count < _TRIALS:
        tally.add(replication_of(pilot.plain, alone, tally.count))
    return tally


def _lag(tally: Tally, passage: Passage) -> float:
    """Returns by what share the flow in the warm-up surely falls short of that in the window."""
    moments = tally.moments
    early, late = (tally.names.index(passage.label(name)) for name in (IN_WARMUP, IN_WINDOW))
    if not moments.means[late]:
        return 0.0
    ratio = moments.means[early] / moments.means[late]
    error = moments.spread(early, late, ratio)[0] / moments.means[late]
    return 1 - WINDOW * (ratio + 2 * error) * math.exp(
        moments.log_units[early] - moments.log_units[late]
    )
