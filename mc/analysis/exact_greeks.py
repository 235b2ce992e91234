"""Greeks from narrow bumps of the exact price."""

import math

import numpy as np

from mc.analysis.bumps import BASE, Bumps
from mc.pricing.exact import exact_price
from mc.pricing.resolve import ResolvedJob

NARROWER = 0.25  # than a simulation's bumps
ROUGHNESS = 1e-9  # of the spot: by so much a price changes with its lattice


def exact_greeks(
    resolved: ResolvedJob,
) -> tuple[float, dict[str, tuple[float, float]], dict[str, float]]:
    """The price, each Greek with its error, and the sizes of the bumps."""
    price = exact_price(resolved.job, resolved.scenario).price
    bumps, prices, found = Bumps(resolved, scale=NARROWER), {BASE: price}, {}
    for name, difference in bumps.differences.items():
        for move in set(difference.moves) - prices.keys():
            market = bumps.moved(move)
            prices[move] = exact_price(market.job, market.scenario).price
        changes, stencil = (
            np.array([prices[move] for move in difference.moves]) - price,
            difference.stencil,
        )
        bias = stencil.bias(difference.order, changes, False) if stencil else 0.0
        noise = ROUGHNESS * resolved.scenario.spot * float(np.linalg.norm(difference.weights))
        found[name] = float(difference.weights @ changes), math.hypot(bias, noise)
    return price, found, bumps.sizes
