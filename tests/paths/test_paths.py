from datetime import UTC, date, datetime

import numpy as np
import pytest

import paths
from paths.hours import clock


def publication_times(grid):
    return [clock(slot + 15) for slot in grid.slot[grid.publishes]]


def test_the_2004_week():
    week = paths.stylised_grid(0.02)
    times = publication_times(week)
    assert (week.days, week.steps, len(times)) == (5, 96, 4 * 17 + 15)
    assert [times[i] for i in (0, 8, 9, 16)] == ["10:00", "12:00", "14:15", "16:00"]
    assert [times[i] for i in (-15, -9, -8, -1)] == ["10:00", "11:30", "14:15", "16:00"]
    assert paths.stylised_grid(0.25, 65).steps == 1248
    assert paths.stylised_grid(0.25).days == 63
    assert paths.stylised_grid(1e-6).days == 1


def test_dated_clocks():
    # Thursday's close to Tuesday, with Monday a holiday and payment on Wednesday.
    grid = paths.dated_grid(datetime(2026, 3, 5, 16), date(2026, 3, 10), [date(2026, 3, 9)], 0.25)
    assert (grid.times[-1], grid.settlement) == pytest.approx((5 / 365, 6 / 365))
    shares = np.diff(grid.clock) * 252
    friday = [0.25, *[0.75 / 16] * 8, 0, *[0.75 / 16] * 8]
    assert shares == pytest.approx([*friday, 0.25, *[0.75 / 20] * 10, 0, *[0.75 / 20] * 10])
    assert (np.diff(grid.times)[[0, 1, 9]] * 365 * 24) == pytest.approx([17.5, 0.25, 2.5])
    assert grid.days == 2


def test_a_start_with_a_zone_inside_a_quarter_hour():
    grid = paths.dated_grid(datetime(2026, 3, 5, 8, 35, tzinfo=UTC), date(2026, 3, 5))
    assert publication_times(grid) == ["15:45", "16:00"]
    assert np.diff(grid.clock) * 252 * 20 == pytest.approx([2 / 3, 1])


def test_gbm_ends_and_averages_have_the_exact_moments():
    grid, sigma, growth, n = paths.stylised_grid(0.4, days=1), 0.8, 0.3, 400_000
    prices = paths.gbm_paths(grid, n, spot=2, volatility=sigma, rate=0.4, dividend_yield=0.1)
    end, average, dt = prices.spot[:, -1], prices.average[:, 0] / 2, 0.02
    second = growth + sigma**2
    square = (
        2
        / (second * dt**2)
        * (np.expm1((growth + second) * dt) / (growth + second) - np.expm1(growth * dt) / growth)
    )
    mean = np.expm1(growth * dt) / (growth * dt)
    for samples, exact in [
        (end, 2 * np.exp(growth * 0.4)),
        ((np.log(end) - np.log(end).mean()) ** 2, sigma**2 * 0.4),
        (average, mean),
        ((average - mean) ** 2, square - mean**2),
    ]:
        assert abs(samples.mean() - exact) < 4 * samples.std() / np.sqrt(n)


def test_volume_is_a_stationary_ar1_that_rests_overnight():
    grid = paths.dated_grid(datetime(2026, 3, 4, 15, 30), date(2026, 3, 5))
    volumes = paths.volume_paths(
        grid, 100_000, profile={"9:30": 3}, dispersion=0.8, persistence=0.6
    )
    assert not volumes[:, 2].any()
    logs = np.log(volumes[:, [0, 1, 3, 4]] / [1, 1, 3, 1])
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    np.testing.assert_allclose(logs.T @ logs / len(logs), 0.64 * 0.6**lags, atol=0.012)


def test_published_wma_by_hand():
    grid = paths.stylised_grid(0.02)
    prices = paths.gbm_paths(grid, 3, spot=1000, volatility=0.3)
    volumes = paths.volume_paths(grid, 3, dispersion=1.0, profile={"10:30": 0, "10:45": 0})
    wma = paths.published_wma(grid, prices, volumes)

    def by_hand(*steps):
        return np.average(prices.average[:, steps], weights=volumes[:, steps], axis=1)

    assert wma.shape == (3, 83)
    assert wma[:, 0] == pytest.approx(by_hand(0, 1))
    assert wma[:, 3] == pytest.approx(by_hand(3))
    assert np.array_equal(wma[:, 4], wma[:, 3])  # no trades from 10:30 to 11:00
    assert wma[:, 9] == pytest.approx(by_hand(11, 12))  # Monday 14:15
    assert wma[:, -8] == pytest.approx(by_hand(88))  # Friday 14:15 stops at the break
    flat = paths.published_wma(grid, prices)
    assert flat[:, -1] == pytest.approx(prices.average[:, -2:].mean(axis=1))


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda grid: paths.gbm_paths(grid, 3, spot=1, volatility=0.1, antithetic=True), "even"),
        (lambda grid: paths.gbm_paths(grid, 2, spot=1, volatility=-1), "volatility"),
        (lambda grid: paths.gbm_paths(grid, 2, spot=1, volatility=0.1, seed=-1), "seed"),
        (lambda grid: paths.volume_paths(grid, 2, profile={"12:30": 1}), "12:30"),
        (lambda grid: paths.stylised_grid(1e9), "10,000"),
    ],
)
def test_bad_arguments_are_named(call, word):
    with pytest.raises(ValueError, match=word):
        call(paths.stylised_grid(0.004))


def test_the_compiled_normal_law_is_scipys():
    from scipy.special import log_ndtr

    from paths.normal import Term, total

    x = np.r_[np.linspace(-40, 40, 5001), -1e200, 1e200]
    t = np.linspace(0.5, 2, len(x))
    for term in Term(), Term(-2.0, 0.0, 20.0, 0.7, 0.3, -1.0):
        z = (term.slope * x + term.offset + term.drift * t) / np.sqrt(t)
        with np.errstate(over="ignore"):
            expected = term.weight * np.exp(term.growth * t + log_ndtr(z))
        np.testing.assert_allclose(total([term], x, t), expected, rtol=1e-12, atol=1e-21)
