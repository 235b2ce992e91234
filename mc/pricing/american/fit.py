"""The policy by least squares (Longstaff and Schwartz 2001), on cash flows less their hedges."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from estimators.regression import least_squares
from mc.contracts.now import Now
from mc.models.scenario import Scenario
from mc.models.traits import is_brownian
from mc.pricing.american import steps
from mc.pricing.american.backward import BackwardPaths, Moment
from mc.pricing.american.curves import (
    CELLS,
    CORRECTION,
    DELTA,
    FACTOR,
    GAMMA,
    PROXY,
    line,
    lines,
    locate,
    read,
)
from mc.pricing.american.hedge import moves
from mc.pricing.american.policy import PolicyContract
from mc.simulation.sampler import Sampler
from paths.portable import Array

# Knots of the regression's spline, in standard deviations:
BODY = np.array([-2.6, -1.7, -1.0, -0.35, 0.35, 1.0, 1.7, 2.6])  # of the spot, about its mean
NEAR = np.array([-9.0, -4.5, -2.0, 0.0, 1.5])  # of one step, toward the barrier
MONEY = np.array([-1.0, -0.4, 0.0, 0.3, 0.6, 1.0, 1.5, 2.2])  # of the life left, into the money
MOST_REUSED = 60  # steps before it that a regression serves


def fit(holder: PolicyContract, sampler: Sampler, pairs: range, deadline: float) -> int:
    """Correct the holder's policy in place. Returns how many steps the deadline left undone."""
    scenario, policy = sampler.scenario, holder.policy
    kind = holder.kind(scenario)
    paths = BackwardPaths(sampler, pairs, _spread(holder, scenario))
    flows, patient = np.zeros((2, paths.count), sampler.generator.spec.real)
    kinds, regressed = _kinds_of_step(holder, sampler), dict[Hashable, int]()
    later: Moment | None = None
    undone = scenario.grid.steps
    for moment in paths.backward(deadline):
        index, now, curves = moment.step, moment.now, policy.curves[moment.step]
        terms = moment.terms.contract
        offer = kind.offer(last_level(moment), now, terms)
        if later:
            if scenario.between_dividends.martingale:  # only then does a hedge cost nothing
                flows -= hedge_gain(later, later.now, curves, scenario)
            source = regressed.get(kinds[index])
            if source and source - index <= _reused(scenario.grid.steps - index):
                curves[CORRECTION:GAMMA] = policy.curves[source, CORRECTION:GAMMA]
                policy.weights[index] = policy.weights[source]
            else:
                alive = np.flatnonzero(offer.hit * terms.pay.knocks_out < 1)
                _regress(holder, paths, index, _some(now, alive), terms, flows[alive])
                regressed[kinds[index]] = index
            terms = with_weights(terms, policy.weights[index])
        exercised = steps.exercises(best(offer), kind.continuation(now, terms, curves), terms)
        flows = worth(offer, terms, flows + exercised * (best(offer) - flows))
        if scenario.memory:
            patient = worth(offer, terms, patient if later else best(offer))
        later = moment
        undone = index - 1
    if undone:
        return undone
    # With memory, the paths that first reach a spot differ from all those there, which the
    # regression sees. Its policy can then do worse than one that always waits.
    if scenario.memory and flows.mean() < patient.mean():
        policy.never_exercise()
    return 0


def _reused(left: int) -> float:
    """Over how many steps. The more are left, the more slowly the policy changes."""
    return min(MOST_REUSED, left / 20 * (1 + left / 400))


def _kinds_of_step(holder: PolicyContract, sampler: Sampler) -> Sequence[Hashable]:
    """For each time. At two of one kind, a holder on the WMA faces the same next step."""
    scenario, terms = sampler.scenario, sampler.generator.rules.contract.terms
    if holder.monitoring != "wma" or scenario.dividends or not is_brownian(scenario.traits):
        return range(scenario.grid.steps + 1)
    outlook, coming = terms.outlook, np.r_[scenario.step_variance[1:], 0]
    rights = outlook.stale, outlook.after, terms.pay.stale, terms.pay.fresh, terms.pay.looks
    sizes = outlook.joined, outlook.volume, holder.volume, coming / coming.max(initial=1e-300)
    columns = np.broadcast_arrays(*(each > 0 for each in rights), *(np.round(x, 2) for x in sizes))
    return [None, *map(tuple, np.column_stack(columns).tolist())]


def last_level(moment: Moment) -> Array:
    return moment.before.publication.level


def best(offer: steps.Offer) -> Array:
    return np.maximum(offer.stale, offer.fresh)


def worth(offer: steps.Offer, terms: steps.Terms, spared: Array) -> Array:
    """Of a held option before the barrier acts, given its worth if the barrier spares it."""
    on_hit = np.maximum(offer.rebate, offer.escape)
    return spared + terms.pay.knocks_out * offer.hit * (on_hit - spared)


