"""A continuous-time chain: its jump chain, with exponential holding times (Gillespie's method)."""

from simcore.lang.graph import substitute
from simcore.models.dynamics import Dynamics, Move
from simcore.models.scope import STATE, Place, Scope
from simcore.models.transitions import effects, fired_of, jumps_of, race, total_rate
from simcore.spec.model import Ctmc

_RATE = Place("a ctmc's rate", STATE)
_GUARD = Place("a ctmc's guard", STATE)


def lower_ctmc(scope: Scope, model: Ctmc) -> Dynamics:
    graph = scope.graph
    jumps = jumps_of(scope, model.transitions, _RATE, _GUARD)
    total, rate_fault = total_rate(scope, jumps)
    new, update_fault = effects(scope, jumps, fired_of(race(scope, jumps)))
    duration = graph.draw("exponential") / total
    # An update happens at the moment of its jump.
    *values, update_fault = substitute(
        [*new.values(), update_fault], {scope.time: scope.time + duration}
    )
    return Dynamics(
        next=dict(zip(new, values, strict=True)),
        duration=duration,
        moves=[Move(jump.rate > 0.0, jump.writes) for jump in jumps],
        dead_end=total <= 0.0,
        timing_fault=rate_fault,
        update_fault=update_fault,
        mean_duration=graph.one / total,
    )
