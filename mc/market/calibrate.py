"""`calibrate`: a model's parameters from a market file, with their standard errors."""

import math
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any, ClassVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from estimators.jackknife import Fitted
from mc.jobs import summary
from mc.jobs.display import Displayed
from mc.jobs.schedule import holidays_of
from mc.market.estimates import Activity, activity, daily_activity, exchange_volatility, variation
from mc.market.fixings import whole_days
from mc.market.gamma_fit import GammaFit, fit_variance_gamma
from mc.market.request import open_tape
from mc.market.returns import Returns, returns, whole_day_returns
from mc.market.screen import Excluded
from mc.market.tape import Tape
from mc.market.whittle import memory
from mc.simulation.blas import one_blas_thread
from mc.validation.errors import JobError
from paths.portable import HostArray

NO_MEMORY = {"hurst": 0.5, "alpha": 1.0, "beta": 0.0}


@dataclass(frozen=True, kw_only=True, repr=False)
class Calibration(Displayed):
    """Estimates from a market file. A figure is None where the file cannot give it.

    Attributes
    ----------
    volatility, drift : float
        A year's, nights included.
    overnight_share, hurst, mfbm, volume, daily_volume
        Further keys of the model and of the volume.
    variance_gamma : dict
        That model's `volatility`, `theta` and `nu`, from 60 daily returns on.
    variance_gamma_test : dict
        Whether it is `better` than GBM, with the `likelihood_ratio` and its `p_value`.
    std_errors : dict
        Of all the above, in the same shape.
    excluded : list
        What was left out, and why.
    toml : str
        Sections to paste into a job.

    Examples
    --------
    >>> print(mc.calibrate("configs/synthetic-bars.csv").toml.splitlines()[0])
    [model]
    """

    volatility: float
    drift: float
    hurst: float | None
    overnight_share: float | None
    exchange_volatility: float | None  # per cent
    mfbm: dict[str, float] | None
    volume: dict[str, Any] | None
    daily_volume: dict[str, float] | None = None  # the keys daily_dispersion and daily_persistence
    variance_gamma: dict[str, float] | None = None
    variance_gamma_test: dict[str, Any] | None = None
    std_errors: dict[str, Any]  # of all the above, in the same shape
    normality: dict[str, Any]
    returns: int
    log_returns: HostArray = field(repr=False, compare=False)  # that were tested for normality
    start: str
    end: str
    excluded: list[dict[str, Any]]  # each a reason, and its dates
    reading: dict[str, Any]  # how the file was understood
    notes: tuple[str, ...]

    _headline: ClassVar[tuple[str, ...]] = "volatility", "drift", "returns", "start", "end"

    def _rows(self) -> list[summary.Row]:
        return [*summary.calibration_rows(self), *summary.reading(self.reading)]

    @property
    def toml(self) -> str:
        """Sections to paste into a job."""
        lines = ["[model]", 'type = "gbm"', f"volatility = {self.volatility:.6g}"]
        if self.overnight_share:
            lines.append(f"# overnight_share = {self.overnight_share:.4f}   # for a dated contract")
        if self.mfbm and self.mfbm["beta"]:
            lines += ["# Or, with memory:", '# type = "mfbm"']
            lines += [f"# {key} = {value:.4g}" for key, value in self.mfbm.items()]
        if self.variance_gamma and self.variance_gamma_test and self.variance_gamma_test["better"]:
            lines += ["# Or, with jumps:", '# type = "variance-gamma"']
            lines += [f"# {key} = {value:.4g}" for key, value in self.variance_gamma.items()]
        intraday = self.volume if self.volume and self.volume["dispersion"] is not None else {}
        keys = {key: intraday[key] for key in ("dispersion", "persistence") if intraday}
        if keys := keys | (self.daily_volume or {}):
            lines += ["", "[volume]", *(f"{key} = {value:.4f}" for key, value in keys.items())]
        if intraday:
            lines += ["", "[volume.profile]"]
            lines += [f'"{slot}" = {weight:.4g}' for slot, weight in intraday["profile"].items()]
        return "\n".join(lines) + "\n"

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        values = {key: value for key, value in asdict(self).items() if key != "log_returns"}
        return values | {"toml": self.toml, "notes": list(self.notes)}


