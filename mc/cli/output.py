"""How the commands answer. Everything that they print passes through `say`."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import click

from mc.validation.errors import JobError
from mc.validation.text import as_json, printable

PARTIAL = 3


def say(text: str, err: bool = False) -> None:
    """What the terminal would obey, or could not show, is spelled out with a backslash."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = "\n".join(map(printable, text.split("\n")))
    try:
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding), err=err)
    except BrokenPipeError:  # the reader has seen enough, and click ends quietly
        raise
    except OSError as error:
        with suppress(OSError), open(os.devnull, "w") as void:  # or Python tries again at exit
            os.dup2(void.fileno(), stream.fileno())
        if not err:
            raise JobError(
                f"cannot write the output ({error.strerror}); make room on the disk"
            ) from None


def answer(found: Any, json: bool, for_a_person: Callable[[Any], str], short: str = "") -> None:
    """`short` says why the result is partial, if it is."""
    say(as_json(found.as_dict()) if json else for_a_person(found))
    for note in found.notes:
        say(f"note: {printable(note)}", err=True)
    if short:
        say(short, err=True)
        sys.exit(PARTIAL)
