"""A Brownian motion that follows a path with memory closely: what holds for GBM holds for it."""

from typing import NamedTuple

import numpy as np

from paths.mfbm import Memory, Noise
from paths.portable import Array

BLOCKS = 64
SINGULAR = 1e-6  # a direction with less of the blocks' variance than this is rounding


class ControlProcess(NamedTuple):
    """Its moves over blocks of steps are the path's, whitened. Inside, it is the Brownian part.

    A Brownian bridge is independent of every block's move, so the result is exactly Brownian.
    """

    width: int  # steps in a block
    share: Array  # blocks x width: the root of each step's share of its block's clock
    mixing: Array  # from the path's block moves to standard normals
    kept: Array  # 1 for a block in which the path does not move; the control keeps its own there

    @classmethod
    def of(cls, memory: Memory) -> "ControlProcess | None":
        """None if the path is too nearly a straight line to yield a Brownian motion."""
        alpha, steps = memory.model.alpha, len(memory.clock) - 1
        width = -(-steps // BLOCKS)
        edges = np.r_[0:steps:width, steps]
        lengths, nodes = np.diff(memory.clock[edges]), memory.nodes[edges]
        covariance = memory.covariance(edges)
        moving = (lengths > 0) & (alpha**2 * lengths + np.diff(nodes) > 0)
        both = np.ix_(moving, moving)
        deviations = np.sqrt(covariance[both].diagonal())
        sizes, axes = np.linalg.eigh(covariance[both] / np.outer(deviations, deviations))
        if sizes[0] < SINGULAR:
            return None
        # Of all ways to whiten, the one that keeps the two paths' levels closest (Procrustes).
        path = (deviations[:, None] * axes * np.sqrt(sizes)).cumsum(axis=0)
        left, _, right = np.linalg.svd(np.diag(np.sqrt(lengths[moving])).cumsum(axis=0).T @ path)
        mixing = np.zeros_like(covariance)
        mixing[both] = left @ right @ (axes / np.sqrt(sizes)).T / deviations
        parts = np.pad(np.diff(memory.clock), (0, -steps % width)).reshape(-1, width)
        share = np.sqrt(parts / np.where(lengths > 0, lengths, 1)[:, None])
        return cls(width, share, mixing, 1.0 * ~moving)

    def normals(self, path: Noise, own: Noise) -> list[Array]:
        """The control's ends and means, from the path's noise and its Brownian part's normals."""
        steps, count = path.end.shape
        share, mixing, kept = (
            np.asarray(table.astype(path.end.dtype), like=path.end)[..., None]
            for table in (self.share, self.mixing, self.kept)
        )

        def blocks(rows: Array) -> Array:
            if short := -steps % self.width:
                rows = np.concatenate([rows, np.zeros_like(rows[:short])])
            return rows.reshape(-1, self.width, count)

        white = blocks(own.end)
        moves = blocks(path.end).sum(axis=1)
        on_host = isinstance(moves, np.ndarray)  # a GPU would have to load cuBLAS for the product
        wanted = mixing[..., 0] @ moves if on_host else (mixing * moves).sum(axis=1)
        change = wanted - (1 - kept) * (share * white).sum(axis=1)
        ends = (white + share * change[:, None]).reshape(-1, count)[:steps]
        return [ends, ends if own.mean is None else own.mean]
