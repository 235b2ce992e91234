"""Replays and calibrations for a person to read."""

from mc.jobs.summary import calibration_rows, outcome, reading, table
from mc.market.calibrate import Calibration
from mc.market.replay import Replay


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
    return table(calibration_rows(answer), reading(answer.reading)) + "\n\n" + answer.toml.rstrip()
