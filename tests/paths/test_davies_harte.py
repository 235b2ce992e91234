from decimal import Decimal, localcontext

import numpy as np
import pytest
from fbm import FBM
from scipy.linalg import toeplitz
from scipy.stats import ks_2samp

import paths
from paths.davies_harte import covariances, embedding

HURSTS = [0.01, 0.3, 0.5, 0.7, 0.95, 0.99]


def responses(steps, hurst):
    """What each normal of a transform adds to its two paths: (increments, bulges) x normals."""
    weights = embedding(steps, hurst)
    units = np.eye(2 * weights.size).reshape(-1, weights.size, 2).transpose(1, 0, 2)
    units = units.reshape(weights.size, -1)
    both = np.concatenate(weights.colour(np.c_[units, 0 * units], np.c_[0 * units, units]))
    return both[:, ::2], both[:, 1::2]


@pytest.mark.parametrize("steps", [1, 2, 3, 97, 100])
@pytest.mark.parametrize("hurst", HURSTS)
def test_unit_vectors_give_the_exact_covariance_and_independent_paths(hurst, steps):
    first, second = responses(steps, hurst)
    expected = toeplitz([FBM(steps, hurst)._autocovariance(lag) for lag in range(steps)])
    for path in (first[:steps], second[:steps]):
        np.testing.assert_allclose(path @ path.T, expected, atol=1e-11)
    np.testing.assert_allclose(first @ second.T, 0, atol=1e-13)


@pytest.mark.parametrize("steps", [1, 2, 7])
@pytest.mark.parametrize("hurst", HURSTS)
def test_the_means_over_cells_have_the_law_of_a_fine_path(hurst, steps):
    parts = 300
    times = np.r_[np.arange(steps + 1), (np.arange(steps * parts) + 0.5) / parts]
    covariance = -(np.abs(times[:, None] - times) ** (2 * hurst)) / 2
    # A midpoint stands for its whole sliver, which is not at distance 0 from itself.
    sliver = np.arange(steps + 1, len(times))
    covariance[sliver, sliver] = -(parts ** (-2 * hurst)) / (2 * hurst + 1) / (2 * hurst + 2)
    ends, means = np.eye(steps + 1), np.eye(steps).repeat(parts, axis=1) / parts
    rows = np.block([[ends[1:] - ends[:-1], 0 * means], [-(ends[1:] + ends[:-1]) / 2, means]])
    path, _ = responses(steps, hurst)
    np.testing.assert_allclose(path @ path.T, rows @ covariance @ rows.T, atol=3e-5)


@pytest.mark.parametrize("hurst", [0.01, 0.4999, 0.75, 0.99])
def test_the_autocovariance_keeps_its_digits_at_long_lags(hurst):
    lags = [2, 3, 17, 40, 1000, 999_999]
    with localcontext(prec=60):
        power = 2 * Decimal(hurst)
        exact = [float(((k + 1) ** power + (k - 1) ** power) / 2 - k**power) for k in lags]
    np.testing.assert_allclose(covariances(hurst, 10**6).increments[lags], exact, rtol=1e-11)


def test_the_maximum_has_the_law_of_the_fbm_package():
    np.random.seed(1987)
    theirs = FBM(30, 0.7, length=2)
    theirs = [theirs.fbm().max() for _ in range(3000)]
    ours = paths.fbm_paths(100_000, 30, hurst=0.7, length=2)
    assert ks_2samp(ours.max(axis=1), theirs).pvalue > 1e-4
    assert ours[:, -1].var() == pytest.approx(2**1.4, rel=0.02)
    assert not ours[:, 0].any()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_path_depends_on_its_number_alone(dtype):
    keys = {"hurst": 0.8, "seed": 5, "dtype": dtype}
    whole = paths.fractional_noise(1500, 97, **keys)
    assert (whole.shape, whole.dtype) == ((1500, 97), dtype)
    assert np.array_equal(paths.fractional_noise(4, 97, first=1021, **keys), whole[1021:1025])
    mirrored = paths.fractional_noise(6, 97, antithetic=True, **keys)
    assert np.array_equal(mirrored, np.r_[whole[:3], -whole[:3]])


@pytest.mark.parametrize(
    ("count", "steps", "keys", "word"),
    [
        (2, 4, {"hurst": 1}, "hurst"),
        (2, 4, {"hurst": float("nan")}, "hurst"),
        (2, 0, {}, "steps"),
        (2, 10**9, {}, "steps"),
        (0, 4, {}, "count"),
        (3, 4, {"antithetic": True}, "even"),
        (2, 4, {"first": -1}, "first"),
        (2, 4, {"length": -1}, "length"),
    ],
)
def test_bad_arguments_are_named(count, steps, keys, word):
    with pytest.raises(ValueError, match=word):
        paths.fbm_paths(count, steps, **{"hurst": 0.7} | keys)
