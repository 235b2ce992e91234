import math
from datetime import date, datetime

import numpy as np
import pytest
from helpers import ROOT, assert_close, bits, dated, job, sampler_of, short

import mc
import paths
from estimators import estimate
from mc.backends.cpu import outcomes
from paths.control_process import ControlProcess
from paths.innovations import Innovations
from paths.mfbm import Memory, Mfbm, Noise

TABLE = ROOT / "configs" / "mfbm-table-1.toml"
CONTINUOUS = {"monitoring": "continuous"}
WINDOW = {"type": "barrier", "direction": "up", "knock": "in", "barrier": 1050, "rebate": 3}
NOTE = {"type": "kodi", "right": None, "strike": None, "maturity": None, "dates": [0.1, 0.27, 0.5]}
NOTE |= {"upper": 1100, "lower": 850, "rebate": 1200, "principal": 1000}


def mfbm(hurst=0.7, **keys):
    return {"type": "mfbm", "hurst": hurst} | keys


@pytest.mark.parametrize(
    ("row", "printed", "slack"),
    [
        (0, 30.7251, 0.011),
        (1, 30.8103, 0.004),
        (2, 30.8352, 2e-4),
        (3, 30.8433, 2e-4),
        (4, 30.8463, 2e-4),
        (5, 30.8475, 2e-4),
        (6, 30.8480, 2e-4),
    ],
)
def test_table_1(row, printed, slack):
    steps = {"price_step": 10 / 2**row, "time_step": 1e-3 / 2**row}
    answer = mc.reference_price(mc.load(TABLE).replace(reference=steps))
    assert answer.price == pytest.approx(printed, abs=slack)


@pytest.mark.parametrize(("paid", "value"), [("expiry", 30.8483), ("hit", 30.9122)])
def test_the_default_mesh_gives_the_limit_of_table_1(paid, value):
    case = job(
        contract=CONTINUOUS | {"rebate_paid": paid}, model=mfbm(volatility=0.1, dynamics="markov")
    )
    answer = mc.reference_price(case)
    assert (answer.price, answer.approximation) == (pytest.approx(value, abs=5e-4), None)


@pytest.mark.parametrize(
    ("contract", "model", "tolerance"),
    [
        (CONTINUOUS | {"right": "put"}, mfbm(volatility=0.1), 0.01),
        (CONTINUOUS | {"right": "put"}, mfbm(0.1, alpha=0, volatility=0.1), 0.04),
        (WINDOW | {"window": [0.05, 0.15]}, mfbm(0.9, alpha=0.2, beta=3), 0.04),
        (NOTE, mfbm(0.3, volatility=0.15), 0.04),
    ],
)
def test_markov_simulation_agrees_with_the_pde(contract, model, tolerance):
    case = job(
        contract=contract,
        market={"rate": 0.12, "dividend_yield": 0.02},
        model=model | {"dynamics": "markov"},
        simulation={"tolerance": tolerance},
    )
    result = mc.price(case)
    assert result.grid_bias <= tolerance / 4
    assert_close(result, result.reference.price, band=2.1 * tolerance)


@pytest.mark.parametrize("dynamics", ["pathwise", "markov"])
@pytest.mark.parametrize("model", [mfbm(0.5, alpha=0.6, beta=0.8), mfbm(0.9, beta=0)])
def test_without_a_fractional_part_it_is_gbm(model, dynamics):
    run = {"paths": 10_000}
    ours = mc.price(short(3, model=model | {"dynamics": dynamics}, simulation=run))
    assert ours.price == pytest.approx(mc.price(short(3, simulation=run)).price, rel=1e-9)


