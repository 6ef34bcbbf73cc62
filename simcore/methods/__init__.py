"""One estimator to a file."""

from collections.abc import Callable

from simcore.engine.simulator import Simulator
from simcore.methods.adaptive import adaptive
from simcore.methods.crude import crude
from simcore.methods.fixed_effort import fixed_effort
from simcore.methods.outcome import Outcome
from simcore.spec.plan import Plan

METHODS: dict[str, Callable[[Simulator, Plan], Outcome]] = {
    "crude": crude,
    "fixed_effort": fixed_effort,
    "adaptive": adaptive,
}
