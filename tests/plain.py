"""A slow, plain simulation of the Indonesian option. It shares no code with the product."""

from datetime import datetime, timedelta

import numpy as np
from scipy.stats import norm

QUARTER = timedelta(minutes=15)
YEAR = timedelta(days=365)


def quarter_hours(day):
    """Each one's start, whether its session began earlier, and whether it ends in a publication."""
    morning, afternoon = ("11:30", "14:00") if day.weekday() == 4 else ("12:00", "13:30")
    for times in (("09:30", morning, "10:00"), (afternoon, "16:00", "14:15")):
        begin, end, first = (datetime.fromisoformat(f"{day}T{time}") for time in times)
        for n in range((end - begin) // QUARTER):
            yield begin + n * QUARTER, n > 0, begin + (n + 1) * QUARTER >= first


def simulate(job, days, paid_on=None, paths=120_000, substeps=8):
    """The price and its standard error. `days` are the trading days; `paid_on` the one after."""
    contract, market, volume = job.contract, job.market, job.volume
    random = np.random.default_rng(2004)
    sign = 1 if contract.right == "call" else -1
    barrier = contract.barrier or contract.strike * (1 + sign / 10)
    overnight, rho = job.model.overnight_share or 0, volume.persistence or 0
    count = sum(len(list(quarter_hours(day))) for day in days)
    spot, value = np.full(paths, market.spot), np.full(paths, np.nan)
    z, now, variance, window = random.normal(size=paths), 0.0, 0.0, []

    def move(years, clock):
        nonlocal spot, now, variance
        v = job.model.volatility**2 * clock
        growth = (market.rate - market.dividend_yield) * years
        spot = spot * np.exp(growth - v / 2 + np.sqrt(v) * random.normal(size=paths))
        now, variance = now + years, variance + v

    expiry = contract.maturity
    if paid_on:
        expiry = (datetime.fromisoformat(f"{paid_on}T16:00") - market.time) / YEAR
    for day in days:
        quarters = list(quarter_hours(day))
        for start, joined, publishes in quarters:
            years = clock = expiry / count
            if paid_on:
                if start < market.time:
                    continue
                years, clock = QUARTER / YEAR, (1 - overnight) / 252 / len(quarters)
                if not joined and start > market.time:
                    move((start - market.time) / YEAR - now, overnight / 252 * (start.hour < 10))
            average = 0
            for _ in range(substeps):
                before = spot
                move(years / substeps, clock / substeps)
                average = average + (before + spot) / 2 / substeps
            z = rho * z + np.sqrt(1 - rho**2) * random.normal(size=paths)
            weight = (volume.profile or {}).get(f"{start:%H:%M}", 1)
            window = [*window[-1:]] if joined else []
            window.append((average, weight * np.exp((volume.dispersion or 0) * z)))
            shares = sum(q for _, q in window)
            if not publishes or (contract.monitoring == "wma" and not shares.any()):
                continue
            level = sum(p * q for p, q in window) / shares if contract.monitoring == "wma" else spot
            paid = now if contract.rebate_paid == "hit" else expiry
            hit = np.isnan(value) & (sign * (level - barrier) >= 0)
            value[hit] = abs(barrier - contract.strike) * np.exp(-market.rate * paid)
    vanilla = np.maximum(sign * (level - contract.strike), 0) * np.exp(-market.rate * expiry)
    value = np.where(np.isnan(value), vanilla, value)

    # A spread of Black-Scholes options on the last spot narrows the band.
    forward = market.spot * np.exp((market.rate - market.dividend_yield) * now)

    def centred(strike):
        d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
        mean = forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - np.sqrt(variance)))
        return np.maximum(sign * (spot - strike), 0) - sign * mean

    control = centred(contract.strike) - centred(barrier)
    value -= np.cov(value, control)[0, 1] / control.var() * control
    return value.mean(), value.std() / np.sqrt(paths)


def follow(job, days, boundary, paths=200_000, substeps=8):
    """An American call on the WMA, to a holder who follows a `Result.boundary`.

    Flat volume and the stylised clock only. Returns the price and its standard error.
    """
    contract, market, sigma = job.contract, job.market, job.model.volatility
    quarters = [quarter for day in days for quarter in quarter_hours(day)]
    random, dt = np.random.default_rng(2004), contract.maturity / len(quarters) / substeps
    spot, now, wma, window = np.full(paths, market.spot), 0.0, None, []
    value, stock = np.full((2, paths), np.nan)
    for number, (_, joined, publishes) in enumerate(quarters, 1):
        average = 0
        for _ in range(substeps):
            shock = sigma * np.sqrt(dt) * random.normal(size=paths)
            before, spot = spot, spot * np.exp((market.rate - sigma**2 / 2) * dt + shock)
            average, now = average + (before + spot) / 2 / substeps, now + dt
        window = [*window[-1:], average] if joined else [average]
        if not publishes:
            wma = None
            continue
        stale, wma = np.zeros(paths) if wma is None else wma, np.mean(window, axis=0)
        closes = number == len(quarters) or not quarters[number][1]
        offered, hit = np.maximum(stale, wma * closes), wma >= 1.1 * contract.strike
        levels = boundary.levels[np.abs(boundary.times - now).argmin()]
        wanted = offered > np.interp(spot, boundary.spots, np.nan_to_num(levels, nan=1e9))
        ends = np.isnan(value) & (hit | wanted | (number == len(quarters)))
        amount = np.where(hit, 1.1 * contract.strike, offered) - contract.strike
        value[ends] = np.exp(-market.rate * now) * np.maximum(amount[ends], 0)
        stock[ends] = np.exp(-market.rate * now) * spot[ends] - market.spot
    value -= np.cov(value, stock)[0, 1] / stock.var() * stock
    return value.mean(), value.std() / np.sqrt(paths)