def plain(case, grid, parts, count):
    """An Indonesian call by Cholesky's method, from `parts` prices in each step of the grid."""
    model, market, random = case.model, case.market, np.random.default_rng(2020)
    middles = np.arange(grid.steps * parts) / parts + 0.5 / parts
    clock, times = (np.interp(middles, range(grid.steps + 1), x) for x in (grid.clock, grid.times))
    power, early = 2 * model.hurst, np.minimum.outer(clock, clock)
    fractional = (clock[:, None] ** power + clock**power - abs(clock[:, None] - clock) ** power) / 2
    fractional = early**power if model.dynamics == "markov" else fractional
    covariance = model.volatility**2 * (model.alpha**2 * early + model.beta**2 * fractional)
    root = np.linalg.cholesky(covariance + 1e-14 * np.eye(len(clock))).astype(np.float32)
    trend, values = market.rate * times - covariance.diagonal() / 2, []
    for _ in range(count // 20_000):
        noise = random.standard_normal((10_000, len(clock)), np.float32) @ root.T
        spot = market.spot * np.exp(np.r_[noise, -noise] + trend.astype(np.float32))
        means = spot.reshape(len(spot), -1, parts).mean(axis=2)
        wma = ((means + np.roll(means, 1, axis=1)) / 2)[:, grid.publishes]
        hit = wma >= 1100
        paid = 100 * np.exp(-market.rate * grid.times[1:][grid.publishes][hit.argmax(axis=1)])
        last = np.maximum(wma[:, -1] - 1000, 0) * math.exp(-market.rate * grid.settlement)
        values.append(np.where(hit.any(axis=1), paid, last).reshape(2, -1).mean(axis=0))
    values = np.concatenate(values)
    return values.mean(), values.std() / math.sqrt(len(values))


@pytest.mark.parametrize(
    ("clock", "model", "band"),
    [
        ("stylised", mfbm(0.3, volatility=0.15), 0.08),
        ("stylised", mfbm(0.3, volatility=0.15, dynamics="markov"), 0.08),
        ("stylised", mfbm(0.9, alpha=0.3, beta=12), 0.08),
        ("dated", mfbm(0.7, alpha=0, beta=4, overnight_share=0.3), 0.08),
    ],
)
def test_the_wma_contract_agrees_with_a_plain_simulation(clock, model, band):
    keys = {"market": {"spot": 1085}, "model": model, "simulation": {"paths": 300_000}}
    if clock == "stylised":
        case, grid = short(1, **keys), paths.stylised_grid(1 / 252)
    else:  # Thursday's quarter-hours, a night, and Friday's longer ones
        start, expiry = datetime(2006, 4, 27, 15, 0), date(2006, 4, 28)
        case, grid = dated(start, expiry, **keys), paths.dated_grid(start, expiry, (), 0.3)
    assert_close(mc.price(case), *plain(case, grid, 16, 500_000), band=2 * band)


def test_the_pathwise_barrier_price_is_not_the_pdes():
    """29.98 +- 0.006 comes from an independent simulation on a fine grid."""
    result = mc.price(
        job(contract=CONTINUOUS, model=mfbm(volatility=0.1), simulation={"tolerance": 0.02})
    )
    assert_close(result, 29.98, 0.006, band=0.06)
    assert result.reference.approximation == "Markov approximation"
    assert result.grid_bias <= 0.005
    assert not result.notes


@pytest.mark.parametrize(
    ("changes", "band"),
    [
        ({"contract": {"monitoring": "discrete", "monitoring_dates": 10}}, 0.12),
        ({"contract": WINDOW | {"window": [0.05, 0.15]}, "schedule": {"steps": 10}}, 0.3),
        ({"contract": NOTE, "schedule": {"steps": 50}}, 0.6),
        ({"contract": {"maturity": 0.25}, "schedule": {"days": 1}}, 0.12),
        ({"contract": {"type": "vanilla", "monitoring": "wma"}, "schedule": {"days": 1}}, 0.3),
    ],
)
def test_controls_add_no_bias(changes, band):
    """On the same paths. Stopping the closed form on the path itself would be off by about 4."""
    case = job(
        model=mfbm(0.8),
        simulation={"paths": 8_000_000 // changes.get("schedule", {}).get("steps", 10)},
        **changes,
    )
    controlled, bare = (
        mc.price(case),
        mc.price(case.replace(simulation={"control_variates": False})),
    )
    assert controlled.std_error < bare.std_error / 1.4
    assert_close(bare, controlled.price, band=2 * band)


@pytest.mark.parametrize(("alpha", "hurst", "steps"), [(1, 0.7, 5), (0, 0.9, 70), (0.3, 0.2, 131)])
def test_the_twin_is_exactly_brownian(alpha, hurst, steps):
    clock = np.r_[0, np.resize([1, 2, 0, 3], steps)].cumsum() / 1000
    memory = Memory.on(Mfbm(alpha, 1.0, hurst), clock)
    apart = np.abs(memory.cell * (memory.nodes[:, None] - memory.nodes)) ** (2 * hurst)
    sizes, axes = np.linalg.eigh(-np.diff(np.diff(apart), axis=0) / 2)
    own = np.eye(steps, 2 * steps)
    path = np.c_[alpha * np.diag(np.diff(clock) ** 0.5), axes * np.sqrt(sizes.clip(0))]
    normals = ControlProcess.of(memory).normals(Noise(path, None), Noise(own, None))[0][
        np.diff(clock) > 0
    ]
    np.testing.assert_allclose(normals @ normals.T, np.eye(len(normals)), atol=1e-8)


@pytest.mark.parametrize(("alpha", "hurst"), [(1, 0.7), (0, 0.9), (0.3, 0.2)])
def test_innovations_are_standard_normals_that_the_past_does_not_foretell(alpha, hurst):
    """Each column of these paths is the response to one of the independent normals."""
    clock = np.r_[0, np.resize([1, 2, 0, 3], 150)].cumsum() / 1000
    memory, moving = Memory.on(Mfbm(alpha, 1.0, hurst), clock), np.diff(clock) > 0
    apart = np.abs(memory.cell * (memory.nodes[:, None] - memory.nodes)) ** (2 * hurst)
    sizes, axes = np.linalg.eigh(-np.diff(np.diff(apart), axis=0) / 2)
    ends = np.c_[alpha * np.diag(np.diff(clock) ** 0.5), axes * np.sqrt(sizes.clip(0))]
    *_, new = Innovations.of(memory, "float64").normals(Noise(ends, None), Noise(None, None))
    np.testing.assert_allclose(new @ new.T, np.diag(1.0 * moving), atol=1e-8)
    np.testing.assert_allclose(np.tril(new @ ends.T, -1), 0, atol=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"model": mfbm(0.2), "market": {"spot": 950}},
        {"model": mfbm(0.8, alpha=0, volatility=1), "volume": {"dispersion": 1}},
        {"contract": {"monitoring": "continuous"}, "schedule": {"steps": 40}},
        {"market": {"spot": 1060, "dividends": [{"time": 0.004, "amount": 15}]}},
    ],
)
def test_the_hedge_on_the_innovations_is_fair(changes):
    sampler = sampler_of(
        short(3, **{"model": mfbm(), "market": {"spot": 1060}} | changes), "single"
    )
    assert isinstance(sampler.noise.control, Innovations)
    gains = np.array(
        sampler.variables(sampler.outcomes(range(2**16), "cpu", outcomes)).controls[-3:]
    )
    pairs = gains.reshape(3, 2, -1).mean(axis=1)
    assert (np.abs(pairs.mean(axis=1)) < 4 * pairs.std(axis=1) / 2**8).all()


