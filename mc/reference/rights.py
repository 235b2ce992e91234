"""When a holder may exercise, and when the barrier counts, on the times of any grid or mesh."""

from typing import NamedTuple

import numpy as np

from paths.portable import Array

SLACK = 1e-9  # of the life: a date this close to a time is on it


class Rights(NamedTuple):
    """The terms of early exercise. With neither, the holder chooses any moment."""

    dates: tuple[float, ...] = ()  # as shares of the life
    level: float | None = None  # the holder exercises when the spot first reaches it

    @property
    def any_moment(self) -> bool:
        return not (self.dates or self.level)

    @property
    def shares(self) -> Array:
        return np.array(self.dates)


def even_shares(count: int, gone: float) -> Array:
    """Evenly spaced dates as shares of the life that is left, once a share of it is `gone`."""
    shares = np.linspace(0, 1, 1 + count)[1:]
    if gone >= 1:
        return shares[-1:]
    return (shares[shares > gone + SLACK] - gone) / (1 - gone)


class Timetable(NamedTuple):
    """Its arrays hold a value for each time."""

    watched: Array  # whether the barrier counts throughout the step that ends then
    looks: Array  # whether it counts at that time
    exercise: Array  # whether the holder may exercise then, after that look
    delay: Array  # the discount from an exercise to its payment
    escapes: bool  # whether the holder can exercise an instant before a hit
    level: float | None
    hit_delay: Array = 1.0  # the discount from a hit to the payment of its rebate

    @classmethod
    def continuous(
        cls, times: Array, window: tuple[float, float], rights: Rights | None, delay: Array
    ) -> "Timetable":
        looks, exercise = inside(times, window), np.arange(len(times)) == len(times) - 1
        if rights:
            exercise |= rights.any_moment | on_dates(times, rights.shares)
        watched, delay = np.r_[False, looks[1:] & looks[:-1]], np.broadcast_to(delay, len(times))
        escapes, level = bool(rights and rights.any_moment), rights.level if rights else None
        return cls(watched, looks, exercise, delay, escapes, level)


def inside(times: Array, window: tuple[float, float]) -> Array:
    """Whether each time lies in the window, whose ends are shares of the life."""
    (opens, closes), share = window, _shares(times)
    return (opens < closes) & (share >= opens - SLACK) & (share <= closes + SLACK)


def on_dates(times: Array, shares: Array, allowed: Array = True) -> Array:
    """Marks the first allowed time from each date on. The last time must be allowed."""
    marks = np.zeros(len(times), bool)
    places = np.flatnonzero(~marks & allowed)
    marks[places[np.searchsorted(_shares(times)[places], shares - SLACK)]] = True
    return marks


def _shares(times: Array) -> Array:
    return times / times[-1] if times[-1] else np.linspace(0, 1, len(times))
