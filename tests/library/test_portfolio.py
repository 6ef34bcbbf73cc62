"""The choice between strategies, on made-up trials. Nothing is simulated."""

import math
from dataclasses import dataclass, field
from types import SimpleNamespace

import pytest

from simcore.auto.policy import POLICY, Policy, Trial
from simcore.auto.portfolio import Candidate, choose
from simcore.methods.tuning.patience import Patience
from simcore.protocols import QUERIES, QueryKind, Standing, Strategy
from simcore.registry import Registry
from simcore.spec.method import Method
from simcore.spec.plan import Plan
from simcore.spec.result import Notice

CHEAP, DEAR = 1e3, 1e7  # costs of a particle, on either side of what is hard to beat


@dataclass(frozen=True)
class Scripted(Candidate):
    script: list = field(default_factory=list)

    def trial(self, pilot, earlier=None):
        return Trial(self.plan, **self.script.pop(0))


class Stub(Strategy):
    """Proposes a candidate whose trials come out as given, in turn."""

    def __init__(self, name, *trials, asked_up_to=Standing.BEATABLE, **claims):
        self.name, self.asked_up_to, self.was_asked = name, asked_up_to, False
        plan = Plan.model_construct(method=Method().changed(name=name), reason=f"It is {name}.")
        self.candidate = Scripted(plan, script=list(trials), **claims)

    def serves(self, pilot):
        return True

    def propose(self, pilot, leader):
        self.was_asked = True
        return self.candidate


def found(cost, log_estimate=-20.0, error=0.05, variance=1.0, is_sound=True):
    return dict(locals())


def rival(*trials):
    return Stub("rival", *trials, asked_up_to=Standing.HARD_TO_BEAT, is_second_opinion=True)


def chosen(*strategies, policy=POLICY):
    plan = choose(None, strategies, policy)
    assert not any(s.candidate.script for s in strategies if s.was_asked), "a trial was not run"
    return plan


def test_a_final_candidate_is_taken_with_no_trial():
    later = Stub("later")
    assert chosen(Stub("solved", is_final=True), later).method.name == "solved"
    assert not later.was_asked


def test_a_lone_second_opinion_needs_no_trial():
    plan = chosen(rival())
    assert (plan.method.name, plan.rival, plan.reason) == ("rival", None, "It is rival.")


def test_a_learner_with_no_hit_is_dropped():
    assert chosen(Stub("blind", found(CHEAP, -math.inf))) is None
    assert chosen(Stub("blind", found(CHEAP, -math.inf)), rival()).method.name == "rival"


@pytest.mark.parametrize(
    ("trial", "is_complete", "are_asked"),
    [
        (found(CHEAP), True, [False, False, True]),
        (found(CHEAP), False, [False, True, False]),
        (found(DEAR), True, [True, True, False]),
        (found(CHEAP, is_sound=False), True, [True, True, False]),
    ],
)
def test_who_else_is_asked_depends_on_how_safe_the_leader_is(trial, is_complete, are_asked):
    last = Stub("always", found(10 * DEAR), asked_up_to=Standing.SETTLED)
    others = Stub("second", found(10 * DEAR)), rival(found(10 * DEAR)), last
    assert chosen(Stub("first", trial, is_complete=is_complete), *others).method.name == "first"
    assert [other.was_asked for other in others] == are_asked


def test_of_two_that_agree_the_one_with_less_work_wins():
    plan = chosen(Stub("learner", found(DEAR, variance=8)), rival(found(2 * DEAR, -20.1)))
    assert plan.reason == "It is rival; in a trial, learner took 4 times the work."
    assert (plan.rival.name, plan.rival.log_estimate) == ("learner", -20)


@pytest.mark.parametrize(("log_estimate", "winner"), [(-20.1, "twins"), (-18, "rival")])
def test_a_rival_must_find_more_than_a_leader_that_met_a_hidden_way(log_estimate, winner):
    hidden, times = Notice(code="route_unresolved", message=""), 1 + (winner == "rival")
    leader = Stub("twins", *[found(DEAR)] * times, flaw_of_rivals=hidden)
    assert chosen(leader, rival(*[found(CHEAP, log_estimate)] * times)).method.name == winner


