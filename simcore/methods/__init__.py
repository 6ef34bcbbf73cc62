"""The estimators of the probability of reaching the target."""

from collections.abc import Callable

from simcore.engine.simulator import Simulator
from simcore.methods.adaptive import adaptive
from simcore.methods.crude import crude
from simcore.methods.fixed_effort import fixed_effort
from simcore.methods.importance_sampling import importance_sampling
from simcore.methods.ladders import climb
from simcore.methods.outcome import Outcome
from simcore.spec.plan import Plan

METHODS: dict[str, Callable[[Simulator, Plan], Outcome]] = {
    "crude": crude,
    "fixed_effort": fixed_effort,
    "fixed_splitting": climb,
    "restart": climb,
    "roulette": climb,
    "adaptive": adaptive,
    "importance_sampling": importance_sampling,
}
