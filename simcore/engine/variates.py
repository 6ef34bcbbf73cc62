"""Standard variates from 64 random bits, by inversion: each rises with the bits.

Read as a signed number, the bits give the distance to the nearer end of (0, 1). So both tails are
resolved down to 2**-64, where a double near 1 would stop at 2**-53.
"""

from simcore.engine.elementary import log_of_normal, patched, polynomial
from simcore.engine.ir import REAL, Value

# From tools/fit_normal_quantile.py. One rational function covers 99.8% of the draws with no
# logarithm; the tail's is computed only for a vector that needs it.
_CENTRE_FROM = 2.0**-10
# largest relative error 3.0e-13
_CENTRE_TOP = (8.365747844330386, 129853.35113505155, 397318955.6063157, 397369482477.88806, 158013863424093.06, 2.7421238748570944e+16, 2.1682584155657615e+18, 7.895960641458084e+19, 1.3001826582348694e+21, 9.165827653681978e+21, 2.463078042701707e+22, 1.951778154416208e+22, 2.0519757812881212e+21)
_CENTRE_BOTTOM = (1.0, 17878.302312131655, 60562553.69436263, 66445593606.50218, 29005094049780.293, 5562086565542402.0, 4.918111011227075e+17, 2.0394795824250765e+19, 3.929542304653977e+20, 3.3811680672211497e+21, 1.1919226176191402e+22, 1.4377353148584855e+22, 3.7789821335738563e+21)
# largest relative error 2.1e-16
_TAIL_TOP = (-3.1611755020478376, -12.648175660000168, -1.062512887042181, 15.193777030103108, 10.099400608269626, 1.9423909374022903, 0.0926835700496508)
_TAIL_BOTTOM = (1.0, 8.049348417181701, 13.182248702836741, 7.31258631728856, 1.3742615006887473, 0.06552837234787574, 7.315710055002617e-08)
_SMALLEST_TAIL = 2.0**-65


def uniform(bits: Value) -> Value:
    """The midpoints of 2**52 equal parts of (0, 1)."""
    return ((bits >> 12) | (0x3FF << 52)).as_real() - (1 - 2.0**-53)


def _signed_tail(bits: Value) -> Value:
    """u below one half, and u - 1 above."""
    return bits.cast("sitofp", REAL) * 2.0**-64


def normal(bits: Value) -> Value:
    signed = _signed_tail(bits)
    centred = signed - signed.like(0.5).intrinsic("copysign", signed)
    product = signed.fma(-signed, abs(signed))  # u (1 - u)
    usual = centred * polynomial(product, _CENTRE_TOP) / polynomial(product, _CENTRE_BOTTOM)

    def far() -> Value:
        tail = signed.equals(0.0).select(_SMALLEST_TAIL, abs(signed))
        root = (-log_of_normal(tail)).intrinsic("sqrt")
        magnitude = polynomial(root, _TAIL_TOP) / polynomial(root, _TAIL_BOTTOM)
        return magnitude.intrinsic("copysign", centred)

    return patched(usual, product < _CENTRE_FROM, far)


def exponential(bits: Value) -> Value:
    signed = _signed_tail(bits | 1)
    upper = signed < 0.0
    survival = upper.select(-signed, 1.0 - signed)
    lost = upper.select(0.0, signed - (1.0 - survival))  # what rounding 1 - u took away
    return lost - log_of_normal(survival)
