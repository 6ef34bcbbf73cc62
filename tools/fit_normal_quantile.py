"""Prints the rational approximations in simcore/engine/codegen/variates.py, and their errors.

    python tools/fit_normal_quantile.py

Each is a least-squares fit of the relative error at Chebyshev points, linearised and reweighted
(Sanathanan and Koerner's iteration), in 60 digits.
"""

from collections.abc import Callable
from typing import Any

import mpmath as mp

mp.mp.dps = 60
CENTRE_FROM = mp.mpf(2) ** -12  # of p (1 - p)


def magnitude(p: Any) -> Any:
    """Returns the z above which the normal tail is p."""
    return -mp.sqrt(2) * mp.erfinv(2 * p - 1)


def centre(s: Any) -> Any:
    """Returns z / (1/2 - p) as a function of s = p (1 - p)."""
    gap = mp.sqrt(mp.mpf(1) / 4 - s)
    return magnitude(mp.mpf(1) / 2 - gap) / gap


def tail(r: Any) -> Any:
    """Returns z as a function of r = sqrt(-log p)."""
    return magnitude(mp.exp(-r * r))


def mills(z: Any) -> Any:
    """Returns the normal tail beyond z, times (1 + z) exp(z**2 / 2)."""
    return mp.erfc(z / mp.sqrt(2)) / 2 * mp.exp(z * z / 2) * (1 + z)


def fit(name: str, function: Callable[[Any], Any], low: Any, high: Any, degree: int) -> None:
    count = 200
    spread = [(1 - mp.cos(mp.pi * (k + 0.5) / count)) / 2 for k in range(count)]
    points = [low * (high / low) ** share for share in spread]
    values = [function(x) for x in points]
    bottom = [mp.mpf(1)]

    def at(coefficients: list[Any], x: Any) -> Any:
        return mp.fsum(c * x**k for k, c in enumerate(coefficients))

    for _ in range(8):
        rows, right = [], []
        for x, y in zip(points, values, strict=True):
            weight = 1 / (y * at(bottom, x))
            powers = [weight * x**k for k in range(degree + 1)]
            rows.append(powers + [-y * power for power in powers[1:]])
            right.append(weight * y)
        with mp.workdps(200):
            solution = list(mp.lu_solve(mp.matrix(rows), mp.matrix(right)))
        top, bottom = solution[: degree + 1], [mp.mpf(1), *solution[degree + 1 :]]
    error = max(
        abs(at(top, x) / at(bottom, x) / y - 1) for x, y in zip(points, values, strict=True)
    )
    print(f"# largest relative error {float(error):.1e}")
    print(f"_{name}_TOP = {tuple(map(float, top))}")
    print(f"_{name}_BOTTOM = {tuple(map(float, bottom))}")


if __name__ == "__main__":
    fit("CENTRE", centre, CENTRE_FROM, mp.mpf(1) / 4, 11)
    fit("QUICK", centre, CENTRE_FROM, mp.mpf(1) / 4, 8)
    fit("TAIL", tail, mp.mpf("2.85"), mp.mpf("6.8"), 5)
    fit("MILLS", mills, mp.mpf("0.001"), mp.mpf(1000), 9)
