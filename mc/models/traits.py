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
        Brownian bridge, references and early exercise need this.
    independent_increments : bool
        With `gaussian`, it lets paths leap and makes the PDE exact.
    constant_coefficients : bool
        Variance runs evenly on the grid's clock, as the barriers' closed forms need.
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


def is_brownian(traits: Traits) -> bool:
    """Whether the log price is a Brownian motion on some clock, with a drift."""
    return traits.gaussian and traits.independent_increments


WITH_MEMORY = Traits(gaussian=True, exact_steps=True)
MARKOV = WITH_MEMORY._replace(martingale=True, independent_increments=True)
BLACK_SCHOLES = MARKOV._replace(constant_coefficients=True)
