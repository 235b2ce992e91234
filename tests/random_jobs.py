"""Seeded random jobs that have an exact price."""

from datetime import date, datetime, timedelta

import numpy as np
from helpers import job


def random_job(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    days, volatility = int(random.integers(1, 7)), pick(0.05, 0.3, 0.3, 0.9)
    move, dated = 1000 * volatility * (days / 252) ** 0.5, random.random() < 0.5
    hours = pick("jsx-2004", "jsx-2004", "XNYS", "24x7")
    sign, kind = pick(1, -1), pick("indonesian", "barrier", "barrier", "vanilla")
    contract = {"type": kind, "right": "call" if sign > 0 else "put", "maturity": days / 252}
    contract |= {"strike": 1000 + move * random.uniform(-0.8, 0.5) * sign}
    contract |= {"monitoring": pick("wma", "wma", "wma", "spot", "discrete")}
    market, model, schedule, volume = {}, {"volatility": volatility}, {"hours": hours}, {}
    times = [days / 252 * share for share in (0.3, 0.6, 1)]
    if dated:
        first, days = date(2026, 2, 2), min(days, 4) + 1
        times = sorted({first + timedelta(int((days - 1) * share)) for share in (0.4, 0.7, 1)})
        contract |= {"maturity": None, "expiry": times[-1], "settlement_days": pick(None, 0, 2)}
        moment = timedelta(hours=pick(8, 10, 11.3, 11.499, 15.9, 16))
        market["time"] = datetime(2026, 2, 2) + moment
        model["overnight_share"] = 0 if hours == "24x7" else pick(0, 0.001, 0.3)
    if kind == "indonesian":
        contract["barrier"] = contract["strike"] + sign * move * random.uniform(0.2, 1.5)
    elif kind == "barrier":
        side = pick(1, -1)
        contract |= {"direction": "up" if side > 0 else "down", "knock": pick("in", "out")}
        contract |= {"barrier": 1000 + side * move * pick(0.01, 0.3, 1.2), "rebate": pick(0, 20)}
        contract["window"] = pick(
            None, None, [times[0], times[-1]], [times[0], times[len(times) // 2]]
        )
    if contract["monitoring"] == "discrete":
        discrete = {"monitoring_dates": pick(times, times[:1])}
        contract |= {"monitoring": "wma"} if kind == "vanilla" else discrete
    if random.random() < 0.5:
        size = pick({"amount": move / 2}, {"fraction": move / 2000})
        market["dividends"] = [{"date" if dated else "time": pick(*times[:2])} | size]
    if random.random() < 0.4:
        volume["profile"] = pick({"09:30": 3, "15:45": 4}, {"15:30": 9}, {"10:00": 0.2, "11:15": 2})
    if random.random() < 0.3:
        market["rate"] = [[time, rate] for time, rate in zip(times, (0.2, 0.1, 0.15), strict=False)]
    if random.random() < 0.2:
        model |= {"type": "mfbm", "hurst": pick(0.4, 0.7), "dynamics": "markov"}
    return job(contract=contract, market=market, model=model, schedule=schedule, volume=volume)
