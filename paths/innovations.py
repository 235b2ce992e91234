"""The innovations of a path with memory: what its past does not foretell of each move.

They are independent standard normals, so a hedge that is paid by them has a mean of zero.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from paths.mfbm import Memory, Mfbm, Noise
from paths.portable import Array, HostArray

MOST_STEPS = 2600  # a path takes half their square in products
SINGULAR = 1e-2  # of a move's deviation; a smaller innovation is lost in single precision
BAND = 128  # rows of one product


class Innovations(NamedTuple):
    whitening: HostArray  # the inverse of Cholesky's factor of the moves' covariance
    deviations: HostArray  # of each move, given those before it
    bulges: HostArray  # the deviation of the Brownian part's mean in each step, given its ends

    @staticmethod
    def of(memory: Memory, real: str) -> "Innovations | None":
        """None if the steps are too many, or the path is too nearly a straight line."""
        if len(memory.clock) - 1 > MOST_STEPS:
            return None
        return _innovations(memory.model, memory.clock.tobytes(), memory.nodes.tobytes(), real)

    def normals(self, path: Noise, own: Noise) -> list[Array]:
        """The ends, means and spare normals of a second walk; the spares are the innovations.

        The path's own means hint at its next move, so this walk takes only their Brownian part.
        """
        means = path.end
        if own.mean is not None:
            means = own.mean * np.asarray(self.bulges[:, None], like=own.mean)
        return [path.end, means, _lower_product(self.whitening, path.end)]


@lru_cache(maxsize=2)
def _innovations(model: Mfbm, clock: bytes, nodes: bytes, real: str) -> Innovations | None:
    from scipy.linalg import lapack

    memory = Memory(model, np.frombuffer(clock), np.frombuffer(nodes, np.int64))
    covariance = memory.covariance(np.arange(len(memory.clock)))
    still = np.flatnonzero(covariance.diagonal() <= 0)
    covariance[still, still] = 1  # their innovations are then 0
    spreads = np.sqrt(covariance.diagonal())
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if failed or (factor.diagonal() < SINGULAR * spreads).any():
        return None
    deviations = factor.diagonal().copy()
    deviations[still] = 0
    whitening = np.ascontiguousarray(lapack.dtrtri(factor, lower=True)[0], real)
    return Innovations(whitening, deviations, np.sqrt(memory.step_variances()[0] / 12).astype(real))


def _lower_product(matrix: HostArray, columns: Array) -> Array:
    out = np.empty_like(columns)
    if not isinstance(columns, np.ndarray):
        _on_a_gpu()(np.asarray(matrix, like=columns), columns, *columns.shape, out)
        return out
    for first in range(0, len(matrix), BAND):
        stop = first + BAND
        np.matmul(matrix[first:stop, :stop], columns[:stop], out=out[first:stop])
    return out


@cache
def _on_a_gpu() -> Any:
    """The order of cuBLAS's sums may vary with the launch."""
    import cupy

    return cupy.ElementwiseKernel(
        "raw T matrix, raw T columns, int32 rows, int32 width",
        "T out",
        """const int row = i / width, column = i % width;
        T sum = 0;
        for (int n = 0; n <= row; n++) sum += matrix[row * rows + n] * columns[n * width + column];
        out = sum;""",
        "lower_product",
    )
