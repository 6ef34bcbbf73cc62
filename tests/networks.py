"""Random small networks, written as PRISM and as JANI, and solved by linear algebra.

Nothing here uses the product. An expression is a number, a name, or a tuple that begins with its
operator as PRISM spells it.
"""

import json
import math
import operator
import random
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
    "&": operator.and_,
    "|": operator.or_,
    "=>": operator.le,
    "!": operator.not_,
    "min": min,
    "max": max,
    "mod": operator.mod,
    "pow": pow,
    "floor": math.floor,
    "?": lambda condition, one, other: one if condition else other,
}
JANI_SIGNS = {"<=": "≤", "!=": "≠", "&": "∧", "|": "∨", "=>": "⇒", "!": "¬", "mod": "%", "?": "ite"}
JANI_KEYS = {1: ["exp"], 2: ["left", "right"], 3: ["if", "then", "else"]}
FORMS = ("F", "U", "U<=", "U[]", "U>=", "S")


def value(term, state):
    if isinstance(term, tuple):
        return OPERATORS[term[0]](*(value(part, state) for part in term[1:]))
    return state[term] if isinstance(term, str) else term


def as_prism(term):
    if not isinstance(term, tuple):
        return str(term).lower()
    sign, parts = term[0], [as_prism(part) for part in term[1:]]
    if sign.isalpha():
        return f"{sign}({', '.join(parts)})"
    return {1: "(!{})", 2: f"({{}} {sign} {{}})", 3: "({} ? {} : {})"}[len(parts)].format(*parts)


def as_jani(term):
    if not isinstance(term, tuple):
        return term
    parts = dict(zip(JANI_KEYS[len(term) - 1], map(as_jani, term[1:]), strict=True))
    return {"op": JANI_SIGNS.get(term[0], term[0]), **parts}


class Command(NamedTuple):
    action: str
    guard: tuple
    branches: list  # of a weight and the new values


class Network:
    """The global `g` and one variable for each module. The last module renames the first."""

    def __init__(self, seed, is_continuous):
        self.random, self.is_continuous = random.Random(seed), is_continuous
        self.tops = {"g": 1, "x": self.random.randint(2, 4), "y": self.random.randint(1, 4)}
        self.tops["z"] = self.tops["x"]
        self.start = {name: self.random.randint(0, 1) for name in "gxy"}
        self.start["z"] = self.start["x"]
        # Without a deadlock, a chain would nearly always come to the target in the end.
        self._alive = self.random.choice([True, ("!", ("&", ("=", "g", 1), ("=", "y", 0)))])
        self.modules = {name: [self._command(name) for _ in range(4)] for name in "xy"}
        self.renaming = {"x": "z", "z": "x", "b": "c"}
        self.modules["z"] = [self._renamed(command) for command in self.modules["x"]]

    def _renamed(self, part):
        if isinstance(part, Command):
            return Command(*map(self._renamed, part))
        if isinstance(part, dict):
            return dict(map(self._renamed, part.items()))
        if isinstance(part, tuple | list):
            return type(part)(map(self._renamed, part))
        return self.renaming.get(part, part) if isinstance(part, str) else part

    def condition(self, depth=1):
        choice = self.random.choice
        if depth and self.random.random() < 0.5:
            both = choice(["&", "|", "=>"]), self.condition(depth - 1), self.condition(depth - 1)
            return choice([both, both, ("!", both)])
        name = choice("gxyz")
        left = choice([name, name, ("+", name, choice("gxyz"))])
        return choice(["<", "<=", "=", "!=", "<="]), left, self.random.randint(1, self.tops[name])

    def _command(self, own):
        choice, top = self.random.choice, self.tops[own]
        action, branches = choice(["", "", "", "a", "b"]), []
        for _ in range(self.random.randint(1, 3)):
            up, down, other = ("min", ("+", own, 1), top), ("max", ("-", own, 1), 0), choice("gxyz")
            rest = [0, ("mod", ("+", own, other), top + 1), ("floor", ("/", own, 2))]
            new = {own: choice([up, up, down, ("?", self.condition(0), up, own), choice(rest)])}
            if not action and self.random.random() < 0.3:
                new["g"] = ("-", 1, "g")
            slow = choice([1, 0.05]) if up in new.values() else 1
            weight = choice([2, 0.5, ("+", other, 1), ("pow", 0.5, other)])
            branches.append((("*", slow, weight), new))
        if not self.is_continuous:
            total = branches[0][0]
            for weight, _ in branches[1:]:
                total = "+", total, weight
            branches = [(("/", weight, total), new) for weight, new in branches]
        guard = "&", self._alive, choice([True, self.condition(), self.condition()])
        return Command(action, guard, branches)

    @property
    def syncs(self):
        """The modules that have each action."""
        used = {name: {c.action for c in commands} for name, commands in self.modules.items()}
        found = {action: [name for name in used if action in used[name]] for action in "abc"}
        return {action: names for action, names in found.items() if names}

    def prism(self):
        def declared(name):
            return f"{name} : [0..{self.tops[name]}] init {self.start[name]};"

        def branch(weight, new):
            return f"{as_prism(weight)} : " + " & ".join(f"({n}'={as_prism(new[n])})" for n in new)

        lines = ["ctmc" if self.is_continuous else "dtmc", f"global {declared('g')}"]
        for name in "xy":
            lines += [f"module m{name}", declared(name)]
            for action, guard, branches in self.modules[name]:
                updates = " + ".join(branch(*each) for each in branches)
                lines.append(f"[{action}] {as_prism(guard)} -> {updates};")
            lines.append("endmodule")
        pairs = ", ".join(f"{old}={new}" for old, new in self.renaming.items())
        return "\n".join([*lines, f"module mz = mx [{pairs}] endmodule"])

    def jani(self, question):
        def variable(name):
            type = {"kind": "bounded", "base": "int", "lower-bound": 0}
            type["upper-bound"] = self.tops[name]
            return {"name": name, "type": type, "initial-value": self.start[name]}

        def edge(action, guard, branches):
            """With a rate, there is an edge for each branch."""
            common = {"location": "l", "guard": {"exp": as_jani(guard)}}
            common |= {"action": action} if action else {}
            ends = [
                {"location": "l", "assignments": [{"ref": n, "value": as_jani(v)} for n, v in new]}
                for new in (new.items() for _, new in branches)
            ]
            pairs = zip(({"exp": as_jani(weight)} for weight, _ in branches), ends, strict=True)
            if self.is_continuous:
                return [common | {"rate": rate, "destinations": [end]} for rate, end in pairs]
            return [common | {"destinations": [end | {"probability": p} for p, end in pairs]}]

        automata = [
            {"name": f"m{name}", "locations": [{"name": "l"}], "initial-locations": ["l"]}
            | {"edges": [each for command in commands for each in edge(*command)]}
            for name, commands in self.modules.items()
        ]
        syncs = [
            {"synchronise": [action if name in names else None for name in self.modules]}
            for action, names in self.syncs.items()
        ]
        model = {
            "jani-version": 1,
            "type": "ctmc" if self.is_continuous else "dtmc",
            "actions": [{"name": action} for action in self.syncs],
            "variables": [variable(name) for name in self.tops],
            "automata": automata,
            "system": {"elements": [{"automaton": a["name"]} for a in automata], "syncs": syncs},
            "properties": [{"name": "asked", "expression": question.jani()}],
        }
        return json.dumps(model, ensure_ascii=False)

    def _moves(self, state):
        def enabled(name, action):
            return [c for c in self.modules[name] if c.action == action and value(c.guard, state)]

        choices = [[command] for name in self.modules for command in enabled(name, "")]
        for action, names in self.syncs.items():
            choices += product(*(enabled(name, action) for name in names))
        for commands in choices:
            for branches in product(*(command.branches for command in commands)):
                weight = math.prod(value(weight, state) for weight, _ in branches)
                new = {name: value(to, state) for _, new in branches for name, to in new.items()}
                yield weight / (1 if self.is_continuous else len(choices)), state | new

    def chain(self):
        """The states, with the start first, and the rates or probabilities less their sums."""
        states, places, moves = [self.start], {tuple(self.start.values()): 0}, []
        for here, state in enumerate(states):
            for weight, to in self._moves(state):
                there = places.setdefault(tuple(to.values()), len(places))
                states += [to] * (there == len(states))
                moves.append((here, there, weight))
        matrix = np.zeros((len(states), len(states)))
        for here, there, weight in moves:
            matrix[here, there] += weight * (here != there)
        return states, matrix - np.diag(matrix.sum(axis=1))


