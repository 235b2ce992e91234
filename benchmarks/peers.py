"""The main job as one would write it, with care, in NumPy, scalar Numba and JAX.

Each takes a number of paths and a seed, and returns discounted payoffs. All use the engine's two
normals a quarter-hour and single precision where that is faster, and no variance reduction.
"""

import math
import os
from functools import cache, partial

import numba
import numpy as np

import paths

os.environ["JAX_PLATFORMS"] = "cpu"  # it is a peer of the CPU back end

GRID = paths.stylised_grid(0.25, 65)
STEP = 0.25 / GRID.steps
DRIFT, VOL = (0.05 - 0.3**2 / 2) * STEP, 0.3 * math.sqrt(STEP)
EARLIER = (GRID.joined / 2).astype("f")  # the weight of the quarter-hour before
BARRIER = np.where(GRID.publishes, 1.1, np.inf).astype("f")
DISCOUNT = np.exp(-0.05 * GRID.times[1:]).astype("f")


def numpy_payoffs(count, seed, block=16_384):
    """Blocks that stay in cache, NumPy's fastest generator, and ended paths dropped daily."""
    random, payoffs = np.random.Generator(np.random.SFC64(seed)), []
    for first in range(0, count, block):
        x, previous, paid = np.zeros((3, min(block, count - first)), "f")
        for step in range(GRID.steps):
            move, mean = random.standard_normal((2, len(x)), "f")
            move *= VOL
            move += DRIFT
            mean *= VOL / math.sqrt(12)
            mean += x + move * (0.5 + move / 24) + VOL**2 / 24
            x += move
            average = np.exp(mean, out=mean)
            if GRID.publishes[step]:
                wma = average + EARLIER[step] * (previous - average)
                paid[(wma >= 1.1) & (paid == 0)] = 100 * DISCOUNT[step]
            previous = average
            if step % 20 == 0:
                alive = paid == 0
                payoffs.append(paid[~alive])
                x, previous, paid = x[alive], previous[alive], paid[alive]
        payoffs.append(np.where(paid > 0, paid, 1000 * np.maximum(wma - 1, 0) * DISCOUNT[-1]))
    return np.concatenate(payoffs)


@numba.njit(nogil=True, fastmath={"contract", "reassoc", "arcp", "afn"})
def _scalar(count, random):
    payoffs = np.empty(count)
    for path in range(count):
        x = previous = wma = 0.0
        for step in range(len(BARRIER)):
            move = DRIFT + VOL * random.standard_normal()
            mean = x + move / 2 + VOL / math.sqrt(12) * random.standard_normal()
            average = math.exp(np.float32(mean + (move * move + VOL * VOL) / 24))
            wma = average + EARLIER[step] * (previous - average)
            if wma >= BARRIER[step]:
                payoffs[path] = 100 * DISCOUNT[step]
                break
            x, previous = x + move, average
        else:
            payoffs[path] = 1000 * max(wma - 1, 0) * DISCOUNT[-1]
    return payoffs


def numba_payoffs(count, seed):
    """A path at a time, leaving at the barrier."""
    return _scalar(count, np.random.Generator(np.random.SFC64(seed)))


@cache
def _scan(count):
    import jax
    import jax.numpy as jnp

    def step(state, inputs):
        x, previous, _, paid = state
        key, earlier, barrier, discount = inputs
        z = jax.random.normal(key, (2, count))
        move = DRIFT + VOL * z[0]
        average = jnp.exp(x + move / 2 + VOL / math.sqrt(12) * z[1] + (move**2 + VOL**2) / 24)
        wma = average + earlier * (previous - average)
        paid = jnp.where((wma >= barrier) & (paid == 0), 100 * discount, paid)
        return (x + move, average, wma, paid), None

    def payoffs(key):
        inputs = jax.random.split(key, GRID.steps), EARLIER, BARRIER, DISCOUNT
        (_, _, wma, paid), _ = jax.lax.scan(step, (jnp.zeros(count),) * 4, inputs)
        return jnp.where(paid > 0, paid, 1000 * jnp.maximum(wma - 1, 0) * DISCOUNT[-1])

    return jax.jit(payoffs)


def jax_payoffs(count, seed, generator, block=8192):
    """A compiled scan over the steps, in blocks."""
    import jax

    keys = jax.random.split(jax.random.key(seed, impl=generator), count // block)
    return np.concatenate([_scan(block)(key) for key in keys])


def array_payoffs(xp, count, seed):
    """Plain array code over all paths at once, as one would write it for CuPy."""
    random = xp.random.default_rng(seed)
    x, previous, paid = xp.zeros((3, count), "f")
    for step in range(GRID.steps):
        z = random.standard_normal((2, count), dtype=xp.float32)
        move = DRIFT + VOL * z[0]
        average = xp.exp(x + move / 2 + VOL / math.sqrt(12) * z[1] + (move**2 + VOL**2) / 24)
        if GRID.publishes[step]:
            wma = average + EARLIER[step] * (previous - average)
            paid = xp.where((wma >= 1.1) & (paid == 0), 100 * DISCOUNT[step], paid)
        x, previous = x + move, average
    return xp.where(paid > 0, paid, 1000 * xp.maximum(wma - 1, 0) * DISCOUNT[-1])


PEERS = {
    "NumPy": numpy_payoffs,
    "scalar Numba": numba_payoffs,
    "JAX, threefry": partial(jax_payoffs, generator="threefry2x32"),
    "JAX, rbg": partial(jax_payoffs, generator="rbg"),
}
