"""Smooth functions, known at whole numbers: between those, and integrated up to a cut."""

from functools import cache

import numpy as np
from scipy.special import sici

from paths.portable import Array, HostArray

TAPS = 20  # on each side
TAPER = 3.3  # the deviation of the Gaussian that ends the sinc


def sinc(gaps: Array) -> HostArray:
    return np.asarray(np.sinc(gaps) * np.exp(-0.5 * (gaps / TAPER) ** 2))


def between(values: HostArray, places: HostArray) -> HostArray:
    """Along the last axis. Past its ends, the end values go on."""
    count = values.shape[-1]
    places = places.clip(0, count - 1)
    nodes = np.floor(places).astype(int)[:, None] + np.arange(1 - TAPS, TAPS + 1)
    near = np.take(values, nodes, axis=-1, mode="clip")
    return np.asarray(np.einsum("...pt,pt->...p", near, sinc(places[:, None] - nodes)))


def below(gaps: Array) -> HostArray:
    """A node's weight in the integral up to a cut so far above it, of a function that dies out."""
    return np.asarray(0.5 + sici(np.pi * np.clip(gaps, -1e9, 1e9))[0] / np.pi)


def tapered_below(gaps: Array) -> HostArray:
    """The same for any function, if it is a little smoother."""
    return np.asarray(np.interp(gaps, *_integral()))


@cache
def _integral() -> tuple[HostArray, HostArray]:
    edges = np.linspace(-TAPS, TAPS, 2048 * TAPS + 1)
    sums = np.r_[0, np.cumsum(sinc((edges[1:] + edges[:-1]) / 2))]
    return edges, sums / sums[-1]
