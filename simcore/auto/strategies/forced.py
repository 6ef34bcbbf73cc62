"""Lets the question settle the plan, as where nothing is random or a warm-up is needed."""

from simcore.auto.portfolio import Candidate, Leader
from simcore.methods.tuning.pilot import Pilot
from simcore.protocols import STRATEGIES, Strategy


@STRATEGIES.register
class Forced(Strategy):
    """Proposes the query's own plan, if it has one, whatever method the job names."""

    name, rank = "forced", 10
    is_essential = True

    def serves(self, pilot: Pilot) -> bool:
        return True

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        plan = pilot.problem.query.plan(pilot)
        return Candidate(plan, is_final=True) if plan else None