def test_that_hedge_cuts_the_variance_of_the_example():
    """The control process cuts it 33 times."""
    found = mc.price(mc.load(ROOT / "configs" / "mfbm-wma.toml", ["paths=8192"]))
    assert found.variance_reduction > 400


@pytest.mark.parametrize("dynamics", ["pathwise", "markov"])
def test_the_kernel_walks_the_paths_of_the_library(dynamics):
    model, grid = mfbm(0.6, dynamics=dynamics), paths.stylised_grid(9 / 252)
    case = short(9, market={"spot": 1070}, model=model, simulation={"leaps": False})
    sampler = sampler_of(case, "double")
    state = sampler.state(sampler.outcomes(range(1024, 1324), "cpu", outcomes))
    keys = {"rate": 0.05, "first": 1024, "antithetic": True, "dynamics": dynamics}
    prices = paths.mfbm_paths(grid, 600, spot=1070, volatility=0.3, hurst=0.6, **keys)
    wma = paths.published_wma(grid, prices)
    last = np.where((wma >= 1100).any(axis=1), (wma >= 1100).argmax(axis=1), -1)
    assert 100 < (state.ended > 0).sum() < 500
    np.testing.assert_allclose(state.level, wma[np.arange(600), last], rtol=1e-10)


def test_a_stored_payoff_sees_the_memory():
    def product(block):
        return np.log(block.spot[:, 1] / 1000) * np.log(block.spot[:, 2] / block.spot[:, 1])

    contract = mc.Payoff(function=product, maturity=2, monitoring="continuous")
    case = job(market={"rate": 0}, model=mfbm(0.8, volatility=0.1), simulation={"paths": 100_000})
    case = mc.Job(**dict(case) | {"contract": contract, "schedule": {"steps": 2}})
    assert_close(mc.price(case), 0.01 * (2**0.6 - 1) + 0.01 * 0.005 * 2**1.6, band=5e-4)


