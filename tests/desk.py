"""Dividends, curves and the two further models: jobs, QuantLib's prices, and plain paths."""

import math
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from helpers import job
from oracle import TODAY, kind

GAMMA = {"type": "variance-gamma", "volatility": 0.28, "theta": -0.3, "nu": 0.1}
HESTON = {"type": "heston", "volatility": None, "v0": 0.09, "kappa": 2, "theta": 0.06}
HESTON |= {"xi": 0.8, "rho": -0.7}  # Feller's condition is broken
FELLER = HESTON | {"xi": 0.3}
CASH = [{"time": 73 / 365, "amount": 4}, {"time": 219 / 365, "amount": 4}]
RATES = [[73 / 365, 0.02], [146 / 365, 0.04], [2, 0.07]]
VOLATILITIES = [[73 / 365, 0.45], [146 / 365, 0.36], [2, 0.28]]
DOWN_OUT = {"type": "barrier", "barrier": 90, "direction": "down", "knock": "out"}
COUNT = ql.Actual365Fixed()


def hundred(**changes):
    """A year's vanilla call at 100, with keys changed."""
    contract = {"type": "vanilla", "strike": 100, "maturity": 1} | changes.pop("contract", {})
    return job(contract=contract, market={"spot": 100} | changes.pop("market", {}), **changes)


def _day(years):
    return TODAY + round(365 * years)


def _rates(rate):
    if not isinstance(rate, tuple):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, COUNT))
    days = [TODAY, *(_day(years) for years, _ in rate)]
    factors = [1, *(math.exp(-years * zero) for years, zero in rate)]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(days, factors, COUNT))


def _black_scholes(case, spot, rates, yields):
    volatility = case.model.volatility
    if isinstance(volatility, tuple):
        days, levels = zip(*((_day(years), level) for years, level in volatility), strict=True)
        surface = ql.BlackVarianceCurve(TODAY, days, levels, COUNT)
    else:
        surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, COUNT)
    return ql.BlackScholesMertonProcess(
        spot, yields, rates, ql.BlackVolTermStructureHandle(surface)
    )


def quantlib(case):
    """A vanilla or a continuous barrier, whose times are whole days."""
    ql.Settings.instance().evaluationDate = TODAY
    contract, market, model = case.contract, case.market, case.model
    spot = ql.QuoteHandle(ql.SimpleQuote(market.spot))
    rates, yields = _rates(market.rate), _rates(market.dividend_yield)
    cash = [ql.FixedDividend(each.amount, _day(each.time)) for each in market.dividends or ()]
    american, end = contract.exercise == "american", _day(contract.maturity)
    rights = ql.AmericanExercise(TODAY, end) if american else ql.EuropeanExercise(end)
    if contract.exercise_dates:
        rights = ql.BermudanExercise([*map(_day, contract.exercise_dates)])
    terms = (
        ql.PlainVanillaPayoff(getattr(ql.Option, contract.right.title()), contract.strike),
        rights,
    )
    if has_barrier := contract.type == "barrier":
        barrier = kind(contract.direction, contract.knock), contract.barrier, contract.rebate
        option = ql.BarrierOption(*barrier, *terms)
    else:
        option = ql.VanillaOption(*terms)
    if model.type == "variance-gamma":
        keys = model.volatility, model.nu, model.theta
        engine = ql.VarianceGammaEngine(ql.VarianceGammaProcess(spot, yields, rates, *keys))
    elif model.type == "heston":
        keys = model.v0, model.kappa, model.theta, model.xi, model.rho
        heston = ql.HestonModel(ql.HestonProcess(rates, yields, spot, *keys))
        if has_barrier:
            engine = ql.FdHestonBarrierEngine(heston, 100, 200, 80)
        elif american or cash:
            engine = ql.FdHestonVanillaEngine(heston, cash, 100, 200, 60)
        else:
            engine = ql.AnalyticHestonEngine(heston, 1e-12, 100_000)
    else:
        solver = ql.FdBlackScholesBarrierEngine if has_barrier else ql.FdBlackScholesVanillaEngine
        engine = solver(_black_scholes(case, spot, rates, yields), cash, 1460, 1000)
    option.setPricingEngine(engine)
    return option.NPV()


class Plain(NamedTuple):
    """Paths x steps."""

    opens: np.ndarray  # after any dividend
    closes: np.ndarray

    def averages(self, parts):
        means = (self.opens + self.closes) / 2
        return means.reshape(len(means), -1, parts).mean(axis=2)


def plain(case, steps, count, dividends=None, seed=3):
    """On even steps. `dividends` gives, by the step that they start, the spot that is left."""
    random, model, market = np.random.default_rng(seed), case.model, case.market
    length, spot, rows = case.contract.life / steps, np.full(count, market.spot), []
    variance = np.full(count, getattr(model, "v0", 0.0))
    for step in range(steps):
        opening = (dividends or {}).get(step, np.copy)(spot)
        z = random.standard_normal(count)
        if model.type == "variance-gamma":
            clock = random.gamma(length / model.nu, model.nu, count)
            drift = math.log(1 - model.nu * (model.theta + model.volatility**2 / 2)) / model.nu
            move = drift * length + model.theta * clock + model.volatility * np.sqrt(clock) * z
        elif model.type == "heston":  # by Euler's steps, with full truncation
            now = variance.clip(0) * length
            move = np.sqrt(now) * z - now / 2
            z = model.rho * z + math.sqrt(1 - model.rho**2) * random.standard_normal(count)
            variance += model.kappa * (model.theta * length - now) + model.xi * np.sqrt(now) * z
        else:
            move = model.volatility * math.sqrt(length) * z - model.volatility**2 * length / 2
        spot = opening * np.exp(market.rate * length + move)
        rows.append(np.float32([opening, spot]))
    return Plain(*np.transpose(rows, (1, 2, 0)))
