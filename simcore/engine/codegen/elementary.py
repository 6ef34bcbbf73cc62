"""Emits elementary functions of vectors of doubles.

Those that models use in every step are built here from additions, products and fused multiply-adds,
so they are fast and give the same bits on every processor. They are within two units in the last
place. The others call the C library once for each lane, that is, each element of the vector.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

from simcore.engine.codegen.ir import REAL, WORD, Type, Value, Variable

_ROUNDER = 1.5 * 2**52  # Adding this rounds to an integer, which the low bits then hold.
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF << 52
_MAX_QUOTIENT = 2.0**51


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Evaluates a polynomial by Horner's rule. The coefficients begin with the lowest power."""
    result = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result.fma(x, coefficient)
    return result


def rational(x: Value, numerator: Sequence[float], denominator: Sequence[float]) -> Value:
    """Evaluates the ratio of two polynomials of equal degree, given lowest power first.

    A loop in the emitted code keeps the two sequences of multiply-adds interleaved. If it were
    unrolled, LLVM would put them one after another to save registers, and the processor would wait
    for each in turn.
    """
    code = x.code
    pairs = list(zip(numerator, denominator, strict=True))[::-1]
    coefficients = code.table(tuple(value for pair in pairs[1:] for value in pair))
    sums = [Variable(x.like(value)) for value in pairs[0]]
    with code.count(len(pairs) - 1) as power:
        for place, total in enumerate(sums):
            coefficient = coefficients.at(power * 2 + place).load_real()
            total.set(total.get().fma(x, coefficient.splat(x.type.lanes)))
    return sums[0].get() / sums[1].get()


def with_fallback(usual: Value, special: Value, slow: Callable[[], Value]) -> Value:
    """Returns `slow()` in the lanes where `special` holds, and `usual` in the others.

    The slow path is behind a branch, so it runs only for a vector that has a special lane.
    """
    result = Variable(usual)
    with usual.code.when(~special.bitmask().equals(0), rarely=True):
        result.set(special.select(slow(), usual))
    return result.get()


def scalarized(scalar: Callable[..., Value], *vectors: Value) -> Value:
    """Applies a scalar function to each lane of the vectors, and returns the vector of results."""
    code, type = vectors[0].code, vectors[0].type
    buffers = [code.allocate(type.lanes) for _ in vectors]
    for buffer, vector in zip(buffers, vectors, strict=True):
        buffer.store(vector)
    with code.count(type.lanes) as lane:
        buffers[0].at(lane).store(scalar(*(buffer.at(lane).load_real() for buffer in buffers)))
    return buffers[0].load(type)


def from_c_library(name: str, *vectors: Value) -> Value:
    """Calls the C library's function of this name on each lane of the vectors."""
    return scalarized(partial(vectors[0].code.call_external, Type(REAL), name), *vectors)


def exp(x: Value) -> Value:
    """Returns exp(x) as 2**k exp(r), where x = k log(2) + r and exp(r) is a Taylor polynomial."""
    x = (x < -746.0).select(-746.0, (x > 710.0).select(710.0, x))
    rounded = x.fma(1 / _LN2[0], _ROUNDER)
    k = rounded - _ROUNDER
    rest = k.fma(-_LN2[1], k.fma(-_LN2[0], x))
    series = polynomial(rest, [1 / math.factorial(n) for n in range(14)])
    # 2**k is applied in two factors, as one would not reach the subnormal numbers.
    biased = (rounded.as_word() + 2 * 1023) & 0xFFF
    half = biased >> 1
    return series * (half << 52).as_real() * ((biased - half) << 52).as_real()


def unchecked_log(x: Value, exponent_shift: Value | None = None) -> Value:
    """Returns log(x) for an x that is positive, finite and not subnormal.

    With x = 2**e (1 + f) and 1 + f between sqrt(1/2) and sqrt(2), the result is e log(2) + log(1 +
    f). If `exponent_shift` is given, it is added to e.
    """
    shifted = x.as_word() + (_ONE_BITS - _SQRT_HALF_BITS)
    exponent = ((shifted >> 52) | (0x433 << 52)).as_real() - (2.0**52 + 1023)
    if exponent_shift:
        exponent = exponent + exponent_shift
    f = ((shifted & (2**52 - 1)) + _SQRT_HALF_BITS).as_real() - 1.0
    # log(1 + f) = 2 atanh(s), and 2 s = f - s f.
    s = f / (f + 2.0)
    square = s * s
    correction = square.fma(polynomial(square, [2 / k for k in range(3, 23, 2)]), -f)
    return exponent.fma(_LN2[0], s.fma(correction, exponent * _LN2[1]) + f)


def log(x: Value) -> Value:
    """Returns the natural logarithm of any double: -inf at 0, and NaN below 0."""
    tiny = x < 2.0**-1022
    usual = unchecked_log(tiny.select(x * 2.0**54, x), tiny.select(-54.0, x.like(0.0)))
    special = x.equals(0.0).select(-math.inf, (x < 0.0).select(math.nan, x))
    return ((x > 0.0) & (x < math.inf)).select(usual, special)


