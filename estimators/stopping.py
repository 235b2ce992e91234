"""When a run looks at its interval."""

import math

from estimators.moments import Moments

GROWTH = 0.02  # a run overshoots its tolerance by about this share of its samples
MAX_STRIDE = 256  # blocks held between two looks


def stride(blocks: int, excess: float) -> int:
    """The blocks until the next look, if the interval is `excess` times too wide after so many.

    No interval narrows faster than 1 / samples, so it is not due before.
    """
    return min(math.ceil(blocks * min(max(excess - 1, GROWTH), 1)), MAX_STRIDE)


class Tally:
    """Blocks that are merged only at looks, so that how they came batched changes no bit."""

    def __init__(self) -> None:
        self._held: list[Moments] = []  # the last look's total, then the blocks since
        self.merged = self.samples = 0  # blocks in that total; samples in all

    def add(self, blocks: Moments) -> None:
        self._held = [*self._held, blocks]
        self.samples += int(blocks.count.sum())

    def look(self, blocks: int) -> Moments:
        """The total of the first so many."""
        held, cut = Moments.join(self._held), blocks - self.merged + bool(self.merged)
        self._held, self.merged = [held[:cut].merged(), held[cut:]], blocks
        return self._held[0]

    def peek(self) -> Moments:
        return Moments.join(self._held).merged()
