"""Merton's (1976) jump diffusion, as a user would write it: in one file, on public names alone."""

from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import poisson

import mc
from paths import exp, sqrt, where

MOST_JUMPS = 12  # in one step


class State(NamedTuple):
    noise: float = 0.0  # the log return, less its drift


class Terms(NamedTuple):
    spot: float
    trend: float  # the drift up to the step's start
    drift: float  # and over the step
    deviation: float  # of the Brownian part's move
    jump_mean: float
    jump_deviation: float
    thresholds: tuple  # a normal above the nth of these means over n jumps


def step(state, z, terms):
    jumps = 0.0
    for threshold in terms.thresholds:
        jumps += where(z.own[0] > threshold, 1.0, 0.0)
    jump = jumps * terms.jump_mean + sqrt(jumps) * terms.jump_deviation * z.own[1]
    shock = terms.deviation * z.end + jump
    start = terms.trend + state.noise
    end = start + terms.drift + shock
    # A jump comes at a uniform time, so on average half of it counts in the step's mean.
    mean = 0.5 * (start + end) + terms.deviation * z.mean / 12.0**0.5
    average = terms.spot * exp(mean + (terms.deviation**2 + (end - start) ** 2) / 24.0)
    move = mc.Move(end, start, mean, terms.deviation**2, terms.spot * exp(end), average)
    return State(state.noise + shock), move


class Merton(mc.Model):
    traits: ClassVar = mc.Traits(martingale=True, exact_steps=True, normals=2)

    intensity: float  # jumps a year
    jump_mean: float  # of the log price
    jump_deviation: float

    def variance(self, grid):
        jumps = self.intensity * (self.jump_mean**2 + self.jump_deviation**2)
        return (self.volatility**2 + jumps) * grid.clock

    def rule(self, scenario):
        clock = scenario.grid.clock
        gain = np.expm1(self.jump_mean + self.jump_deviation**2 / 2)  # a jump's, on average
        trend = scenario.growth - (self.volatility**2 / 2 + self.intensity * gain) * clock
        more = (poisson.sf(n, self.intensity * np.diff(clock)) for n in range(MOST_JUMPS))
        terms = Terms(
            spot=scenario.spot,
            trend=trend[:-1],
            drift=np.diff(trend),
            deviation=self.volatility * np.sqrt(np.diff(clock)),
            jump_mean=self.jump_mean,
            jump_deviation=self.jump_deviation,
            thresholds=tuple(np.minimum(-ndtri(chance), 99) for chance in more),
        )
        return mc.Rule(step, State(), terms)
