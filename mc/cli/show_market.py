"""Replays and calibrations for a person to read."""

from typing import Any

from mc.market.calibrate import Calibration
from mc.market.replay import Replay
from mc.show import Row, outcome, reading, table, with_error

LABELS = {
    "volatility": "Volatility",
    "drift": "Drift",
    "overnight_share": "Overnight share",
    "exchange_volatility": "Exchange's, in %",
    "hurst": "Hurst index",
}


def replay(answer: Replay) -> str:
    found = answer.publications
    places = max(2, 7 - len(f"{found['wma'].max():.0f}"))
    lines = [f"{'Time':<16}{'WMA':>14}{'Volume':>18}"]
    for time, wma, volume in zip(found["time"], found["wma"], found["volume"], strict=True):
        traded = (
            f"{volume:,.{0 if volume > 1000 or volume.is_integer() else 2}f}"
            if volume
            else "repeated"
        )
        lines.append(f"{time:%Y-%m-%d %H:%M}{wma:>14,.{places}f}{traded:>18}")
    count = [("Publications", f"{len(found):,}, in {found['time'].dt.tz}")]
    return (
        "\n".join(lines) + "\n\n" + table(reading(answer.reading), count + outcome(answer.outcome))
    )


def calibration(answer: Calibration) -> str:
    errors = answer.std_errors
    rows: list[Row] = [
        (label, _figure(value, errors[key]))
        for key, label in LABELS.items()
        if (value := getattr(answer, key)) is not None
    ]
    if answer.mfbm and answer.mfbm["beta"]:
        rows.append(("MFBM", _figures(answer.mfbm, errors["mfbm"])))
    if answer.volume and answer.volume["dispersion"] is not None:
        keys = {key: answer.volume[key] for key in ("dispersion", "persistence")}
        rows.append(("Volume", _figures(keys, errors["volume"])))
    if (check := answer.normality)["p_value"] is not None:
        verdict = "not rejected" if check["normal"] else "rejected"
        shape = f"skewness {check['skewness']:.2f}, excess kurtosis {check['excess_kurtosis']:.2f}"
        rows.append(("Normality", f"{verdict} (p = {check['p_value']:.2g}), {shape}"))
    span = f"{answer.returns:,} returns, {answer.start} to {answer.end}; +- is one standard error"
    return table([*rows, ("From", span)], reading(answer.reading)) + "\n\n" + answer.toml.rstrip()


def _figure(value: float, error: float | None) -> str:
    return with_error(value, error) if error else f"{value:.5g}"


def _figures(values: dict[str, Any], errors: dict[str, Any]) -> str:
    return ", ".join(f"{key} {_figure(value, errors[key])}" for key, value in values.items())