def hedge_gain(moment: Moment, now: Now, curves: Array, scenario: Scenario) -> Array:
    """Over a step that ends as `now`, of the hedge that the curves of its start set."""
    terms, last = moment.terms.contract, moment.last
    cell, growth = locate(last.log_return, terms.axis), math.exp(scenario.growth[moment.step - 1])
    rise, swing, shift = moves(last.spot, last.factor, now, terms.hedge)
    return read(curves, DELTA, cell) * growth * rise + read(curves, GAMMA, cell) * (swing + shift)


def with_weights(terms: steps.Terms, weights: Array) -> steps.Terms:
    return terms._replace(outlook=terms.outlook._replace(weights=tuple(weights.tolist())))


def _spread(holder: PolicyContract, scenario: Scenario) -> float:
    """Out of the money, paths start spread toward the strike, so that enough reach a decision.

    That is harmless only if a path's future does not depend on how it came.
    """
    if not is_brownian(scenario.traits):
        return 0.0
    option = holder.terms.option
    short = option.sign * math.log(option.strike / scenario.spot)
    return option.sign * min(max(1.5 * short, 0), 6 * scenario.deviation)


def _some(now: Now, chosen: Array) -> Now:
    wanted = "log_return", "spot", "level", "average", "volume", "factor"
    return now._replace(**{k: v[chosen] for k in wanted if np.ndim(v := getattr(now, k))})


def _regress(
    holder: PolicyContract,
    paths: BackwardPaths,
    index: int,
    now: Now,
    terms: steps.Terms,
    flows: Array,
) -> None:
    """What the flows add to the proxy: a spline in the spot, ramps in the WMAs, and a factor."""
    policy, scenario, on_wma = holder.policy, paths.sampler.scenario, holder.monitoring == "wma"
    curves, cell = policy.curves[index], locate(now.log_return, policy.axis)
    proxy, prices = line(curves, PROXY, cell, now.spot), scenario.spot * np.exp(policy.axis.nodes())
    knots = _knots(holder, scenario, index, paths.spread)
    groups = [
        _hats(knots, prices, cell, now.spot),
        np.array(steps.lags(now, terms, proxy)) if on_wma else np.zeros((0, len(cell))),
    ]
    fewer = np.union1d(knots[::2], knots[-1])
    if scenario.traits.factor:
        hats = _hats(fewer, prices, cell, now.spot)
        groups += [hats * term for term in steps.factor_terms(now)]
    found = least_squares(np.concatenate(groups), flows - proxy)
    heights, weights, *slopes = np.split(found, np.cumsum([len(each) for each in groups[:-1]]))
    policy.weights[index, : len(weights)] = weights
    curves[CORRECTION:GAMMA] = lines(prices, np.interp(prices, prices[knots], heights))
    middles = (prices[1:] + prices[:-1]) / 2
    curves[FACTOR:] = np.ravel([np.interp(middles, prices[fewer], each) for each in slopes])


def _hats(knots: Array, prices: Array, cell: Array, spot: Array) -> Array:
    """Knots x samples. Each sample lies between two knots, and has a share in both."""
    span = np.clip(np.searchsorted(knots, np.arange(CELLS), "right") - 1, 0, len(knots) - 2)[cell]
    share = np.clip((spot - prices[knots][span]) / np.diff(prices[knots])[span], 0, 1)
    basis, chosen = np.zeros((len(knots), len(cell))), np.arange(len(cell))
    basis[span, chosen], basis[span + 1, chosen] = 1 - share, share
    return basis


def _knots(holder: PolicyContract, scenario: Scenario, index: int, spread: float) -> Array:
    """As nodes of the axis, at least two."""
    option, axis = holder.terms.option, holder.policy.axis
    deviation = (scenario.variance[index] + spread**2 / 12) ** 0.5
    marks = scenario.trend[index] + spread / 2 + deviation * BODY
    if holder.monitoring == "wma":
        move = scenario.deviation / scenario.grid.steps**0.5
        left = (scenario.variance[-1] - scenario.variance[index]) ** 0.5
        strike, barrier = np.log(np.array([option.strike, option.barrier]) / scenario.spot)
        near = strike + left * np.array([-1.5, 0, 1.5]), barrier + option.side * move * NEAR
        marks = np.concatenate([marks, *near])
    if not scenario.between_dividends.gaussian:  # the proxy is then some way off
        left = (scenario.variance[-1] - scenario.variance[index]) ** 0.5
        marks = np.r_[marks, math.log(option.strike / scenario.spot) + option.sign * left * MONEY]
    cells = locate(marks, axis)
    return np.unique([*cells, cells.max() + 1])
