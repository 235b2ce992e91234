"""Heston's model: a variance that is random, and returns to its mean."""

import math
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import expm1, log1p

from mc.models.base import MAX_VOLATILITY, Model, Surprises
from mc.models.fourier import Transform, capped_mean
from mc.models.scenario import Scenario
from mc.models.traits import Traits
from mc.validation.errors import JobError
from mc.validation.section import AnyCase, Number
from paths import Grid
from paths.heston import LEAST_KAPPA, Dynamics, heston_rule, scheme_transform
from paths.portable import Array
from paths.rule import Rule

Variance = Annotated[Number, Field(ge=0, lt=MAX_VOLATILITY**2)]
PROBE_STEPS = 32  # on which the scheme's bias is worked out; it falls as 1 / steps
SAFETY, BRIDGE_SAFETY, BY_SKEW = 1.25, 3.0, 0.8  # see benchmarks/model_bias.py


class Heston(Model):
    """Heston's (1993) model. The variance follows dv = kappa (theta - v) dt + xi sqrt(v) dZ.

    Feller's condition need not hold. Vega moves the roots of `v0` and `theta` together.

    Parameters
    ----------
    v0, theta : float
        The variance now, and in the long run: 0.04 for a volatility of 20 %.
    kappa : float
        The yearly speed at which it returns to `theta`.
    xi : float
        Its own volatility. At 0, and with v0 = theta, this is GBM.
    rho : float
        The correlation of Z with the price.

    Examples
    --------
    >>> model = mc.Heston(v0=0.0175, kappa=1.5768, theta=0.0398, xi=0.5751, rho=-0.5711)
    >>> call = mc.Vanilla(right="call", strike=100, maturity=1)
    >>> job = mc.Job(contract=call, market={"spot": 100, "rate": 0}, model=model)
    >>> round(mc.reference_price(job).price, 6)
    5.785155
    """

    traits: ClassVar[Traits] = Traits(martingale=True, normals=1, continuous=True, factor=True)

    type: Annotated[Literal["heston"], AnyCase] = "heston"
    v0: Variance
    kappa: Annotated[Number, Field(ge=0, le=1000)]
    theta: Variance
    xi: Annotated[Number, Field(ge=0, le=20)]
    rho: Annotated[Number, Field(ge=-1, le=1)]

    def rule(self, scenario: Scenario) -> Rule:
        return heston_rule(scenario.spot, scenario.growth, scenario.grid.clock, self._dynamics)

    def variance(self, grid: Grid) -> Array:
        return self._dynamics.integral(grid.clock)

    @property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self.v0, max(self.kappa, LEAST_KAPPA), self.theta, self.xi, self.rho)

    def _level(self) -> float:
        return math.sqrt((self.v0 + self.theta) / 2)

    def _room_below(self) -> float:
        return math.sqrt(min(self.v0, self.theta))

    def _shifted(self, size: float) -> Self:
        keys = {key: (math.sqrt(getattr(self, key)) + size) ** 2 for key in ("v0", "theta")}
        return self.model_copy(update=keys)

    def _has_a_variance(self, years: float) -> bool:
        """Andersen and Piterbarg (2007) give the time at which it explodes."""
        pull = 2 * self.rho * self.xi - self.kappa
        square = pull**2 - 2 * self.xi**2
        root = max(math.sqrt(abs(square)), 1e-12)
        if square < 0:
            return years < 2 * math.atan2(root, pull) / root
        return pull <= 0 or years < 2 * math.atanh(min(root / pull, 1 - 1e-15)) / root

    def _transform(self, scenario: Scenario) -> Transform:
        return _exact(self._dynamics, float(scenario.grid.clock[-1]))

    def _step_bias(self, scenario: Scenario, watches: bool, bridges: bool) -> float:
        clock = scenario.grid.clock
        if not scenario.deviation:
            return 0.0
        share = float(np.sum(np.diff(clock) ** 2)) / clock[-1] ** 2  # a step's, of the life
        probed = _probed_bias(self._dynamics, float(clock[-1]), watches or bridges)
        if not bridges:
            return float(SAFETY * probed * PROBE_STEPS * share)
        skew = self.rho * self.xi * share * clock[-1]  # the bridge allows for it to first order
        return float(
            BRIDGE_SAFETY * probed * PROBE_STEPS * share + BY_SKEW * skew**2 / scenario.deviation
        )

    def _skew(self, scenario: Scenario) -> Array:
        # Once for the model, and once because the scheme's own steps lean twice as much.
        return 2 * self.rho * self.xi * self._dynamics.felt(np.diff(scenario.grid.clock))

    def _surprises(self, scenario: Scenario) -> Surprises:
        dynamics, clock = self._dynamics, scenario.grid.clock
        return Surprises(
            drift=scenario.step_growth,
            square=0.0,
            follows=1.0,
            memory=np.exp(-dynamics.kappa * np.diff(clock)),
            exposure=dynamics.level(clock[-1]) * dynamics.felt(clock[-1] - clock[1:]),
        )

    @model_validator(mode="before")
    @classmethod
    def _has_no_volatility(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("volatility") is not None:
            raise JobError(
                "model.volatility: Heston's model takes the variances v0 and theta; remove the key"
            )
        return keys


def _exact(dynamics: Dynamics, years: float) -> Transform:
    """In the form of Albrecher et al. (2007), which has no cut, and rearranged to allow xi = 0."""
    v0, kappa, theta, xi, rho = dynamics

    def log(u: Array) -> Array:
        pull = kappa - rho * xi * u
        root = np.sqrt(pull**2 - xi**2 * u * (u - 1))
        limit, faded = u * (u - 1) / (pull + root), -expm1(-root * years)
        bend = limit * faded / (2 * root)
        small = np.abs(xi**2 * bend) < 1e-12
        logged = np.where(small, bend, log1p(xi**2 * bend) / (xi**2 or 1))
        weight = u * (u - 1) * faded / (2 * root * (1 + xi**2 * bend))
        return v0 * weight + kappa * theta * (limit * years - 2 * logged)

    return Transform(log)


@lru_cache(maxsize=256)
def _probed_bias(dynamics: Dynamics, years: float, watches: bool) -> float:
    """The scheme's largest, for three strikes. Before expiry, shocks act from a step's start."""
    clock = np.linspace(0, years, PROBE_STEPS + 1)
    xi = dynamics.step_xi(np.r_[clock, 1e6])[:-1] if watches else dynamics.step_xi(clock)
    scheme = Transform(lambda u: scheme_transform(u, dynamics, clock, xi))
    strikes = np.array([-0.7, 0, 0.7]) * math.sqrt(dynamics.integral(years))
    stepped, exact = (
        np.array([capped_mean(transform, strike, 1e-6).value for strike in strikes])
        for transform in (scheme, _exact(dynamics, years))
    )
    return float(np.abs(stepped - exact).max())
