"""The generator and the distributions against SciPy, far into both tails."""

import numpy as np
import pytest
from scipy import stats

from simcore.engine.kernels.evaluator import Evaluator
from simcore.lang.graph import Graph
from simcore.sampling.streams import STRIDE, bits_at
from tests.support import native

WORDS = 2**64


def stream_giving(bits):
    """Runs the hash backwards, so that the real generator makes the draw that a test needs."""
    for shift, factor in ((31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1)):
        bits ^= bits >> shift ^ bits >> 2 * shift
        bits = bits * pow(factor, -1, WORDS) % WORDS
    return bits


def drawn_at(text, bits, state=0.0):
    streams = np.array([stream_giving(word) for word in bits], np.uint64)
    values, faulted = native("z", ["s"], {"z": text})([state] * len(bits), streams)
    assert not faulted.any()
    return values


def sample(text, count, seed=1, noise=None):
    streams = np.random.default_rng(seed).integers(WORDS, size=count, dtype=np.uint64)
    return native(text, ["s"], noise)(np.zeros(count), streams)[0]


TAIL_BITS = sorted({int(2**power) | 1 for power in np.linspace(0, 62.999, 3000)})
TAILS = np.array([bits / WORDS for bits in TAIL_BITS])  # from 5e-20 to one half
GUMBEL_SCALE = 350 * 6**0.5 / np.pi
LOG_VARIANCE = np.log1p(1 / 16)

UNBOUNDED = {
    "normal(0, 1)": stats.norm(),
    "normal(mean=100, sd=2)": stats.norm(100, 2),
    "exponential(rate=4)": stats.expon(scale=0.25),
    "exponential(mean=4)": stats.expon(scale=4),
    "lognormal(mu=1, sigma=0.5)": stats.lognorm(0.5, scale=np.e),
    "lognormal(mean=120, sd=30)": stats.lognorm(
        LOG_VARIANCE**0.5, scale=120 * np.exp(-LOG_VARIANCE / 2)
    ),
    "gumbel(loc=30, scale=2)": stats.gumbel_r(30, 2),
    "gumbel(mean=1500, sd=350)": stats.gumbel_r(1500 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE),
    "weibull(shape=0.7, scale=3)": stats.weibull_min(0.7, scale=3),
    "pareto(shape=2.5, scale=3)": stats.pareto(2.5, scale=3),
    **{
        f"gamma(shape={shape}, scale=2)": stats.gamma(shape, scale=2)
        for shape in (0.005, 0.01, 0.1, 0.5, 1, 3.7, 100, 1e5, 1e6)
    },
    "gamma(shape=2.5 + s, scale=2)": stats.gamma(2.5, scale=2),
}


@pytest.mark.parametrize("text", UNBOUNDED)
def test_quantiles_in_both_tails(text):
    law = UNBOUNDED[text]
    lower, upper = drawn_at(text, TAIL_BITS), drawn_at(text, [WORDS - bits for bits in TAIL_BITS])
    if text.startswith("gumbel"):  # it falls as its draw rises
        lower, upper = upper, lower
    # As probabilities, since that is what an estimate inherits.
    representable = (abs(lower) > 1e-300) & (lower - law.support()[0] > 1e-6 * abs(lower))
    np.testing.assert_allclose(law.cdf(lower)[representable], TAILS[representable], rtol=1e-8)
    np.testing.assert_allclose(law.sf(upper), TAILS, rtol=1e-8)
    assert representable.sum() > 100


def test_the_normal_quantile_has_its_stated_accuracy():
    errors = abs(drawn_at("normal(0, 1)", TAIL_BITS) / stats.norm.ppf(TAILS) - 1)
    assert errors.max() < 2e-10
    assert errors[TAILS < 2e-4].max() < 1e-14


def test_a_monte_carlo_step_has_the_same_normals_to_single_precision():
    z = Graph().draw("normal")
    streams = np.random.default_rng(1).integers(2**64, size=(2_000_000, 1), dtype=np.uint64)
    full, quick = (Evaluator([], [z], [z], is_quick=q)(streams.view(float)) for q in (False, True))
    assert 0 < abs(quick - full).max() < 2e-6
    assert abs((quick * quick - full * full).mean()) < 2e-7 and abs((quick - full).mean()) < 1e-8
    assert (quick == full)[abs(full) > 3.6].all()


@pytest.mark.parametrize("text", [*UNBOUNDED, "uniform(0, 1)"])
def test_no_bits_give_an_infinite_value(text):
    assert np.isfinite(drawn_at(text, [0, 1, 2**63 - 1, 2**63, WORDS - 1])).all()


def test_a_uniform_stays_inside_its_ends():
    assert drawn_at("uniform(0, 1)", [0, WORDS - 1]).tolist() == [2.0**-53, 1 - 2.0**-53]
    assert drawn_at("integers(-3, 9)", [0, WORDS - 1]).tolist() == [-3, 9]
    assert drawn_at("categorical([0, 1, 2, 0])", [0, WORDS - 1]).tolist() == [1, 2]
    assert drawn_at("bernoulli(1)", [WORDS - 1])[0] == 1
    assert drawn_at("bernoulli(0)", [0])[0] == 0


def test_one_chance_in_a_trillion_has_its_share_of_the_bits():
    edge = 1e-12 * WORDS
    near = [int(edge * 0.999), int(edge * 1.001)]
    assert drawn_at("bernoulli(1e-12)", near).tolist() == [1, 0]
    assert drawn_at("categorical([1, 1e-12])", [WORDS - bits for bits in near]).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "chances"),
    [
        ("integers(2, 7)", [0, 0, *[1 / 6] * 6]),
        ("bernoulli(0.3)", [0.7, 0.3]),
        ("categorical([1, 0, 3, 4 + s])", [1 / 8, 0, 3 / 8, 1 / 2]),
    ],
)
def test_discrete_frequencies(text, chances):
    count, chances = 400_000, np.array(chances)
    seen = np.bincount(sample("z", count, noise={"z": text}).astype(int))
    assert (abs(seen - count * chances) <= 4 * np.sqrt(count * chances * (1 - chances))).all()


def test_the_hash_is_splitmix64():
    counters = np.array([(1234567 + i * STRIDE) % WORDS for i in (1, 2, 3)], np.uint64)
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert bits_at(counters).tolist() == published
    assert bits_at(np.array([stream_giving(42)], np.uint64))[0] == 42


def test_one_long_stream_is_uniform_and_uncorrelated():
    count = 2_000_000
    streams = np.arange(count, dtype=np.uint64) * np.uint64(STRIDE)
    values = native("z", ["s"], {"z": "uniform(0, 1)"})(np.zeros(count), streams)[0]
    assert stats.kstest(values, "uniform").pvalue > 1e-4
    assert stats.kstest(values * 2**30 % 1, "uniform").pvalue > 1e-4
    cells = (values[: count // 3 * 3].reshape(-1, 3) * 16).astype(int) @ [256, 16, 1]
    assert stats.chisquare(np.bincount(cells, minlength=4096)).pvalue > 1e-4


def test_each_unrolled_call_is_an_independent_draw():
    noise = {"z": "[normal(0, 1) for i in range(30)]", "e": "exponential(rate=1)"}
    values = sample("sum(v * v for v in z) + 2 * e", 200_000, noise=noise)
    assert stats.kstest(values, stats.chi2(32).cdf).pvalue > 1e-4
