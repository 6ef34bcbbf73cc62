"""Looks for ways to the target that the courses of a model which is not linear would miss."""

import math
from dataclasses import dataclass

import numpy as np

from simcore.auto.learner import Guided
from simcore.auto.policy import POLICY, Trial
from simcore.auto.strategies.shocks import heavy_tails
from simcore.auto.strategies.steering.courses import Timed
from simcore.auto.strategies.steering.fitting import Fitter
from simcore.errors import Intractable
from simcore.lowering.tilt_sites import TiltSites
from simcore.lowering.unrolled_path import static_draws
from simcore.methods.splitting.estimator import first_placement
from simcore.methods.tuning.level_placement import FIRST_CHAINS
from simcore.methods.tuning.pilot import Pilot

_MATERIAL = 7.0  # Another course that is less likely by so much, in the logarithm, cannot matter.
# Beyond so many of the likeliest courses, searches end at this share of the budget.
_ALWAYS_SEARCHED, _SEARCHING_SHARE = 3, 0.5
_FAR = 3.0  # A course that shifts a draw by so many standard deviations meets its extreme values.


def are_only_courses(fitter: Fitter, courses: list[Timed], random: np.random.Generator) -> bool:
    """Says whether searches from each course's mirror image, and a scrambled one, found no other.

    One route may have several likeliest paths, as x * x > 9 has, and a course follows only one. A
    search that settles on another raises `Intractable`. One that fails or does not settle leaves
    the question open, unless it cannot matter; and so does a course that is left unsearched.
    """
    fits = sorted((each.fit for each in courses), key=lambda fit: -fit.log_mass)
    least, width, are_alone = fits[0].log_mass - _MATERIAL, fitter.sites.width, True
    for number, fit in enumerate(fit for fit in fits if fit.log_mass > least):
        if number >= _ALWAYS_SEARCHED and fitter.share_spent > _SEARCHING_SHARE:
            return False
        for factors in (-np.ones(width), random.standard_normal(width)):
            other = fitter.restarted(fit, factors)
            if other and other.log_mass > least and not fit.is_same(other):
                if other.is_usable:
                    raise Intractable
                are_alone = False
    return are_alone


def misses_heavy_tails(pilot: Pilot, sites: TiltSites, courses: list[Timed]) -> bool:
    """Says whether a static input has a heavy tail that the courses do not lead into."""
    shocks = heavy_tails(pilot)
    draws, columns = static_draws(pilot.problem), {n.variate: k for k, n in enumerate(sites.noise)}
    shifts = np.array([each.fit.adjoint.tilts[0] for each in courses if each.fit.adjoint])
    return not all(
        draws[j] in columns and (shifts[:, columns[draws[j]]] * side > _FAR).any()
        for sides in shocks
        for j, side in sides.items()
    )


@dataclass(frozen=True, kw_only=True)
class SecondGuessed(Guided):
    """Is sound only if one run of plain splitting, which fails differently, finds no more.

    That run costs far less than tuning splitting as a rival, which follows only if it disagrees.
    """

    def trial(self, pilot: Pilot, earlier: Trial | None = None) -> Trial:
        trial = super().trial(pilot, earlier)
        if not trial.is_sound:
            return trial
        _, found = pilot.once(first_placement)
        error = math.sqrt(found.relative_variance / FIRST_CHAINS)
        is_low = found.reached_target and POLICY.is_below(trial, found.log_reach[-1], error / 2)
        return trial._replace(is_sound=not is_low)
