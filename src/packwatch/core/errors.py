"""The error for anything that the user can put right."""

from collections.abc import Iterable
from pathlib import Path

_MOST_LINES = 20


class InputError(ValueError):
    """Bad input or usage, told as place, cause and cure. The command line exits with status 2."""

    def __init__(self, place: str | Path, cause: str, cure: str) -> None:
        # Passing all three on lets the error cross a process boundary whole.
        super().__init__(str(place), cause, cure)
        self.place = str(place)
        self.cause = cause
        self.cure = cure

    def __str__(self) -> str:
        return f"{self.place}: {self.cause.rstrip('.')}. {self.cure.rstrip('.')}."


def first_of(lines: list[str]) -> list[str]:
    """A fault of a whole fleet would fill the screen."""
    rest = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"And {rest:,} more."] if rest > 1 else lines


def all_of(errors: Iterable[InputError], place: str) -> InputError:
    """One error that tells of each."""
    distinct = {str(error): error for error in errors}
    if len(distinct) == 1:
        return distinct.popitem()[1]
    *others, last = distinct.values()
    lines = [*first_of([*map(str, others)]), f"{last.place}: {last.cause}"]
    return InputError(place, "\n  ".join([f"{len(distinct)} failures.", *lines]), last.cure)
