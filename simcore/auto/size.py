"""Tells the models that are too large for a table or a mixture."""

from simcore.auto.solver import Solver
from simcore.lowering.tilt_sites import TiltSites, tilt_sites
from simcore.methods.tuning.pilot import Pilot

_FEW_CELLS, _FEW_INPUTS = 2, 32


def sites_of(pilot: Pilot) -> TiltSites:
    return tilt_sites(pilot.problem)


def is_large(pilot: Pilot) -> bool:
    """Says whether the model has many inputs, or several cells whose states cannot be listed."""
    if pilot.problem.dynamics.plugin:
        return False
    sites = pilot.once(sites_of)
    if pilot.problem.is_static:
        return len(sites.noise) + len(sites.choices) > _FEW_INPUTS
    return len(sites.cells) > _FEW_CELLS and pilot.once(Solver).is_wide()
