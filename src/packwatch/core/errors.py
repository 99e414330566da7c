"""The error for anything that the user can put right."""

from pathlib import Path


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