def test_an_unsound_trial_must_be_far_cheaper():
    def against(cost):
        return chosen(Stub("learner", found(DEAR, is_sound=False)), rival(found(cost)))

    assert against(10 * DEAR).reason == "It is rival; in a trial, learner had too uneven a spread."
    assert against(100 * DEAR).method.name == "learner"
    assert not against(100 * DEAR).rival.is_confirmed


def test_two_that_disagree_run_again_and_the_higher_wins_whatever_it_costs():
    plan = chosen(Stub("learner", *[found(CHEAP, -22)] * 2), rival(found(DEAR), found(DEAR, -19.9)))
    assert plan.method.name == "rival"
    assert "learner found less" in plan.reason
    assert (plan.rival.log_estimate, plan.rival.is_confirmed) == (-22, True)


def test_a_disagreement_that_longer_trials_end_is_forgotten():
    plan = chosen(Stub("learner", found(CHEAP, -22), found(CHEAP)), rival(*[found(DEAR)] * 2))
    assert plan.reason == "It is learner; in a trial, rival took 10,000 times the work."


def test_a_second_opinion_with_no_hit_is_mentioned_but_holds_nothing_against_the_job():
    blind = found(DEAR, -math.inf, math.inf, math.inf, False)
    plan = chosen(Stub("learner", found(CHEAP)), rival(blind))
    assert (plan.reason, plan.rival) == ("It is learner; in a trial, rival had no hit.", None)


def test_the_thresholds_come_from_the_policy():
    strategies = Stub("learner", found(CHEAP, -22)), rival(found(DEAR))
    assert chosen(*strategies, policy=Policy(apart=100)).method.name == "learner"


def test_crude_may_take_up_to_twice_the_work():
    # At p = 0.01, plain chains of cost 1 take the work 99.
    assert [POLICY.crude_will_do(0.01, 1.0, work) for work in (49, 50)] == [False, True]
    assert not POLICY.crude_will_do(math.exp(-900), 1.0, 1e300)


def test_nothing_falls_through_to_a_default():
    with pytest.raises(KeyError):
        QUERIES["tail"]
    with pytest.raises(ValueError, match="already"):
        QUERIES.add("probability", QUERIES["count"])
    with pytest.raises(TypeError, match=r"estimate.*plan.*replicate"):
        Registry("simcore.queries").register(type("Unfinished", (QueryKind,), {"name": "new"}))


def test_a_flawed_candidate_wins_only_by_finding_more_and_then_warns():
    flaw, pilot = Notice(code="route_unresolved", message="cut"), SimpleNamespace(warnings=[])
    plan = choose(pilot, [Stub("learner", found(CHEAP), flaw=flaw), rival(found(DEAR))])
    assert plan.reason == "It is rival; in a trial, learner left out a part of the event."
    assert pilot.warnings == []
    low = found(DEAR, -25.0)
    plan = choose(pilot, [Stub("learner", found(CHEAP), found(CHEAP), flaw=flaw), rival(low, low)])
    assert (plan.method.name, pilot.warnings) == ("learner", [flaw])


def test_a_pilot_that_is_out_of_time_keeps_its_leader_or_asks_only_what_it_must():
    def chosen_in_haste(*strategies):
        patience = Patience(seconds=0.0)
        slow = Stub("slow")
        slow.propose = lambda pilot, leader: patience()
        first, *rest = strategies
        return choose(None, [first, slow, *rest], POLICY, patience).method.name

    last = rival(found(CHEAP))
    assert chosen_in_haste(Stub("first", found(DEAR)), last) == "first"
    assert not last.was_asked
    last.is_essential = True
    blind, optional = Stub("blind", found(CHEAP, -math.inf)), Stub("optional", is_final=True)
    assert chosen_in_haste(blind, optional, last) == "rival"


def test_rough_precision_makes_more_work_easy():
    trial = Trial(None, -20.0, 0.05, 100.0, 1e4, True)
    standings = [POLICY.for_precision(error).standing(trial, True) for error in (0.01, 0.1)]
    assert standings == [Standing.BEATABLE, Standing.SETTLED]
