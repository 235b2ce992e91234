"""A mean with its confidence interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from estimators.controls import regress
from estimators.moments import STRANDS, Array, Moments, on_device, pair_means, pair_variances

MISFIT = 0.05  # of the reach: by so much, controls that fit the sample might miss an unseen one
SKEW = 4.0  # Edgeworth's series gives 1, but the samples that miss are those that show least skew


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error and its confidence interval.

    Examples
    --------
    >>> found = estimators.estimate(np.arange(101.0))
    >>> found.mean, found.ci_low < 50 < found.ci_high
    (50.0, True)
    """

    mean: float
    std_error: float
    ci_low: float
    ci_high: float
    confidence: float
    samples: int  # independent ones: a mirrored pair counts once
    controls: int  # how many independent controls were used
    variance_reduction: float | None  # per draw, against plain sampling; None without any spread
    rare: bool  # the samples vary so little that the bounds set much of the interval
    # Each strand's part in the error. For a weighted sum of estimates on the same random numbers,
    # the same sum of these gives the `strand_error`.
    errors: Array = field(repr=False, compare=False)
    # The reason for each control that was left out, by its place from 0.
    dropped: dict[int, str] = field(default_factory=dict, compare=False)

    @property
    def half_width(self) -> float:
        return (self.ci_high - self.ci_low) / 2


def estimate(
    samples: Array,
    controls: Sequence[Array] = (),
    means: Sequence[float] = (),
    *,
    antithetic: bool = False,
    confidence: float = 0.95,
    bounds: tuple[float, float] | None = None,
) -> Estimate:
    """The mean of some samples, helped by control variates whose true means are known.

    Parameters
    ----------
    samples : array
        One flat array, of NumPy or CuPy.
    controls, means : sequence
        Arrays as long, and their true means.
    antithetic : bool
        Whether the second half of each array mirrors the first.
    confidence : float
        0.95 by default.
    bounds : (float, float), optional
        On a sample. With them, the interval also allows for values too rare to have been drawn.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=10_000)
    >>> round(estimators.estimate(np.exp(x / 10), [x], [0]).mean, 3)
    1.005
    """
    arrays = [x if on_device(x) else np.asarray(x, dtype=float) for x in (samples, *controls)]
    if len(set(map(on_device, arrays))) > 1:
        raise ValueError("samples and controls must all be CuPy arrays, or none")
    if any(values.shape != (arrays[0].size,) for values in arrays):
        raise ValueError("samples must be one flat array, and controls a list of arrays as long")
    if len(means) != len(controls):
        raise ValueError(f"give a mean for each control: {len(controls)}, not {len(means)}")
    if antithetic and arrays[0].size % 2:
        raise ValueError(f"mirrored pairs need an even number of samples, not {arrays[0].size}")
    if arrays[0].size < 2 + 2 * antithetic or not np.isfinite(arrays[0]).all():
        raise ValueError("an interval needs at least two independent samples, all finite")
    if bounds and not bounds[0] <= arrays[0].min() <= arrays[0].max() <= bounds[1]:
        raise ValueError(f"some samples lie outside the bounds {bounds}; widen them")
    arrays[1:] = [values - mean for values, mean in zip(arrays[1:], means, strict=True)]
    with np.errstate(invalid="ignore", over="ignore"):  # such a control is left out
        moments = summarise(arrays[0], arrays[1:], antithetic=antithetic)
    return from_moments(moments, antithetic=antithetic, confidence=confidence, bounds=bounds)


def summarise(
    samples: Array,
    controls: Sequence[Array],
    others: Sequence[Array] = (),
    *,
    antithetic: bool,
    block: int | None = None,
) -> Moments:
    variables = sample_variables(samples, controls, others, antithetic=antithetic)
    return Moments.of(variables, block=block, joint=1 + len(controls))


def sample_variables(
    samples: Array, controls: Sequence[Array], others: Sequence[Array], *, antithetic: bool
) -> list[Array]:
    """The samples, the controls, `others` and, last, any variance within pairs."""
    variables = [each.astype(np.float64, copy=False) for each in (samples, *controls, *others)]
    if not antithetic:
        return variables
    return [*map(pair_means, variables), pair_variances(variables[0])]


