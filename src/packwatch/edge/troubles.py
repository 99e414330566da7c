"""How the parts of the service tell of their own troubles, and how long they wait to try again."""

from typing import Protocol


class Reporter(Protocol):
    def report(self, kind: str, subject: str | None, evidence: str, advice: str) -> None: ...

    def resolve(self, kind: str, subject: str | None, evidence: str) -> None: ...


def back_off_s(failures: int, longest_s: float = 60.0) -> float:
    """Half a second after the first failure in a row, and twice as long after each further one."""
    return min(longest_s, 0.5 * 2.0 ** min(failures - 1, 16))


def cause_of(error: BaseException) -> str:
    return (str(error) or type(error).__name__).rstrip(".")
