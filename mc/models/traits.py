"""What a model declares about itself. Leaps, the bridge, controls and references ask here."""

from typing import NamedTuple


class Traits(NamedTuple):
    """What holds for a model. Nothing is assumed: each is false unless the model says otherwise.

    Parameters
    ----------
    martingale : bool
        The spot over its forward keeps its mean, whenever it is stopped. The stock is then a
        control variate.
    exact_steps : bool
        A step of any length has the model's law. Otherwise a free grid gets a step a trading day.
    gaussian : bool
        The log price is Gaussian, so the model takes the lognormal step. Closed-form controls, the
        exact Brownian bridge and the PDE need this.
    independent_increments : bool
        With `gaussian`, it lets paths leap and makes the PDE exact.
    constant_coefficients : bool
        Variance runs evenly on the grid's clock, as the barriers' closed forms need.
    continuous : bool
        The price never jumps, so it is at a level when it first reaches it. `gaussian` implies it.
    factor : bool
        Its future also depends on its state's field `factor`, which is about 0 on average and of
        the order of 1. A policy of early exercise then reads that.
    normals : int
        How many standard normals a step takes of its own, up to 3, beside `end` and `mean`.

    Examples
    --------
    >>> mc.GBM.traits.gaussian, mc.Traits(martingale=True, normals=2).gaussian
    (True, False)
    """

    martingale: bool = False
    exact_steps: bool = False
    gaussian: bool = False
    independent_increments: bool = False
    constant_coefficients: bool = False
    normals: int = 0
    continuous: bool = False
    factor: bool = False


def is_brownian(traits: Traits) -> bool:
    """Whether the log price is a Brownian motion on some clock, with a drift."""
    return traits.gaussian and traits.independent_increments


def jumps(traits: Traits) -> bool:
    return not (traits.gaussian or traits.continuous)


def with_cash_dividends(traits: Traits) -> Traits:
    """What is left: a fixed amount is another share of the spot on each path."""
    return traits._replace(
        martingale=False,
        gaussian=False,
        independent_increments=False,
        constant_coefficients=False,
        continuous=not jumps(traits),
    )


WITH_MEMORY = Traits(gaussian=True, exact_steps=True)
MARKOV = WITH_MEMORY._replace(martingale=True, independent_increments=True)
BLACK_SCHOLES = MARKOV._replace(constant_coefficients=True)