def from_moments(
    moments: Moments,
    *,
    antithetic: bool = False,
    confidence: float = 0.95,
    bounds: tuple[float, float] | None = None,
    reach: float = math.inf,
    unseen: float = 0.0,
    by_strand: bool = False,
) -> Estimate:
    """The mean of the first variable. The other joint ones are controls with a true mean of zero.

    Parameters
    ----------
    moments : Moments
        Of all the samples.
    antithetic : bool
        Whether the samples are means of pairs, and the last variable the variance in a pair.
    confidence : float
        0.95 by default.
    bounds, reach : optional
        A sample too rare to have been drawn lies within the bounds, and within reach of the
        mean.
    unseen : float
        The size of a sample that the controls would miss; 0 by default.
    by_strand : bool
        Whether only the strands are independent, as scrambles of quasi-random points are.

    Examples
    --------
    >>> estimators.from_moments(estimators.Moments.of([np.arange(5.0)])).mean
    2.0
    """
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}")
    total = moments.merged()
    count, means, scatter = int(total.count[0]), total.mean[0], total.scatter[0]
    if count < 2:
        raise ValueError("an interval needs at least two independent samples")
    mean, variance, controls, weights, dropped = regress(count, means, scatter)
    used, strands, residual = weights != 0, min(count, STRANDS), variance * count**2
    errors = weights[used] @ total.strands[0, used] / count * math.sqrt(strands / (strands - 1))
    freedom, least = count - 1 - controls, 0.0
    if by_strand and count >= STRANDS**2:  # a few points gain nothing on random ones
        variance, freedom, least = float(errors @ errors), STRANDS - 1, strand_error(errors)
    quantile = float(stdtrit(freedom, (1 + confidence) / 2))
    low, high = bounds or (-math.inf, math.inf)
    mean = min(max(mean, low), high)
    room = [abs(bound - mean) for bound in (low, high)]
    reach = min(reach, max(room))
    if reach == math.inf:
        reach = max((distance for distance in room if distance < math.inf), default=0.0)
    # Wilson's score interval: a higher or lower mean would come from samples not yet seen, and
    # those would raise the variance too. With no spread it bounds the mean by z^2 reach / count.
    surprise = _surprise(reach, float(scatter[0, 0]), residual, variance * count**2)
    pull = quantile * max(surprise, min(unseen, reach)) / (2 * count)
    score = pull + math.sqrt(pull**2 + variance)
    std_error = max(score, least)
    plain = scatter[0, 0] / (count - 1)
    plain = (plain + means[-1]) / 2 if antithetic else plain
    return Estimate(
        mean=mean,
        std_error=std_error,
        ci_low=max(mean - quantile * std_error, low),
        ci_high=min(mean + quantile * std_error, high),
        confidence=confidence,
        samples=count,
        controls=controls,
        variance_reduction=float(plain / count / std_error**2) if variance else None,
        rare=score**2 > 2 * variance,
        errors=errors,
        dropped=dropped,
    )


def strand_error(errors: Array) -> float:
    """The standard error from each strand's part, widened as far as their skew makes it unsure.

    A scramble's error comes mostly from its one point in the furthest tail, so it is skewed.
    """
    length = float(np.linalg.norm(errors))
    return length and length * (1 + SKEW * float(np.sum((errors / length) ** 3)) ** 2)


def faded(size: float, seen: float, enough: float) -> float:
    """The allowance for a sample of some size, once so many like it have been seen."""
    return size / (1 + min(seen / enough, 1e100) ** 2)


def _surprise(reach: float, scatter: float, residual: float, left: float) -> float:
    """The size allowed for an unseen sample.

    The three sums of squares are the samples' own, the controls' residual, and what is `left` of
    that in the estimate. An allowance fades once its sum holds a few samples of that size.
    """
    if reach**2 == 0:
        return 0.0
    seen, small = scatter / reach**2, MISFIT * reach
    # With no controls the samples keep their skew, and the allowance must fade more slowly.
    skewed = reach / (1 + seen / 2) * math.sqrt(min(left / scatter, 1)) if scatter else 0.0
    return max(faded(reach, seen, 2), skewed, faded(small, residual / reach**2 / MISFIT**2, 5))
