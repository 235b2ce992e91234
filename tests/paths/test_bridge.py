import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import paths


def test_survival_gives_the_reflection_principle_on_a_coarse_grid():
    grid = paths.even_grid(2, steps=2, dates=[0.3, 1.0 + 1e-12])
    assert grid.times == pytest.approx([0, 0.3, 1, 2])
    prices = paths.gbm_paths(grid, 400_000, spot=100, volatility=0.4, rate=0.1)
    for direction, sign, barrier in (("up", 1, 130), ("down", -1, 80)):
        alive = paths.survival(grid, prices, barrier=barrier, direction=direction, volatility=0.4)
        b, drift, deviation = (
            sign * np.log(barrier / 100),
            sign * 0.02 * grid.times[1:],
            0.4 * np.sqrt(grid.times[1:]),
        )
        image = np.exp(2 * sign * 0.02 * b / 0.16) * norm.cdf((-b - drift) / deviation)
        error = alive.mean(axis=0) - (norm.cdf((b - drift) / deviation) - image)
        assert (np.abs(error) < 4 * alive.std(axis=0) / np.sqrt(len(alive))).all()


@pytest.mark.parametrize(("start", "end"), [(0.1, 0.3), (0.3, -0.05), (0.02, -0.5), (0.5, 0.4)])
@pytest.mark.parametrize("interest", [0.8, -0.5])
def test_the_hit_discount_is_exact_on_average(start, end, interest):
    def density(t):  # of the first touch, then of going on to the end
        return (
            start
            / t
            * norm.pdf(start, 0, (0.09 * t) ** 0.5)
            * norm.pdf(end, 0, (0.09 * (1 - t)) ** 0.5)
        )

    def ours(z):
        return 2 * norm.pdf(z) * paths.hit_discount(*np.array([start, end, 0.09, interest, z]))

    exact = quad(lambda t: np.exp(-interest * t) * density(t), 0, 1)[0] / quad(density, 0, 1)[0]
    assert quad(ours, 0, 10)[0] == pytest.approx(exact, rel=1e-6)


def test_a_step_without_variance_is_a_straight_line():
    start, end, zero = np.array([[0.1, 0.1, 0.0, -0.1], [0.2, -0.3, 0.0, 0.2], [0, 0, 0, 0]])
    assert list(paths.crossing(start, end, zero)) == [0, 1, 1, 1]
    assert paths.hit_discount(start, end, zero, 1.0, 1.0)[1:] == pytest.approx(
        [np.exp(-0.25), 1, 1]
    )
