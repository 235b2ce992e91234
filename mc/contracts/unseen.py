"""What an interval allows for outcomes that were not drawn."""

from typing import NamedTuple

SURELY_SEEN = 2.0  # expected outcomes, below which an allowance shrinks with their chance


class Sample(NamedTuple):
    size: int
    sides: int  # 2 if only one path of a mirrored pair can go far out in a tail

    def moved_by(self, outcome: float, chance: float = 1.0) -> float:
        """The allowance for an outcome whose chance a path is at most `chance`.

        Not to draw it costs no more than chance x outcome, and the interval then holds twice that.
        """
        return outcome / self.sides * min(1.0, chance * self.size * self.sides / SURELY_SEEN)


class Unseen(NamedTuple):
    reach: float  # how far from the price a sample might lie
    jump: float  # and how far at one of the contract's events
