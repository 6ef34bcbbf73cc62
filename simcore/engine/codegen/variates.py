"""Emits standard variates from 64 random bits, by inverting their distribution functions.

The bits stand for the uniform number u = bits / 2**64. Each variate increases with u, which
quasi-Monte Carlo relies on. Read as a signed number, the bits give the distance from u to the
nearer end of (0, 1). So both tails are resolved down to 2**-64, where a double near 1 would stop at
2**-53.
"""

import sys

from simcore.engine.codegen.elementary import (
    exp,
    log1p,
    polynomial,
    rational,
    unchecked_log,
    with_fallback,
)
from simcore.engine.codegen.ir import HALF, REAL, SINGLE, Value
from simcore.engine.codegen.jit import register_lanes

# These coefficients come from tools/fit_normal_quantile.py. One rational function covers 99.95% of
# the draws with no logarithm. The tail's is computed only for a vector that needs it.
_CENTRE_FROM = 2.0**-12
# largest relative error 1.6e-10
_CENTRE_TOP = (
    8.759489952448716,
    319241.502053272,
    2076067683.4633744,
    3953869104970.8574,
    2650642492974657.5,
    6.788037924517779e17,
    6.857906645805387e19,
    2.72704045693382e21,
    4.1012327807567696e22,
    2.1076960152641477e23,
    2.905356850483217e23,
    4.9040881404138096e22,
)
_CENTRE_BOTTOM = (
    1.0,
    41650.116057789266,
    298993250.2842324,
    624963527724.9706,
    461768444644316.5,
    1.3176638759697112e17,
    1.5100201673569673e19,
    6.998343311502711e20,
    1.2797022433579557e22,
    8.595076647587345e22,
    1.796439342238457e23,
    7.537806370071575e22,
)
# largest relative error 6.9e-08
_QUICK_TOP = (
    8.482434699544143,
    149562.62569731797,
    396270950.6618988,
    249743101789.14197,
    43366795951927.34,
    2149555707024931.0,
    2.8934656486230572e16,
    8.665089579137656e16,
    2.7373160296661024e16,
)
_QUICK_BOTTOM = (
    1.0,
    20556.345892546404,
    61748319.87043534,
    44369821090.3937,
    8980097794636.174,
    540022881240475.06,
    9470768414238540.0,
    4.2849946725459576e16,
    3.3463913376622076e16,
)
# largest relative error 7.9e-16
_TAIL_TOP = (
    -3.134627798159744,
    -10.138748656135974,
    5.151656805273526,
    11.292133300492655,
    2.963497499253484,
    0.1619151386557403,
)
_TAIL_BOTTOM = (
    1.0,
    7.165654046739714,
    8.278320212831357,
    2.0969899952749946,
    0.11447361878312459,
    1.5518455907648185e-07,
)
# largest relative error 9.9e-15
_MILLS_TOP = (
    0.4999999999999992,
    1.2542669506559563,
    1.312750658231657,
    0.818357780339292,
    0.3423440494174961,
    0.10072781852755502,
    0.021024213405808803,
    0.0030320325584598444,
    0.0002781390408518033,
    1.2690298422223675e-05,
)
_MILLS_BOTTOM = (
    1.0,
    2.3064184621142303,
    2.457223096845597,
    1.5930808058285182,
    0.6958415469802205,
    0.21359328358379762,
    0.04643047190072102,
    0.006966607078076516,
    0.0006653813232397623,
    3.180986083865055e-05,
)
_SMALLEST_TAIL = 2.0**-65


def uniform(bits: Value) -> Value:
    """Returns a uniform variate: the midpoint of one of 2**52 equal parts of (0, 1)."""
    return ((bits >> 12) | (0x3FF << 52)).as_real() - (1 - 2.0**-53)


def _signed_tail(bits: Value) -> Value:
    """Returns u where u = bits / 2**64 is below one half, and u - 1 elsewhere."""
    if register_lanes() != 4:
        return bits.cast("sitofp", REAL) * 2.0**-64
    # AVX2 cannot convert 64-bit integers. The halves, set into the fractions of 2**20 and 2**-12,
    # add up with the same single rounding.
    high = ((bits >> 32) ^ (1043 << 52 | 1 << 31)).as_real() - (2.0**20 + 0.5 + 2.0**-12)
    return high + ((bits & (2**32 - 1)) | 1011 << 52).as_real()


def normal(bits: Value) -> Value:
    """Returns the standard normal quantile of u = bits / 2**64.

    In the centre it is (u - 1/2) R(u (1 - u)). In the tails its magnitude is S(sqrt(-log p)), where
    p = min(u, 1 - u). R and S are fitted rational functions.
    """
    signed = _signed_tail(bits)
    centred = signed - signed.like(0.5).intrinsic("copysign", signed)
    product = signed.fma(-signed, abs(signed))  # u (1 - u)
    usual = centred * rational(product, _CENTRE_TOP, _CENTRE_BOTTOM)
    return with_fallback(usual, product < _CENTRE_FROM, lambda: _in_tail(bits))


def quick_normal(bits: Value) -> Value:
    """Returns the same with the centre in single precision, at twice the lanes a register."""
    high = (bits >> 32).cast("trunc", HALF)
    tail = abs(high.cast("sitofp", SINGLE))
    product = tail.fma(-(2.0**-64), 2.0**-32) * tail
    centred = (high ^ -(2**31)).cast("sitofp", SINGLE).fma(2.0**-32, 2.0**-33)
    usual = centred * (polynomial(product, _QUICK_TOP) / polynomial(product, _QUICK_BOTTOM))
    return with_fallback(usual.cast("fpext", REAL), product < _CENTRE_FROM, lambda: _in_tail(bits))


def _in_tail(bits: Value) -> Value:
    signed = _signed_tail(bits)
    tail = signed.equals(0.0).select(_SMALLEST_TAIL, abs(signed))
    magnitude = rational((-unchecked_log(tail)).intrinsic("sqrt"), _TAIL_TOP, _TAIL_BOTTOM)
    return magnitude.intrinsic("copysign", -signed)


def exponential(bits: Value) -> Value:
    """Returns the standard exponential variate -log(1 - u), where u = bits / 2**64."""
    signed = _signed_tail(bits | 1)
    upper = signed < 0.0
    survival = upper.select(-signed, 1.0 - signed)
    rounding_error = upper.select(0.0, signed - (1.0 - survival))
    return rounding_error - unchecked_log(survival)


def _normal_tail(z: Value) -> tuple[Value, Value]:
    """Returns a factor f and an exponent e such that f exp(e) is the normal tail beyond |z|."""
    return rational(abs(z), _MILLS_TOP, _MILLS_BOTTOM) / (abs(z) + 1.0), z * z * -0.5


def normal_to_uniform(z: Value) -> Value:
    """Returns Phi(z), the standard normal distribution function, kept strictly inside (0, 1)."""
    factor, exponent = _normal_tail(z)
    tail = factor * exp(exponent)
    return (z < 0.0).select(tail.max(sys.float_info.min), 1.0 - tail.max(2.0**-53))


def normal_to_exponential(z: Value) -> Value:
    """Returns -log(1 - Phi(z)), the exponential variate at the same probability as a normal z."""
    factor, exponent = _normal_tail(z)
    lower = z < 0.0
    logarithm = log1p(lower.select(-(factor * exp(exponent)), factor - 1.0))
    return (-lower.select(logarithm, logarithm + exponent)).max(sys.float_info.min)
