"""Jobs whose Greeks are known without simulation, for the audit of errors and its quick form."""

import numpy as np
from daily import DAY, daily
from helpers import ROOT, job
from scipy.signal import fftconvolve
from scipy.special import ndtr

import mc
from mc.analysis.greeks import NAMES

CONTINUOUS = {"monitoring": "continuous"}
BARRIER = {"type": "barrier", "strike": 100, "maturity": 1, "knock": "out"}
DOWN_OUT = BARRIER | {"barrier": 95, "direction": "down"}
UP_OUT = BARRIER | {"barrier": 120, "direction": "up"}
PUT = {"type": "vanilla", "right": "put", "strike": 100, "maturity": 1, "exercise": "american"}


def hundred(contract, spot, **market):
    return job(contract=contract, market={"spot": spot} | market, model={"volatility": 0.25})


def on_dates(count):
    return {"monitoring": "discrete", "monitoring_dates": count}


CASES = {
    "vanilla": job(contract={"type": "vanilla"}),
    "vanilla, far out": job(contract={"type": "vanilla"}, market={"spot": 750}),
    "continuous call": job(contract=CONTINUOUS),
    "continuous call, beside the barrier": job(contract=CONTINUOUS, market={"spot": 1085}),
    "a hair inside the barrier": hundred(UP_OUT | {"maturity": 0.25}, 119.99),
    "12 dates, up and out": hundred(UP_OUT | on_dates(12), 118),
    "12 dates, down and out": hundred(DOWN_OUT | on_dates(12), 97),
    "4 dates, down and out": hundred(DOWN_OUT | on_dates(4), 100),
    "barrier in a window": mc.load(ROOT / "configs" / "barrier-window.toml"),
    "KODI": mc.load(ROOT / "configs" / "kodi.toml"),
    "Bermudan put": hundred(PUT | {"exercise_dates": 4}, 85, rate=0.08),
    "American put": hundred(PUT, 90),
    "American put, beside its boundary": hundred(PUT, 78),
    "hurdle": daily("hurdle", 20, contract={"levels": [112], "window_days": 1, "fixing": "close"}),
    "repurchase, live": daily(
        "repurchase", 10, contract={"earliest_day": 6, "past_fixings": [103, 102]}
    ),
}


def by_convolution(contract, spot, volatility, rate, later=0.0):
    """A knock-out on dates, or a Bermudan, `later` years on. It shares no code with the product."""
    count = contract.monitoring_dates or contract.exercise_dates
    anchor = getattr(contract, "barrier", contract.strike)
    width, length = 2e-4, contract.maturity / count
    x = np.log(anchor) + width * (np.arange(-12_000, 12_000) + 0.5)  # the barrier parts two cells
    payoff = np.maximum((np.exp(x) - contract.strike) * (1 if contract.right == "call" else -1), 0)

    def on_the_date(values):
        if contract.exercise_dates:
            return np.maximum(values, payoff)
        return values * ((x < np.log(anchor)) == (contract.direction == "up"))

    def chances(moves, years):
        mean, deviation = (rate - volatility**2 / 2) * years, volatility * years**0.5
        edges = ndtr((moves + np.array([[-width / 2], [width / 2]]) - mean) / deviation)
        return np.exp(-rate * years) * (edges[1] - edges[0])

    values, step = on_the_date(payoff), chances(width * np.arange(6000, -6001, -1), length)
    for _ in range(count - 1):
        values = on_the_date(fftconvolve(values, step, "same"))
    return values @ chances(x - np.log(spot), length - later)


def first_close_above(level, spot, volatility, rate, days):
    """The value of a share that is delivered then, also by convolution."""
    width, deviation = 2e-4, volatility * DAY**0.5
    x = np.log(level) + width * (np.arange(-8000, 8000) + 0.5)

    def chances(moves):  # under the share's own measure
        edges = moves + np.array([[-width / 2], [width / 2]]) - rate * DAY - deviation**2 / 2
        return np.diff(ndtr(edges / deviation), axis=0)[0]

    odds, step = 1.0 * (x > np.log(level)), chances(width * np.arange(2000, -2001, -1))
    for _ in range(days - 1):
        odds = np.where(x > np.log(level), 1, fftconvolve(odds, step, "same"))
    return spot * odds @ chances(x - np.log(spot))


def daily_price(case, spot, volatility, rate, days_later=0):
    """A day that passes fixes at the spot."""
    contract, days = case.contract, round(case.contract.maturity / DAY) - days_later
    if contract.type == "hurdle":
        return first_close_above(contract.levels[0], spot, volatility, rate, days)
    terms = {"maturity": days * DAY, "past_fixings": [*contract.past_fixings, *[spot] * days_later]}
    market = {"spot": spot, "rate": rate}
    moved = case.replace(contract=terms, market=market, model={"volatility": volatility})
    return mc.reference_price(moved).price


def true_greeks(case):
    """By narrow bumps of a price that no simulation enters."""
    contract, spot, rate = case.contract, case.market.spot, case.market.rate
    daily = isinstance(contract, mc.DailyContract)
    counted = contract.monitoring_dates or getattr(contract, "exercise_dates", None)

    def price(s=0.0, v=0.0, t=0.0, r=0.0):
        volatility = case.model.volatility + v
        if daily:
            return daily_price(case, spot + s, volatility, rate + r)
        if counted:
            return by_convolution(contract, spot + s, volatility, rate + r, t)
        moved = case.replace(
            market={"spot": spot + s, "rate": rate + r}, model={"volatility": volatility}
        )
        return mc.reference_price(moved.model_copy(update={"contract": contract.aged(t)})).price

    # A PDE's price, or an induction's, is less smooth than a formula's.
    on_a_mesh = contract.type == "repurchase" or (contract.exercise == "american" and not counted)
    step = 1e-2 if on_a_mesh else 1e-3
    move = min([step * spot, *(abs(level - spot) / 2 for level in contract.barriers)])
    up, down = price(s=move), price(s=-move)
    theta = (price(t=step / 2) - price(t=-step / 2)) / step
    if daily:
        theta = (daily_price(case, spot, case.model.volatility, rate, 1) - price()) / DAY
    return {
        "delta": (up - down) / (2 * move),
        "gamma": (up - 2 * price() + down) / move**2,
        "vega": (price(v=step / 2) - price(v=-step / 2)) / step,
        "theta": theta,
        "rho": (price(r=step / 4) - price(r=-step / 4)) / (step / 2),
    }


def greek_coverage(name, seeds, paths):
    """For each Greek, the share within 1.96 errors, and that width over the one that would do."""
    case, keys = CASES[name], {"threads": 1, "backend": "cpu", "paths": paths}
    truth = true_greeks(case)
    runs = [mc.greeks(case.replace(simulation=keys | {"seed": seed})) for seed in range(seeds)]
    found = {}
    for greek in NAMES:
        misses = np.abs([getattr(run, greek).value - truth[greek] for run in runs])
        widths = 1.96 * np.array([getattr(run, greek).std_error for run in runs])
        found[greek] = np.mean(misses <= widths), widths.mean() / np.quantile(misses, 0.95)
    return found