@one_blas_thread()
def calibrate(
    source: Any,
    *,
    hours: Any = None,
    timezone: str | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    **reader: Any,
) -> Calibration:
    """Estimate volatility, memory, jumps and volume from a market file, with standard errors.

    Parameters
    ----------
    source : path or DataFrame
        Of trades, intraday bars or daily bars.
    hours : str, Schedule or path, optional
        The trading hours: a name, an exchange's code, or a job file. By default Jakarta's of
        2004.
    timezone : str, optional
        Of times with no offset. By default the exchange's.
    start, end : date or str, optional
        The first and the last day to use.
    **reader
        The keys of `Reader`.

    Examples
    --------
    >>> round(mc.calibrate("configs/synthetic-bars.csv").volatility, 1)
    0.3
    """
    first, last = _day(start, "--from", date.min), _day(end, "--to", date.max)
    whole, schedule, options = open_tape(source, hours, timezone, reader)
    tape = (
        whole[(whole.days >= np.datetime64(first)) & (whole.days <= np.datetime64(last))]
        if start or end
        else whole
    )
    if not len(tape):
        raise JobError(
            f"{whole.name} runs from {whole.dates[0]} to {whole.dates[-1]}; move --from and --to "
            "inside that"
        )
    tape.refuse_clashes()
    moves = returns(tape, holidays_of(schedule), not options.keep_suspect, whole)
    notes = [*tape.notes, *moves.notes]
    found, volume = (
        variation(moves),
        None if moves.daily else activity(moves.tape, min(3, len(tape.dates))),
    )
    if found.bounces:
        effect = (
            "the volatility may include bid-ask bounce"
            if moves.daily
            else "that bid-ask bounce was subtracted"
        )
        notes.append(f"Neighbouring returns are negatively correlated; {effect}.")
    if not moves.daily and found.overnight_share is None:
        notes.append("The file holds no night, so the volatility lacks the overnight move.")
    if volume and volume.days < 3:
        notes.append("The volume profile rests on under three days, so it is mostly noise.")
    if tape.kind == "bars":
        notes.append(
            "The exchange's volatility is defined on trades; here it is taken on the bars' closes."
        )
    trading = moves.values[~moves.night] / np.sqrt(moves.days[~moves.night] if moves.daily else 1)
    fits: dict[str, Any] = found._asdict() | _memory(
        moves, trading, found.volatility, found.overnight_share, notes
    )
    del fits["bounces"]
    fits["exchange_volatility"] = None if moves.daily else exchange_volatility(moves.tape)
    fits["volume"] = volume and {key: getattr(volume, key) for key in Activity._fields[:3]}
    fits["daily_volume"] = daily_activity(whole_days(moves.tape).volume)
    jumps = fit_variance_gamma(whole_day_returns(moves), moves.days_per_year)
    fits["variance_gamma"] = jumps and jumps.keys
    excluded = _dropped(tape, first, last) + moves.excluded
    return Calibration(
        **_part(fits, 0),
        std_errors=_part(fits, 1),
        normality=_normality(trading),
        variance_gamma_test=_against_gbm(jumps) if jumps else None,
        returns=len(moves.values),
        log_returns=trading,
        start=str(tape.dates[0]),
        end=str(tape.dates[-1]),
        excluded=[{"reason": reason, "dates": list(map(str, dates))} for reason, dates in excluded],
        reading=tape.report,
        notes=(*notes, *map(str, excluded)),
    )


def _day(value: Any, flag: str, default: date) -> date:
    try:
        if isinstance(value, int | float) or str(value).isdigit():
            return date.fromisoformat(str(value))
        return TypeAdapter(date).validate_python(value or default)
    except (ValidationError, ValueError):
        raise JobError(f"{flag} {value}: write a day, such as 2006-04-28") from None


def _dropped(tape: Tape, first: date, last: date) -> list[Excluded]:
    """The reader's fillers and impossible prices, where they fall in the span."""
    reasons = {
        "no volume traded": "a filler with no volume",
        "no volume given": "a row with no volume given",
        "impossible price": "an impossible price",
    }
    found = []
    for entry in tape.report["dropped"]:
        if entry["reason"] in reasons:
            dates = [day for day in map(date.fromisoformat, entry["dates"]) if first <= day <= last]
            if dates:
                found.append(Excluded(reasons[entry["reason"]], dates))
    return found


def _memory(
    moves: Returns, trading: HostArray, volatility: Fitted, night: Fitted | None, notes: list[str]
) -> dict[str, Any]:
    step = 1 if moves.daily else moves.days[~moves.night].sum() / max(len(trading), 1)
    # Scaled up, so that the hours of trading carry the night's variance too.
    whole_day = trading / math.sqrt(1 - min(night.value, 0.99) if night else 1)
    found = memory(whole_day, step / moves.days_per_year, not moves.daily)
    if found is None:
        return {"hurst": None, "mfbm": None}
    if found.mixed is None:
        notes.append("MFBM fits no better than GBM, so its weights are those of GBM.")
    plain = {"volatility": volatility} | {k: Fitted(v, math.nan) for k, v in NO_MEMORY.items()}
    return {"hurst": found.hurst, "mfbm": found.mixed or plain}


def _against_gbm(fit: GammaFit) -> dict[str, Any]:
    return {"likelihood_ratio": fit.ratio, "p_value": fit.p_value, "better": fit.p_value < 0.05}


def _normality(returns: HostArray) -> dict[str, Any]:
    """Jarque and Bera's test."""
    if len(returns) < 8 or not returns.std():
        return dict.fromkeys(("skewness", "excess_kurtosis", "p_value", "normal"))
    z = (returns - returns.mean()) / returns.std()
    skewness, kurtosis = float((z**3).mean()), float((z**4).mean() - 3)
    p_value = math.exp(-len(z) / 12 * (skewness**2 + kurtosis**2 / 4))
    return {
        "skewness": skewness,
        "excess_kurtosis": kurtosis,
        "p_value": p_value,
        "normal": p_value > 0.05,
    }


def _part(fits: Any, index: int) -> Any:
    """The values, or the errors, in the same shape."""
    if isinstance(fits, dict):
        return {key: _part(fit, index) for key, fit in fits.items()}
    return float(fits[index]) if fits is not None and math.isfinite(fits[index]) else None
