"""Sobol's points and their bridge on a GPU. The tables are those of `paths.sobol`."""

from functools import cache, lru_cache
from typing import Any

import cupy
import numpy as np

from paths import sobol
from paths.cuda import THREADS
from paths.portable import Array

SOURCE = """
// A thread for each dimension of each sample. `words` has the shifts, then a layer for each bit.
extern "C" __global__ void points(
    double *out, const unsigned *words, long long dimensions, long long scrambles, long long bits,
    long long first, long long samples) {
  const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (thread >= dimensions * samples) return;
  const long long sample = first + thread % samples, number = sample / scrambles;
  const unsigned *own = words + thread / samples * scrambles + sample % scrambles;
  unsigned point = own[0];
  for (int bit = 0; bit < bits; bit++)
    if (number >> bit & 1) point ^= own[(1 + bit) * dimensions * scrambles];
  out[thread] = normcdfinv((point + 0.5) / 4294967296.0);
}

// A thread for each part of each sample. It moves the part's normals so that they add up as due.
extern "C" __global__ void bridge(
    REAL *normals, const double *points, const double *weights, const double *shares,
    long long parts, long long width, long long samples) {
  const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (thread >= parts * samples) return;
  const long long part = thread / samples, sample = thread % samples;
  REAL *own = normals + part * width * samples + sample;
  const double *share = shares + part * width, *weight = weights + part * parts;
  double lack = 0;
  for (int n = 0; n < parts; n++)
    if (weight[n]) lack += weight[n] * points[n * samples + sample];
  for (int step = 0; step < width; step++) lack -= share[step] * own[step * samples];
  for (int step = 0; step < width; step++) own[step * samples] += share[step] * lack;
}
"""


def shaped(own: Array, span: range, variances: Array, scrambles: int, seed: int) -> Array:
    """The usual normals, steps x samples, with each part's sum set by the points."""
    (parts, width), samples, device = variances.shape, len(span), cupy.cuda.Device().id
    bits, blocks = sobol.bits_of(span, scrambles), (-(-parts * samples // THREADS),)
    words, points = _words(device, parts, scrambles, seed, bits), cupy.empty((parts, samples))
    (make_points, bridge), own = _kernels(device, own.dtype.name), cupy.ascontiguousarray(own)
    arguments = points, words, parts, scrambles, bits, span.start, samples
    make_points(blocks, (THREADS,), arguments)
    arguments = own, points, *_bridge(device, variances.tobytes(), parts), parts, width, samples
    bridge(blocks, (THREADS,), arguments)
    return own


@cache
def _kernels(device: int, real: str) -> list[Any]:
    module = cupy.RawModule(code=SOURCE.replace("REAL", "float" if real == "float32" else "double"))
    return [module.get_function(name) for name in ("points", "bridge")]


@lru_cache(maxsize=16)
def _words(device: int, dimensions: int, scrambles: int, seed: int, bits: int) -> Array:
    layers = [sobol.scrambled(bit, dimensions, scrambles, seed) for bit in range(bits)]
    return cupy.asarray(np.stack([sobol.shifts(dimensions, scrambles, seed), *layers]))


@lru_cache(maxsize=64)
def _bridge(device: int, variances: bytes, parts: int) -> tuple[Array, Array]:
    """The bridge is linear, so its work on unit points gives its weights."""
    each = np.frombuffer(variances).reshape(parts, -1)
    weights = sobol.bridged(np.eye(parts), each.sum(axis=1))
    return cupy.asarray(weights), cupy.asarray(sobol.shares(each))