class Question(NamedTuple):
    left: tuple | bool | None  # None asks for the long run
    right: tuple
    lower: int
    upper: int | None

    @classmethod
    def about(cls, network, form):
        choice = network.random.choice
        name = choice("xyz")
        right = "=", name, network.tops[name]
        right = choice([right, ("&", right, network.condition()), ("!", network.condition())])
        left = {"S": None, "F": True}.get(form, choice([True, network.condition(), True]))
        lower = network.random.randint(1, 4) if form in ("U[]", "U>=") else 0
        upper = lower + choice([0, 3, 8]) if form in ("U[]", "U<=") else None
        return cls(left, right, lower, upper)

    def prism(self):
        if self.left is None:
            return f"S=? [ {as_prism(self.right)} ]"
        bound = f">={self.lower}" if self.lower else ""
        if self.upper is not None:
            bound = f"[{self.lower},{self.upper}]" if self.lower else f"<={self.upper}"
        path = "F" if self.left is True else f"{as_prism(self.left)} U"
        return f"P=? [ {path}{bound} {as_prism(self.right)} ]"

    def jani(self):
        values = {"op": "Smin", "exp": as_jani(self.right)}
        if self.left is not None:
            path = {"op": "U", "left": as_jani(self.left), "right": as_jani(self.right)}
            bounds = {"lower": self.lower} | ({} if self.upper is None else {"upper": self.upper})
            values = {"op": "Pmax", "exp": path | {"time-bounds": bounds}}
        return {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": values}

    def answer(self, network):
        states, generator = network.chain()
        identity = np.eye(len(states))

        def after(time, moving):
            matrix = generator * moving[:, None]
            if time is None:
                step = identity + matrix / (1 - 2 * matrix.min())
                for _ in range(200):
                    step = step @ step
                    step /= step.sum(axis=1, keepdims=True)
                return step
            if network.is_continuous:
                return expm(matrix * time)
            return np.linalg.matrix_power(identity + matrix, time)

        left, right = (
            np.array([value(term, state) for state in states], bool)
            for term in (self.left is None or self.left, self.right)
        )
        if self.left is None:
            return (after(None, left) @ right)[0]
        span = None if self.upper is None else self.upper - self.lower
        then = after(span, left & ~right) @ right
        if not self.lower:
            return then[0]
        if network.is_continuous:
            return (after(self.lower, left) @ (then * left))[0]
        return (after(self.lower - 1, left) @ (left * ((identity + generator) @ then)))[0]


def random_case(seed):
    """The first one of that seed's form whose answer is neither 0 nor 1."""
    form, is_continuous = FORMS[seed // 2 % len(FORMS)], seed % 2 == 0
    for attempt in range(1000):
        network = Network(f"{seed}.{attempt}", is_continuous)
        question = Question.about(network, form)
        if 1e-13 < (exact := question.answer(network)) < 0.999:
            return network, question, exact
    raise AssertionError("no such case")
