"""Standard errors for statistics of a series whose neighbours may be correlated."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

BLOCKS = 40


class Fitted(NamedTuple):
    value: float
    std_error: float


def jackknife(statistic: Callable[..., Any], *terms: Any) -> Fitted:
    """The statistic of the terms' sums, with an error from leaving out one block at a time."""
    count = len(terms[0])
    edges = np.linspace(0, count, min(BLOCKS, count), endpoint=False).astype(int)
    blocks = np.array([np.add.reduceat(np.asarray(term, float), edges) for term in terms])
    totals = blocks.sum(axis=1)
    with np.errstate(all="ignore"):
        value, others = statistic(*totals), statistic(*(totals[:, None] - blocks))
    others = others[np.isfinite(others)]
    error = np.sqrt((len(others) - 1) * others.var()) if len(others) > 1 else np.nan
    return Fitted(float(value), float(error))
