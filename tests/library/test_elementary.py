"""The vector functions against NumPy."""

import numpy as np
import pytest

from tests.support import native

RANDOM = np.random.default_rng(1)
SPECIAL = [0.0, 1.0, -1.0, np.inf, -np.inf, 5e-324, 1e-310, 1.7e308, 709.78, 709.79, -745.0, -746.0]
POINTS = np.concatenate(
    [
        SPECIAL,
        RANDOM.normal(0, 3, 50_000),
        RANDOM.uniform(-750, 750, 50_000),
        RANDOM.choice([-1, 1], 50_000) * 10 ** RANDOM.uniform(-320, 308, 50_000),
        RANDOM.uniform(-1e9, 1e9, 10_000),
        1 + RANDOM.normal(0, 1e-6, 10_000),
        np.arange(1, 2000) * (np.pi / 2),
    ]
)


@pytest.mark.parametrize(
    "name", ["exp", "log", "log1p", "log10", "sin", "cos", "tan", "tanh", "sqrt", "floor", "ceil"]
)
def test_within_two_units_in_the_last_place(name):
    values, faulted = native(f"{name}(x)", ["x"])(POINTS)
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(POINTS.astype(np.longdouble)).astype(float)
    assert np.array_equal(faulted, np.isnan(expected))
    np.testing.assert_array_max_ulp(values[~faulted], expected[~faulted], maxulp=2)


def test_remainders_are_pythons():
    finite = POINTS[np.isfinite(POINTS) & (POINTS != 0)]
    pairs = np.concatenate([RANDOM.choice(finite, (50_000, 2)), [[1, 0.1], [6, 0.1], [-1e-20, 3]]])
    assert native("a % b", "ab")(pairs)[0].tolist() == [a % b for a, b in pairs.tolist()]
    near = [(a, b) for a, b in pairs.tolist() if abs(a) < abs(b) * 2**50]
    assert native("a // b", "ab")(near)[0].tolist() == [a // b for a, b in near]