def log1p(x: Value) -> Value:
    """Returns log(1 + x), with a first-order correction for the rounding of 1 + x."""
    rounded = x + 1.0
    rounding_error = (x - (rounded - 1.0)) / rounded
    return log(rounded) + (abs(rounding_error) < 1.0).select(rounding_error, 0.0)


def _sine(name: str, quarter_turns: int, x: Value) -> Value:
    """Returns sin(x + quarter_turns pi / 2), by Taylor polynomials after reduction by pi / 2.

    Where |x| exceeds 1e9, the C library's function `name` is called instead.
    """
    rounded = x.fma(2 / math.pi, _ROUNDER)
    rest = x
    for part in _HALF_PI:
        rest = (rounded - _ROUNDER).fma(-part, rest)
    square = rest * rest
    odd, even = ([(-1) ** (k // 2) / math.factorial(k) for k in range(a, 19, 2)] for a in (3, 0))
    sine = (rest * square).fma(polynomial(square, odd), rest)
    quadrant = rounded.as_word() + quarter_turns
    value = (quadrant & 1).equals(0).select(sine, polynomial(square, even))
    usual = (value.as_word() ^ ((quadrant & 2) << 62)).as_real()
    return with_fallback(usual, abs(x) > 1e9, lambda: from_c_library(name, x))


sin = partial(_sine, "sin", 0)
cos = partial(_sine, "cos", 1)


def _floor_divide(a: Value, b: Value) -> tuple[Value, Value, Value]:
    """Returns q = floor(a / b), the remainder a - q b, and whether rounding made q one too high."""
    quotient = (a / b).intrinsic("floor")
    rest = quotient.equals(0.0).select(a, quotient.fma(-b, a))
    return quotient, rest, _differs_in_sign(rest, b)


def _differs_in_sign(remainder: Value, b: Value) -> Value:
    return ((remainder < 0.0) & (b > 0.0)) | ((remainder > 0.0) & (b < 0.0))


def floordiv(a: Value, b: Value) -> Value:
    """Returns the floor of a / b, corrected where the division rounded up to an integer."""
    quotient, _, too_high = _floor_divide(a, b)
    return (too_high & (abs(quotient) < _MAX_QUOTIENT)).select(quotient - 1.0, quotient)


def mod(a: Value, b: Value) -> Value:
    """Returns the remainder of a / b with the sign of b, as Python's `%` does."""
    quotient, rest, _ = _floor_divide(a, b)
    rest = with_fallback(rest, abs(quotient) >= _MAX_QUOTIENT, lambda: from_c_library("fmod", a, b))
    return _differs_in_sign(rest, b).select(rest + b, rest).intrinsic("copysign", b)


def table(entries: Value, last: Value, position: Value) -> Value:
    """Returns the entry at each lane's position, which is an integer held as a double.

    `entries` is the table's address, and `last` the index of its last entry.
    """
    # Idle lanes hold anything, so the position is bounded again here.
    whole = (position + _ROUNDER).as_word() & (2**32 - 1)
    return entries.at(whole.intrinsic("umin", last.splat(position.type.lanes))).gather(REAL)


def search(entries: Value, last: Value, key: Value) -> Value:
    """Returns the index of the last entry that is at most `key`, or 0 if there is none.

    The entries must be in increasing order. The bisection takes the same number of steps in every
    lane, so no branch depends on a key.
    """
    code, lanes = key.code, key.type.lanes
    place, bits = (
        Variable(code.constant(Type(WORD, lanes), 0)),
        last.intrinsic("ctlz", code.bit(False)),
    )
    with code.count(64 - bits) as halvings:
        stride = code.word(1 << 63) >> bits + halvings
        probe = (place.get() + stride.splat(lanes)).intrinsic("umin", last.splat(lanes))
        place.set((entries.at(probe).gather(REAL) <= key).select(probe, place.get()))
    return (place.get() | 0x433 << 52).as_real() - 2.0**52


LOOKUPS = {"table": table, "search": search}


def gamma(shape: Value, z: Value) -> Value:
    """Returns the quantile at Phi(z) of the gamma distribution with this shape and scale 1.

    Phi is the standard normal distribution function. Each lane calls SciPy, through symbols that
    `jit` links. The result is NaN unless the shape is positive.
    """
    code = z.code

    def quantile(shape: Value, z: Value) -> Value:
        tail = code.call_external(Type(REAL), "erfc", abs(z) * math.sqrt(0.5)) * 0.5
        result = Variable(z.like(math.nan))
        for side, symbol in ((z < 0.0, "scipy_gammaincinv"), (z >= 0.0, "scipy_gammainccinv")):
            with code.when(side & (shape > 0.0)):
                unused = code.word(0)
                result.set(code.call_external(Type(REAL), symbol, shape, tail, unused))
        return result.get()

    return scalarized(quantile, shape, z)
