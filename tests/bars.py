"""Synthetic bars with known parameters. Run as a script, it writes the sample in configs/."""

import numpy as np
import pandas as pd


def synthetic_bars(
    days=60,
    minutes=5,
    volatility=0.3,
    overnight=0.0,
    spread=0.0,
    dispersion=0.0,
    persistence=0.0,
    first="2015-03-02",
    ranges=False,
    seed=0,
):
    """Bars in the 2004 hours; volume is 3-fold at 09:30 and 4-fold at 15:45."""
    random, rows, log_price, level = np.random.default_rng(seed), [], np.log(5000), 0.0
    for day in pd.bdate_range(first, periods=days):
        friday = day.weekday() == 4
        sessions = [(570, 690), (840, 960)] if friday else [(570, 720), (810, 960)]
        starts = [t for begin, end in sessions for t in range(begin, end, minutes)]
        log_price += volatility * np.sqrt(overnight / 252) * random.normal()
        for start in starts:
            if start % 15 == 0:
                level = persistence * level + np.sqrt(1 - persistence**2) * random.normal()
            before = log_price
            log_price += volatility * np.sqrt((1 - overnight) / 252 / len(starts)) * random.normal()
            quotes = np.exp(np.array([before, log_price]) + spread / 2 * random.choice([-1, 1], 2))
            volume = 1e5 * {570: 3, 945: 4}.get(start // 15 * 15, 1) * np.exp(dispersion * level)
            rows.append((day + pd.Timedelta(minutes=start), *quotes.round(2), round(volume)))
    bars = pd.DataFrame(rows, columns=["Datetime", "Open", "Close", "Volume"])
    if ranges:
        bars.insert(2, "High", bars[["Open", "Close"]].max(axis=1) + 5)
        bars.insert(3, "Low", bars[["Open", "Close"]].min(axis=1) - 5)
    return bars


def synthetic_trades(days, per_day, first="2015-03-02", spread=0.0):
    """At random whole seconds of the 2004 hours, with a volatility of 0.3."""
    random = np.random.default_rng(0)
    minutes = synthetic_bars(days, 1, first=first)["Datetime"]
    times = minutes.groupby(minutes.dt.date).sample(per_day, replace=True, random_state=0)
    times = (times + pd.to_timedelta(random.integers(0, 60, len(times)), "s")).sort_values()
    logs = random.normal(0, 0.3 / np.sqrt(252 * per_day), len(times)).cumsum()
    prices = 5000 * np.exp(logs + spread / 2 * random.choice([-1, 1], len(times)))
    volumes = 100 * random.integers(1, 500, len(times))
    return pd.DataFrame({"time": times.to_numpy(), "price": prices.round(2), "volume": volumes})


def trades(*rows, day="2024-01-15"):
    rows = [(pd.Timestamp(t if "-" in t else f"{day} {t}"), *rest) for t, *rest in rows]
    return pd.DataFrame(rows, columns=["time", "price", "volume"])


if __name__ == "__main__":
    print("# Synthetic bars of no real stock, made by tests/bars.py. Times are Asia/Jakarta.")
    bars = synthetic_bars(10, 15, overnight=0.2, dispersion=0.6, persistence=0.4)
    print(bars.to_csv(index=False), end="")
