"""What the engine asks of a model."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mc.models.fourier import Transform
from mc.models.scenario import Scenario
from mc.models.traits import Traits
from mc.validation.dated import number_or_curve
from mc.validation.errors import JobError
from mc.validation.section import Number, Section, fraction
from paths import Grid, gbm
from paths.daily import by_volume
from paths.dividends import with_dividends
from paths.philox import MODEL_STREAMS
from paths.portable import Array
from paths.rule import Rule

MAX_VOLATILITY = 5
Volatility = Annotated[Number, Field(ge=0), fraction(MAX_VOLATILITY)]


class Surprises(NamedTuple):
    """What makes a step's gains, beside the stock's, have a mean of 0. Hedges are built on them.

    With shock = move - drift + follows x variance / 2, where `variance` is the `Move`'s, the gains
    are shock^2 - square - follows x variance, and exposure x (factor - memory x last factor).
    """

    drift: Array
    square: Array
    follows: Array = 0.0
    memory: Array = 0.0
    exposure: Array = 0.0  # the variance to come, for each unit of the factor


class Model(Section):
    """The base of a model of the price. A subclass adds its keys as annotated fields.

    It defines `rule`, which gives its step, and `variance` if that is not volatility^2 x time. It
    declares its `traits`; with none, it gets a step a trading day and no controls. See
    docs/models.md for Merton's jump diffusion.

    Parameters
    ----------
    volatility : float, optional
        The parameter that vega bumps, and that `implied_vol` solves for.
    overnight_share : float, optional
        On the dated clock, the share of a day's variance that arrives at the open.

    Examples
    --------
    >>> class Still(mc.Model):
    ...     def rule(self, scenario): ...
    >>> Still(volatility=0.1).traits.martingale
    False
    """

    section: ClassVar[str] = "model"
    traits: ClassVar[Traits] = Traits()

    volatility: Annotated[Any, number_or_curve(Volatility)] = None  # a curve only under GBM
    overnight_share: Annotated[Number, Field(ge=0, le=1)] | None = None

    @abstractmethod
    def rule(self, scenario: Scenario) -> Rule:
        """The rule whose `step(state, z, terms)` returns the next state and the step's `Move`.

        `z.end` and `z.mean` are standard normals, and so are the first `traits.normals` of `z.own`.
        `z.mean` is drawn only for a contract that reads an average. The mean of the spot must be
        the forward: `scenario.spot` times the exponential of `scenario.growth`.
        """

    def variance(self, grid: Grid) -> Array:
        """Of the log return, at each time of the grid. It also sets the size of Greeks' bumps."""
        return (self.volatility or 0) ** 2 * grid.clock

    def scenario(self, grid: Grid, spot: float, rate: float, dividend_yield: float) -> Scenario:
        """This model's market on a grid."""
        market = grid, spot, rate, dividend_yield
        return Scenario(*market, self.variance(grid), traits=self.traits, model=self)

    def matching(self, volatility: float, years: float) -> float:
        """The value of the key `volatility` that gives this one over so many years."""
        return volatility

    # The built-in models say more of themselves.

    _takes_curves: ClassVar[bool] = False

    def _level(self) -> float | None:
        """The volatility that sets the size of vega's bump; None if the job has left it out."""
        level: float | None = self.volatility
        return level

    def _room_below(self) -> float:
        """How far that bump may go down."""
        return self._level() or 0.0

    def _highest_level(self) -> float:
        return MAX_VOLATILITY

    def _shifted(self, size: float) -> Self:
        """With its volatility so much higher."""
        return self.model_copy(update={"volatility": self.volatility + size})

    def _has_a_variance(self, years: float) -> bool:
        """Whether the price after so many years has a finite one."""
        return True

    def _transform(self, scenario: Scenario) -> Transform | None:
        return None

    def _step_bias(self, scenario: Scenario, watches: bool, bridges: bool) -> float | None:
        """What its steps may add to a vanilla's price, as a share of the spot, if that is known.

        The contract may watch the price before expiry, and may do so between the steps' ends.
        """
        return None

    def _skew(self, scenario: Scenario) -> Array:
        """By how much each step's variance rises with the log price."""
        return 0.0

    def _jumps(self, scenario: Scenario) -> tuple[Array, Callable[[Array, float], Array]] | None:
        """If each step is a drift and an independent jump: those drifts, and a jump's distribution
        function over so many years.
        """
        return None

    def _surprises(self, scenario: Scenario) -> Surprises | None:
        return None

    @model_validator(mode="after")
    def _a_curve_is_taken(self) -> Self:
        if isinstance(self.volatility, tuple) and not self._takes_curves:
            raise JobError('model.volatility: a curve needs model.type = "gbm"; give a number')
        return self


def lognormal_rule(scenario: Scenario) -> Rule:
    """The step of every Gaussian model."""
    return gbm.gbm_rule(scenario.spot, scenario.trend, scenario.shape, scenario.log_drops)


def price_rule(scenario: Scenario) -> Rule:
    """The model's rule, once it is seen to agree with what the model declares."""
    if scenario.dividends and not scenario.traits.gaussian:
        return with_dividends(price_rule(scenario.paying(None)), scenario.spot, scenario.dividends)
    rule = scenario.model.rule(scenario) if scenario.model else lognormal_rule(scenario)
    name = type(scenario.model).__name__
    if scenario.traits.gaussian and getattr(rule, "step", None) is not gbm.step:
        raise JobError(
            f"the model {name} has a step of its own, so it must not be declared Gaussian; give it "
            "its own traits, as mc.Traits(martingale=True)"
        )
    if not 0 <= scenario.traits.normals <= len(MODEL_STREAMS):
        raise JobError(f"the model {name} may take 0 to {len(MODEL_STREAMS)} normals of its own")
    if scenario.stock_numeraire:
        return rule._replace(terms=gbm.under_the_stock(rule.terms))
    return rule


def volume_weighted(rule: Rule, scenario: Scenario) -> Rule:
    """On the daily grid, a step's averages are those of the day's trades."""
    if (weighting := scenario.grid.weighting) is None:
        return rule
    return by_volume(rule, weighting, scenario.step_growth, scenario.step_variance)


def surprises_of(scenario: Scenario) -> Surprises | None:
    """None where only the stock's own gain is known to have a mean of 0."""
    if scenario.between_dividends.gaussian:
        drift = np.diff(scenario.trend) - scenario.log_drops
        return Surprises(drift, scenario.step_variance)
    found: Surprises | None = scenario.model._surprises(scenario)
    return found
