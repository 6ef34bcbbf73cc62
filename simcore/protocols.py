"""The five ways to extend the library, each a protocol with one registry.

Schemas, file suffixes and the refusal of pairings that cannot work all derive from what is declared
here. Code elsewhere asks an entry what it can do, and never what it is called.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import Enum, IntEnum
from typing import TYPE_CHECKING, Any, ClassVar

from simcore.registry import Registry

if TYPE_CHECKING:
    from simcore.auto.portfolio import Candidate, Leader
    from simcore.engine.simulator import Simulator
    from simcore.lowering.chain import Chain
    from simcore.lowering.problem import Lowered, Problem
    from simcore.methods.splitting.driver import Thresholds
    from simcore.methods.splitting.entrance_states import Outcome
    from simcore.methods.tuning.level_placement import LevelPlacement
    from simcore.methods.tuning.pilot import Pilot
    from simcore.numerics.listed_chain import ListedChain, Solution
    from simcore.spec.job import Spec
    from simcore.spec.method import Method
    from simcore.spec.plan import Plan, Replication
    from simcore.stats.intervals import Estimate
    from simcore.stats.tally import Tally


class Capability(Enum):
    """Something that a kind of model offers. The value completes "this needs ..." in a refusal."""

    STEPS = "a model that takes steps"
    INPUTS = "a static model"
    COUNTING = "a static model, whose points can be counted"
    TILTING = "a model whose random draws can be tilted"
    ROLES = "a ctmc with roles"
    PROPERTIES = "a model with a language of properties"
    PRECOMPUTATION = "a model that is analysed before it runs"


class ModelKind(ABC):
    """A kind of model. The same class is the schema of the document's `model`: see `spec.model`."""

    capabilities: ClassVar[frozenset[Capability]]
    rank: ClassVar[int] = 50  # orders the kinds in messages
    suffixes: ClassVar[tuple[str, ...]] = ()  # of its own files, whose text becomes `source`
    signature: ClassVar[str | None] = None  # text that marks such a file, whatever its suffix

    @abstractmethod
    def lower(self, spec: Spec, timeless: bool) -> Lowered:
        """Returns the model's step and the job's question as nodes, or raises `InvalidDocument`.

        If `timeless`, the question is lowered with no bound in time.
        """

    @property
    def leaves_time_step_open(self) -> bool:
        """Says whether the model is discretised, at a step that the pilot must choose."""
        return False

    def with_time_step(self, dt: float) -> ModelKind:
        """Returns the model at another time step. A kind that sets `time_step` must give it."""
        raise NotImplementedError


class Entry(ABC):
    """What a query, an estimator, a measure and a strategy all declare."""

    name: str
    rank: int = 50  # Where several could serve, the lowest comes first.
    needs: Capability | None = None
    # A subclass of `Query`, `Method` or `Guide`, if the entry adds fields to that part of a job.
    schema: type[Any] | None = None

    def fits(self, model: ModelKind) -> bool:
        return self.needs is None or self.needs in model.capabilities

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raises `InvalidDocument` if a job that names this entry cannot be run with it."""


class QueryKind(Entry):
    """A kind of question: how one replication observes it, and how a tally answers it."""

    fields: frozenset[str] = frozenset()  # of `query`, beside its target, that it takes
    expressions: tuple[str, ...] = ()  # those that read the state, for `Question.observed`
    is_first_passage = False  # All that matters of a chain is whether it reaches the target.
    stops_at_target = False  # Nothing that happens after the target matters.
    regenerates = False  # It is answered by cycles between visits to the start, if there are any.

    @property
    def is_stationary(self) -> bool:
        return self.regenerates and not self.stops_at_target

    @abstractmethod
    def plan(self, pilot: Pilot) -> Plan | None:
        """Returns the plan, if the question and the model leave no method to be chosen."""

    @abstractmethod
    def replicate(self, simulator: Simulator, plan: Plan) -> Replication:
        """Returns one unbiased observation of each value that the answer is made from."""

    @abstractmethod
    def estimate(self, plan: Plan, tally: Tally) -> Estimate:
        """Returns the answer and its interval."""

    def solve(self, chain: ListedChain) -> Solution | None:
        """Returns what the equations of the listed states say. It may raise `Intractable`."""
        return None


class Estimator(Entry):
    """A method that estimates the probability of reaching the target, with its own tuning.

    A job that names no method, but gives some of `fields`, gets the first that takes them all.
    """

    fields: frozenset[str] = frozenset()  # of `method`, beside those that every method takes
    takes_points = False  # Its chains can step together, as quasi-random sampling needs.
    is_binomial = False  # Its hits are independent and weigh alike, so its interval is exact.

    @abstractmethod
    def tune(self, pilot: Pilot) -> Plan:
        """Returns a plan in which all that the job left open is chosen."""

    @abstractmethod
    def run(self, simulator: Simulator, plan: Plan) -> Outcome:
        """Returns one estimate of the probability, with the chains that reached the target."""

    def completed(self, method: Method, found: LevelPlacement) -> Method:
        """Returns the method with defaults for its own fields, given what the pilot found."""
        return method

    def thresholds(self, method: Method) -> Thresholds:
        """Returns where it splits and thins chains. A method that takes `warmup` must give them."""
        raise NotImplementedError


class Measure(Entry):
    """A rewriting of the chain that runs to the target, which leaves its estimate unbiased.

    Its `name` is its key in `method.guide`, or a value of `method.scheme` if `is_scheme`.
    """

    is_scheme = False

    def is_named_by(self, method: Method) -> bool:
        return method.scheme == self.name or getattr(method.guide, self.name, None) is not None

    @abstractmethod
    def apply(self, problem: Problem) -> Chain | None:
        """Returns the rewritten chain, or None to leave the problem to the next measure."""


class Standing(IntEnum):
    """How safe the leading candidate is, from its trial."""

    BEATABLE = 0
    HARD_TO_BEAT = 1  # Its trial was sound, and cheap enough that another guide would save little.
    SETTLED = 2  # Its learner also looked everywhere that matters, so it needs no second opinion.


class Strategy(Entry):
    """A way for the pilot to answer a job. `auto.portfolio` asks each in turn for a candidate."""

    asked_up_to = Standing.BEATABLE  # It is passed over once the leader stands higher.
    is_essential = False  # If true, it is asked even by a pilot that is out of time.

    def rank_for(self, pilot: Pilot) -> int:
        return self.rank

    def serves(self, pilot: Pilot) -> bool:
        """Says whether the job leaves room for it. By default the job must leave `method` open."""
        return pilot.method.is_open

    @abstractmethod
    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        """Returns a candidate, or None if it has none. `leader` is the best one tried so far."""


MODEL_KINDS = Registry[type[ModelKind]]("simcore.models")
QUERIES = Registry[QueryKind]("simcore.queries")
METHODS = Registry[Estimator]("simcore.methods")
MEASURES = Registry[Measure]("simcore.measures")
STRATEGIES = Registry[Strategy]("simcore.auto.strategies")
