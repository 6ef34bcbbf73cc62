"""Small models whose answers follow from linear algebra or from listing every outcome."""

import math
from itertools import product

import numpy as np
from scipy.linalg import expm

from tests.support import ctmc, recurrence

JUMPS, CHANCES, TOP = [-3, -1, 0, 1, 3], [0.15, 0.5, 0.15, 0.14, 0.06], 12


def leaping(top=TOP):
    """It has ties everywhere, and jumps several levels at once: down, up, and past the target."""
    query = {"target": f"x >= {top}", "avoid": "x <= 0"}
    return recurrence({"x": 1}, {"x": f"x + {JUMPS}[z]"}, query, {"z": f"categorical({CHANCES})"})


def leaping_reach(top=TOP):
    matrix, direct = np.eye(top), np.zeros(top)
    for x, (jump, chance) in product(range(1, top), zip(JUMPS, CHANCES, strict=True)):
        if x + jump >= top:
            direct[x] += chance
        elif x + jump > 0:
            matrix[x, x + jump] -= chance
    return np.linalg.solve(matrix, direct)[1]


class BatchQueue:
    """Customers come three at a time, more often while `rush` holds; the room is limited."""

    ROOM, FULL = 18, 15

    def __init__(self):
        states = list(product(range(self.ROOM + 1), (0, 1)))
        self.rates = rates = np.zeros((len(states), len(states)))
        for here, (q, rush) in enumerate(states):
            moves = {
                (min(q + 3, self.ROOM), rush): 0.3 + 0.5 * rush,
                (max(q - 1, 0), rush): 4,
                (q, 1 - rush): 1 + rush,
            }
            for state, rate in moves.items():
                rates[here, states.index(state)] += rate
                rates[here, here] -= rate
        self.below = np.array([q < self.FULL for q, _ in states])
        self.inner = rates[np.ix_(self.below, self.below)]

    def document(self, **query):
        transitions = [
            {"rate": "0.3 + 0.5 * rush", "then": {"x": f"min(x + 3, {self.ROOM})"}},
            {"when": "x > 0", "rate": 4, "then": {"x": "x - 1"}},
            {"rate": "1 + rush", "then": {"rush": "1 - rush"}},
        ]
        return ctmc({"x": 0, "rush": 0}, transitions, {"target": f"x >= {self.FULL}", **query})

    def within(self, horizon):
        return 1 - expm(self.inner * horizon)[0].sum()

    def mean_time(self):
        return np.linalg.solve(-self.inner, np.ones(len(self.inner)))[0]

    def steady_share(self):
        equations = np.vstack([self.rates.T[1:], np.ones(len(self.rates))])
        return np.linalg.solve(equations, np.eye(len(equations))[-1])[~self.below].sum()


def dice_ways(dice, least):
    ways = np.ones(1)
    for _ in range(dice):
        ways = np.convolve(ways, [0] + [1] * 6)
    return ways[least:].sum()


def self_avoiding_walks(length, path=(0j,)):
    if not length:
        return 1
    sites = (path[-1] + step for step in (1, -1, 1j, -1j))
    return sum(self_avoiding_walks(length - 1, (*path, s)) for s in sites if s not in path)


def drifting(top, dt=0.05, **model):
    """Brownian motion with the drift -1, from 1, until it reaches `top` or 0."""
    model = {"state": {"x": 1}, "drift": {"x": -1}, "diffusion": {"x": 1}, "dt": dt, **model}
    query = {"target": f"x >= {top}", "avoid": "x <= 0"}
    return {"model": {"kind": "sde", **model}, "query": query, "seed": 1}


def drifting_reach(top):
    return math.expm1(2) / math.expm1(2 * top)