@pytest.mark.parametrize("dynamics", ["pathwise", "markov"])
def test_a_steps_average_is_the_forward(dynamics):
    grid = paths.even_grid(0.5, 2)
    keys = {"hurst": 0.2, "alpha": 0.3, "dynamics": dynamics, "antithetic": True}
    prices = paths.mfbm_paths(grid, 400_000, spot=1, volatility=0.15, **keys)
    for average in prices.average.T:
        answer = estimate(average, antithetic=True)
        assert abs(answer.mean - 1) < 4 * answer.std_error < 1.2e-4


def test_threads_change_no_bit():
    case = dated("2006-04-27T10:07:00", "2006-05-02", model=mfbm(), simulation={"paths": 9_001})
    one, many = (mc.price(case.replace(simulation={"threads": n})) for n in (1, 3))
    assert bits(one) == bits(many)


@pytest.mark.parametrize("model", [mfbm(0.3), mfbm(0.7, alpha=0)])
def test_the_result_says_when_the_bridge_is_in_doubt(model):
    result = mc.price(job(contract=CONTINUOUS, model=model, simulation={"paths": 2000}))
    assert (
        f"{result.steps:,} steps may bias the price by about {result.grid_bias:.2g}"
        in result.notes[0]
    )
    assert result.grid_bias > 0


def test_a_tighter_tolerance_gets_a_finer_grid_and_a_coarse_one_a_note():
    case = job(contract=CONTINUOUS, model=mfbm(), simulation={"max_seconds": 1e-6})
    loose, tight = (mc.price(case.replace(simulation={"tolerance": t})) for t in (0.5, 0.02))
    assert loose.steps < tight.steps
    coarse = case.replace(schedule={"steps": 2}, simulation={"paths": 200_000, "max_seconds": 60})
    assert "raise schedule.steps" in mc.price(coarse).notes[0]


@pytest.mark.parametrize(
    "changes",
    [
        {"contract": {"maturity": 0}},
        {"model": mfbm(volatility=0, alpha=0, beta=0)},
        {"model": mfbm(1 - 1e-12, alpha=0), "contract": CONTINUOUS},
        {"model": mfbm(1e-12, dynamics="markov"), "contract": CONTINUOUS},
        {"model": mfbm(1e-12), "contract": CONTINUOUS},
        {"market": {"spot": 1200}, "contract": CONTINUOUS},
        {"model": mfbm(volatility=1e-9), "contract": CONTINUOUS},
    ],
)
def test_the_edges_of_the_model(changes):
    result = mc.price(job(**{"model": mfbm(), "simulation": {"paths": 1000}} | changes))
    assert 0 <= result.ci_low <= result.price <= result.ci_high <= 100
    assert 0 <= result.reference.price <= 100.0001


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": mfbm(0)}, "model.hurst = 0: must be above 0"),
        ({"model": mfbm(1)}, "model.hurst = 1: must be below 1"),
        ({"model": {"type": "mfbm"}}, "model.hurst is missing"),
        ({"model": mfbm(alpha=0, beta=0)}, "model.alpha and model.beta are both 0"),
        ({"model": mfbm(beta=100)}, "model.alpha and model.beta make"),
        ({"model": mfbm(dynamics="ito")}, "model.dynamics"),
        ({"model": {"hurst": 0.7}}, 'model.hurst belongs to model.type = "mfbm"'),
        ({"model": {"type": "fbm"}}, "did you mean mfbm"),
        ({"model": mfbm(), "schedule": {"days": 9000}}, "at most 50,000 steps"),
    ],
)
def test_bad_models_are_named(changes, message):
    with pytest.raises(mc.JobError, match=message):
        mc.price(job(**changes))


def test_a_history_gives_the_same_variance_over_a_day():
    case = mc.load(ROOT / "configs" / "indonesian-history.toml")
    plain, mixed = (mc.reference_price(c).job.model for c in (case, case.replace(model=mfbm())))
    daily = mixed.volatility**2 * (1 / 252 + 252**-1.4)
    assert daily == pytest.approx(plain.volatility**2 / 252, rel=1e-5)
