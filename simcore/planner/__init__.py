"""Sizes a simulation from formulas, without running one.

Each calculator takes keywords, returns a pydantic model, and raises `InvalidDocument` for a
mistake. The API is what `__all__` lists.

    planner.splitting(probability=1e-12, budget=1000).method
"""

from simcore.planner import brescia, chernoff, lagnoux
from simcore.planner.calculator import Calculator
from simcore.planner.hoeffding_size import crude_chains

__all__ = [
    "bounds",
    "brescia_multilevel",
    "brescia_one_level",
    "crude",
    "hoeffding",
    "levels",
    "splitting",
]

splitting = Calculator("splitting", lagnoux.optimal_splitting)
levels = Calculator("levels", lagnoux.given_levels)
crude = Calculator("crude", lagnoux.no_levels)
bounds = Calculator("bounds", chernoff.error_bounds)
hoeffding = Calculator("hoeffding", crude_chains)
brescia_one_level = Calculator("brescia-one-level", brescia.one_level)
brescia_multilevel = Calculator("brescia-multilevel", brescia.multilevel)

CALCULATORS = (splitting, levels, crude, bounds, hoeffding, brescia_one_level, brescia_multilevel)
