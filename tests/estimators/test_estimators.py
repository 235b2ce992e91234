import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators import Moments, estimate
from estimators.interval import strand_error
from estimators.stopping import Tally

Z = np.random.default_rng(0).normal(size=(3, 4000))
Y = np.exp(Z[0] / 2) + Z[1] / 10


def test_plain_interval_is_students():
    result = estimate(Y[:12], confidence=0.9)
    expected = stats.t.interval(0.9, 11, Y[:12].mean(), stats.sem(Y[:12]))
    assert (result.ci_low, result.ci_high) == pytest.approx(expected)
    assert result.variance_reduction == pytest.approx(1)


def test_a_control_gives_the_regression_intercept_and_its_error():
    line, result = stats.linregress(Z[0, :50], Y[:50]), estimate(Y[:50], [Z[0, :50] + 7], [7])
    assert (result.mean, result.std_error) == pytest.approx((line.intercept, line.intercept_stderr))


def test_a_mirrored_pair_is_one_sample():
    even = estimate(np.r_[Z[0] ** 2, Z[0] ** 2], antithetic=True)
    assert even.samples == 4000
    assert even.std_error == pytest.approx(stats.sem(Z[0] ** 2))
    assert even.variance_reduction == pytest.approx(0.5)
    draws = np.exp(np.r_[Z[0], -Z[0]] / 2)
    paired = estimate(draws, antithetic=True)
    expected = (stats.sem(draws) / paired.std_error) ** 2
    assert paired.variance_reduction == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("control", "mean"),
    [
        (np.full(4000, 0.1), 0.1),
        (np.full(4000, 0.1), 0.1 + 1e-15),
        (np.zeros(4000), 0),
        (Z[0], 0),
        (1e9 * Z[0] + 3, 3),
        (Z[0] + 1e-4 + 1e-4 * Z[2], 0),  # nearly collinear, and its difference is biased
        (np.full(4000, np.nan), 0),
        (np.r_[np.inf, Z[2, 1:]], 0),
        (np.exp(30 * Z[0] - 450), 1),  # its mean lies in a tail that no sample sees
    ],
)
def test_a_useless_control_does_no_harm(control, mean):
    alone, both = estimate(Y, [Z[0]], [0]), estimate(Y, [Z[0], control], [0, mean])
    assert both.controls == 1
    assert both.mean == pytest.approx(alone.mean, abs=0.01 * alone.std_error)
    assert both.std_error == pytest.approx(alone.std_error, rel=1e-3)


def test_no_spread_is_bounded_as_by_wilson():
    result = estimate(np.zeros(1000), bounds=(0, 50))
    assert result.rare
    assert (result.mean, result.ci_low) == (0, 0)
    assert result.ci_high == pytest.approx(
        50 * stats.binomtest(0, 1000).proportion_ci(method="wilson").high, rel=0.01
    )
    assert result.std_error > 0


@pytest.mark.parametrize("probability", [0.001, 0.003, 0.01, 0.3])
def test_intervals_cover_rare_events(probability):
    random = np.random.default_rng(1)
    draws = (random.random((600, 1000)) < probability) * random.random((600, 1000)) ** 2
    results = [estimate(samples, bounds=(0, 1)) for samples in draws]
    assert np.mean([r.ci_low <= probability / 3 <= r.ci_high for r in results]) > 0.93


@given(st.sets(st.integers(1, 3999), max_size=6))
def test_moments_merge_in_any_grouping(cuts):
    values = Z + 1e6  # a naive sum of squares would lose the variance
    parts = [Moments.of(part) for part in np.split(values, sorted(cuts), axis=1)]
    total = sum(parts[1:], parts[0])
    np.testing.assert_allclose(total.mean[0], values.mean(axis=1), rtol=1e-14)
    np.testing.assert_allclose(total.scatter[0] / 3999, np.cov(values), atol=1e-9)


@given(st.sets(st.integers(1, 399), max_size=8))
def test_batching_changes_no_bit_of_any_total(cuts):
    def total(edges):
        tally, looks = Tally(), [3, 50, 51, 400]
        for part in np.split(Z, edges, axis=1):
            tally.add(Moments.of(part, block=10))
            tally.peek()
            while looks and tally.samples >= 10 * looks[0]:
                found = tally.look(looks.pop(0))
        return found.count[0], found.mean.tobytes(), found.scatter.tobytes()

    assert total([10 * cut for cut in sorted(cuts)]) == total([])
    assert total([])[0] == 4000


@pytest.mark.parametrize("block", [64, 192, 4000])
def test_strands_sum_every_64th_deviation(block):
    values = Z[:, : 4000 // block * block]
    found = Moments.of(values, block=block).merged().strands[0]
    deviations = values - values.mean(axis=1, keepdims=True)
    expected = [deviations[:, strand::64].sum(axis=1) for strand in range(64)]
    np.testing.assert_allclose(found.T, expected, atol=1e-10)


@pytest.mark.parametrize(
    "arguments", [([1.0],), ([1, np.nan],), ([1, 2], [[1, 2]], []), ([1, 2], [[1]], [0]), (Z,)]
)
def test_bad_samples_are_refused(arguments):
    with pytest.raises(ValueError, match=r"samples|control"):
        estimate(*arguments)


@pytest.mark.parametrize(("shape", "least"), [(0.01, 0.945), (1, 0.94)])
def test_intervals_from_strands_allow_for_their_skew(shape, least):
    # Student's interval covers 92 % with the more skewed of these.
    strands = np.random.default_rng(0).lognormal(0, shape, (20_000, 64))
    means = strands.mean(axis=1)
    errors = [strand_error(row) for row in (strands - means[:, None]) / np.sqrt(64 * 63)]
    covered = np.abs(means - np.exp(shape**2 / 2)) < 1.998 * np.array(errors)
    assert least < covered.mean() < 0.965
