"""Looks for ways to the target that the courses of a model which is not linear would miss."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from simcore.auto.learner import Guided
from simcore.auto.policy import POLICY, Trial
from simcore.auto.strategies.shocks import heavy_tails
from simcore.auto.strategies.steering.courses import Timed
from simcore.auto.strategies.steering.fit import MATERIAL, Fit
from simcore.auto.strategies.steering.fitting import Fitter
from simcore.lowering.tilt_sites import TiltSites
from simcore.lowering.unrolled_path import static_draws
from simcore.methods.splitting.estimator import first_placement
from simcore.methods.tuning.level_placement import FIRST_CHAINS
from simcore.methods.tuning.pilot import Pilot

_ALWAYS_SEARCHED = 3  # of the likeliest courses, however little is left of the budget
_FAR = 3.0  # A course that shifts a draw by so many standard deviations meets its extreme values.
_FAR_TOGETHER = 1.0  # So does a twin, as such a tail is that of a bend which it pushes as a whole.


class Others(Enum):
    """What searches found beyond the courses that are known."""

    NONE, PERHAPS, SOME = range(3)


def other_courses(fitter: Fitter, fits: list[Fit], random: np.random.Generator) -> Others:
    """Searches from each course's mirror image, and from a scrambled one.

    One route may have very many likeliest paths, as a sum of squares has. A search that fails or
    does not settle leaves the question open, unless it cannot matter; so does a course unsearched.
    """
    fits = sorted(fits, key=lambda fit: -fit.log_mass)
    least, width, found = fits[0].log_mass - MATERIAL, fitter.sites.width, Others.NONE
    for number, fit in enumerate(fit for fit in fits if fit.log_mass > least):
        if number >= _ALWAYS_SEARCHED and not fitter.can_search:
            return Others.PERHAPS
        assert fit.adjoint
        for factors in (-np.ones(width), random.standard_normal(width)):
            other = fitter.restarted(fit, fit.adjoint.tilts * factors)
            known = (each for each in fits if each.route == fit.route)
            if other and other.log_mass > least and not any(k.is_same(other) for k in known):
                if other.is_usable:
                    return Others.SOME
                found = Others.PERHAPS
    return found


def misses_heavy_tails(pilot: Pilot, sites: TiltSites, courses: list[Timed]) -> bool:
    """Says whether a static input has a heavy tail that the courses do not lead into."""
    shocks = heavy_tails(pilot)
    draws, columns = static_draws(pilot.problem), {n.variate: k for k, n in enumerate(sites.noise)}
    fits = [each.fit for each in courses]
    shifts = np.array(
        [f.adjoint.tilts[0] / (_FAR_TOGETHER if f.side else _FAR) for f in fits if f.adjoint]
    )
    return not all(
        draws[j] in columns and (shifts[:, columns[draws[j]]] * side > 1).any()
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
