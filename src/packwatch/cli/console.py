"""Terminal output. Users' text is never read as markup or as control codes."""

import re
import sys

from rich.console import Console

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_WIDTH = 140


def console(*, stderr: bool = False) -> Console:
    # A log has no width of its own, and 80 columns would cut the tables.
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _LOG_WIDTH
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def say(text: str, style: str | None = None, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(_CONTROL.sub("\ufffd", text), style=style, soft_wrap=True)
