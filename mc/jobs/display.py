"""How a result shows itself: in a line at a Python prompt, and as a table in a notebook."""

from collections.abc import Iterable
from html import escape
from typing import Any, ClassVar

from mc.jobs.summary import Row

MOST_ROWS = 20  # of a DataFrame


class Displayed:
    _headline: ClassVar[tuple[str, ...]]  # the attributes that its `repr` gives

    def __repr__(self) -> str:
        figures = (f"{name}={_short(getattr(self, name))}" for name in self._headline)
        count = len(getattr(self, "notes", ()))
        notes = f", {count} note{'s' * (count > 1)}" if count else ""
        return f"{type(self).__name__}({', '.join(figures)}{notes})"

    def _repr_html_(self) -> str:
        parts = [html_table(self._rows())]
        if (frame := self._frame()) is not None:
            parts.append(frame.to_html(max_rows=MOST_ROWS, na_rep=""))
        parts += map(html_text, getattr(self, "notes", ()))
        # These classes keep a notebook from setting text between two dollar signs as a formula.
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"

    def _rows(self) -> list[Row]:
        return [(name, _short(getattr(self, name))) for name in self._headline]

    def _frame(self) -> Any:
        return None


def _short(value: Any) -> str:
    if hasattr(value, "iloc"):
        return f"<{len(value):,} rows>"
    if isinstance(value, list):
        return f"[{', '.join(map(_short, value[:6]))}{', ...' * (len(value) > 6)}]"
    value = getattr(value, "value", value)  # of a Greek
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def html_table(rows: Iterable[Row]) -> str:
    lines = (f"<tr><th>{escape(label)}</th><td>{html(text)}</td></tr>" for label, text in rows)
    return "\n".join(["<table>", *lines, "</table>"])


def html_text(words: str) -> str:
    return f"<p>{html(words)}</p>"


def html(words: str) -> str:
    return escape(words).replace(" +- ", " &plusmn; ")
