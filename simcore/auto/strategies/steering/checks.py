"""Looks for ways to the target that the courses of a model which is not linear would miss."""

import math
from dataclasses import dataclass

import numpy as np

from simcore.auto.learner import Guided
from simcore.auto.policy import POLICY, Trial
from simcore.auto.strategies.shocks import heavy_tails
from simcore.auto.strategies.steering.courses import Timed
from simcore.auto.strategies.steering.fitting import Fit, Fitter
from simcore.lowering.tilt_sites import TiltSites
from simcore.lowering.unrolled_path import static_draws
from simcore.methods.splitting.estimator import first_placement
from simcore.methods.tuning.level_placement import FIRST_CHAINS
from simcore.methods.tuning.pilot import Pilot

_MATERIAL = 7.0  # Another course that is less likely by so much, in the logarithm, cannot matter.
_MOST_RESTARTED = 3  # of the likeliest courses
_FAR = 3.0  # A course that shifts a draw by so many standard deviations meets its extreme values.


def other_courses(fitter: Fitter, courses: list[Timed], random: np.random.Generator) -> list[Fit]:
    """Returns the searches from a course's mirror image, or from a scrambled one, that end apart.

    One route may have several likeliest paths, as x * x > 9 has, and a course follows only one. A
    search that did not settle counts too, unless it has shown that it cannot matter.
    """
    fits = sorted((each.fit for each in courses), key=lambda fit: -fit.log_mass)
    width, found = fitter.sites.width, []
    for fit in fits[:_MOST_RESTARTED]:
        for factors in (-np.ones(width), random.standard_normal(width)):
            other = fitter.restarted(fit, factors)
            if (
                other
                and other.log_mass > fits[0].log_mass - _MATERIAL
                and not fitter.is_same(fit, other)
            ):
                found.append(other)
    return found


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
