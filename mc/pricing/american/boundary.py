"""Where a fitted policy exercises, as arrays for people."""

import numpy as np

from mc.contracts.now import Now
from mc.jobs.result import Boundary
from mc.models.scenario import Scenario
from mc.pricing.american import steps
from mc.pricing.american.curves import CELLS, CORRECTION, PROXY
from mc.pricing.american.policy import PolicyContract


def boundary(holder: PolicyContract, scenario: Scenario) -> Boundary:
    option, rule = holder.terms.option, holder.rule(scenario)
    terms, prices = rule.terms, scenario.spot * np.exp(holder.policy.axis.nodes())
    spots = (prices[1:] + prices[:-1])[:, None] / 2  # cells run down, and times across
    rows = holder.policy.curves[1:].T.astype(float)
    proxy, correction = (
        rows[at : at + CELLS] + rows[at + CELLS : at + 2 * CELLS] * spots
        for at in (PROXY, CORRECTION)
    )
    continuation = proxy + correction + terms.margin
    if holder.monitoring == "wma":
        now = Now._make([spots] * len(Now._fields))
        continuation += sum(map(np.multiply, terms.outlook.weights, steps.lags(now, terms, proxy)))
    discount = np.maximum(terms.pay.fresh, terms.pay.stale)
    dates = np.flatnonzero(discount)
    levels = option.strike + option.sign * np.maximum(continuation[:, dates], 0) / discount[dates]
    counts = (terms.pay.looks + terms.bridge.watched)[dates] * (not option.knock_in)
    levels[(option.side * (spots - option.barrier) >= 0) & (counts > 0)] = np.nan
    inside, (low, high) = option.sign * (spots - levels) > 0, np.full((2, len(dates)), np.nan)
    some, edges = inside.any(axis=0), np.r_[0, prices[1:-1], np.inf]
    low[some] = edges[inside.argmax(axis=0)[some]]
    high[some] = edges[CELLS - inside[::-1].argmax(axis=0)[some]]
    return Boundary(scenario.grid.times[1:][dates], low, high, spots[:, 0], levels.T)
