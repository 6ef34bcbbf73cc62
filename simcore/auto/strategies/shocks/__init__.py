"""Learns shocks: the single huge draws and rare outcomes that no plain path or search meets."""

from dataclasses import replace
from typing import NamedTuple

from simcore.auto.learner import Guided, Learner, guided_plan, target_reads_clock
from simcore.auto.policy import POLICY
from simcore.auto.portfolio import Candidate, Leader
from simcore.auto.strategies.shocks.fitting import Fit, RegimeFitter
from simcore.auto.strategies.shocks.paths import MOST_STEPS, PathSampler
from simcore.auto.strategies.shocks.probing import MOST_AXES, Probe, probed
from simcore.auto.strategies.shocks.second_opinion import uncovered
from simcore.diagnostics.warnings import heavy_tails_unchecked
from simcore.engine.simulator import TARGET
from simcore.methods.importance_sampling import WINDOW
from simcore.methods.tuning.pilot import Pilot
from simcore.protocols import STRATEGIES, Capability
from simcore.spec.guide import Reach

_SCOUTS = 128
_MOST_NUMBERS = 60_000  # in a path
_LEAST_LOG = -500.0  # Further out, the densities could overflow.
_FIT_ERROR = 1.0  # the logarithm of how far below the learner's own answer a trial may be
_COVERED = 0.005  # of the answer, that may lie on paths which the regimes would miss


class _Probed(NamedTuple):
    sampler: PathSampler
    steps: float  # of a plain path, on average
    probe: Probe


def _probed(pilot: Pilot) -> _Probed | None:
    """Returns what the probe found, if that is any shock. A ctmc's rates are tilted elsewhere."""
    problem, chain = pilot.problem, pilot.plain.compiled.chain
    draws = (chain.start if problem.is_static else chain.step).draws
    if problem.dynamics.races or problem.dynamics.plugin or not draws:
        return None
    sampler, steps = PathSampler(pilot.plain), 1.0 if problem.is_static else _mean_steps(pilot)
    probe = probed(sampler, steps, pilot.plain.random)
    return _Probed(sampler, steps, probe) if probe.shocks else None


def has_heavy_tails(pilot: Pilot) -> bool:
    return bool(heavy_tails(pilot))


def heavy_tails(pilot: Pilot) -> list[dict[int, int]]:
    """Returns the coordinates of each shock that has no bound, with the side of each."""
    found = pilot.once(_probed)
    return [shock.sides for shock in found.probe.shocks if not shock.is_bounded] if found else []


def fitted_shocks(pilot: Pilot) -> Fit | None:
    """Returns regimes fitted to the model's shocks, or None if it has none that matter."""
    if not (found := pilot.once(_probed)):
        return None
    sampler, steps, probe = found
    width = sampler.dimensions
    if steps > MOST_STEPS / 2 or steps * width > _MOST_NUMBERS or width > MOST_AXES:
        if has_heavy_tails(pilot):  # Splitting forces rare outcomes by itself.
            pilot.warnings.append(heavy_tails_unchecked())
        return None
    fit = RegimeFitter(sampler, steps, pilot.plain.random).fit(probe)
    return fit if fit and fit.shock_count and fit.log_chance > _LEAST_LOG else None


def shock_candidate(pilot: Pilot, fit: Fit, reach: list[Reach] | None = None) -> Guided:
    """Returns the fit's candidate. With a `reach`, a window splits chains on the importance."""
    what = "shocks: an extreme draw or a rare outcome now and then, and a shift of the others"
    guide = {"shocks": fit.as_guide()} | ({} if reach is None else {"reach": reach})
    return Guided(
        guided_plan(pilot, what, **guide),
        is_complete=True,
        meets_shocks=True,
        found_shocks=fit.needs_shocks,
        boosts_will_do=not has_heavy_tails(pilot),
        log_least=fit.log_chance - _FIT_ERROR,
        windows=(None if reach is None else WINDOW,),
    )


@STRATEGIES.register
class EarlyShocks(Learner):
    """Learns the shocks of a step before a learner that could miss them calls itself complete."""

    name, rank, needs = "early shocks", 35, Capability.STEPS

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        return _checked(pilot) if _goes_early(pilot) else None


@STRATEGIES.register
class LateShocks(Learner):
    """Learns rare outcomes where no table has served, as a table lists every outcome itself."""

    name, rank, needs = "late shocks", 65, Capability.STEPS

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        return None if _goes_early(pilot) else _checked(pilot)


def _goes_early(pilot: Pilot) -> bool:
    return has_heavy_tails(pilot) or target_reads_clock(pilot)


def _checked(pilot: Pilot) -> Guided | None:
    """Returns the candidate for a model with steps, with a window if splitting finds more."""
    if not (fit := pilot.once(fitted_shocks)):
        return None
    share, reach = uncovered(pilot, fit.as_guide())
    is_covered = share < _COVERED / POLICY.effort(pilot.spec.stop.precision)
    if not (is_covered or fit.needs_shocks):
        return None
    found = shock_candidate(pilot, fit, None if is_covered and not pilot.method.window else reach)
    is_complete = is_covered and not pilot.plain.compiled.starter  # A start may be rare too.
    return replace(found, is_complete=is_complete, is_doubtful=not is_covered)


def _mean_steps(pilot: Pilot) -> float:
    before, population = pilot.meter.steps, pilot.plain.start(min(_SCOUTS, pilot.most))
    pilot.plain.advance(population, TARGET, MOST_STEPS)
    return max((pilot.meter.steps - before) / len(population), 1.0)
