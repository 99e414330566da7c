"""A gate policy: the limits, which source scores which task, and the waivers."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from packwatch.core.errors import InputError
from packwatch.core.settings import Record, Settings, read_yaml, validate
from packwatch.datasets.device import Source

Requirement = Literal[
    "field_data",
    "laboratory_data",
    "synthetic_data",
    "whole_lives",
    "tested_duties",
    "fault_cases",
    "metadata",
    "data_quality",
    "rul_model",  # a bundle may ship without one; one that it has must meet the limit
    "no_regression",
]
Counted = Literal["field_data", "laboratory_data", "synthetic_data", "whole_lives"]
Count = Annotated[int, Field(ge=1)]


class Limit(Settings):
    at_most: float | None = None
    at_least: float | None = None
    excellent: float | None = None
    # An error must also be at most this share of that of every naive baseline.
    share_of_baseline: float | None = Field(None, gt=0)
    fewest_samples: Count = 1
    # How much worse than the production model's the figure may be, in its own unit.
    regression_allowed: float = Field(0, ge=0)
    clause: str | None = None

    @model_validator(mode="after")
    def _one_direction(self) -> Self:
        if (self.at_most is None) == (self.at_least is None):
            raise ValueError("a limit takes either at_most or at_least")
        if self.share_of_baseline is not None and self.at_most is None:
            raise ValueError("share_of_baseline goes with at_most")
        return self

    def __str__(self) -> str:
        return f"≥ {self.at_least:g}" if self.at_most is None else f"≤ {self.at_most:g}"

    def met_by(self, value: float | None) -> bool:
        return self._within(value, self.at_least if self.at_most is None else self.at_most)

    def excelled_by(self, value: float | None) -> bool:
        return self.met_by(value) and self._within(value, self.excellent)

    def worsening(self, value: float, before: float) -> float:
        return before - value if self.at_most is None else value - before

    def is_as_strict_as(self, other: "Limit") -> bool:
        bound = self.at_least if self.at_most is None else self.at_most
        shares = [limit.share_of_baseline or math.inf for limit in (self, other)]
        same_direction = (self.at_most is None) == (other.at_most is None)
        return (
            same_direction
            and other.met_by(bound)
            and (other.excellent is None or other._within(self.excellent, other.excellent))
            and shares[0] <= shares[1]
            and self.fewest_samples >= other.fewest_samples
            and self.regression_allowed <= other.regression_allowed
        )

    def _within(self, value: float | None, bound: float | None) -> bool:
        if value is None or bound is None:
            return False
        return value >= bound if self.at_most is None else value <= bound


class Policy(Settings):
    # Task, then figure.
    limits: dict[str, Annotated[dict[str, Limit], Field(min_length=1)]]
    cases_per_fault_kind: int = Field(ge=1)
    usable_rows_pct: float = Field(80, ge=0, le=100)  # the least that any device may have
    fewest_in_dataset: dict[Counted, Count] = {}  # devices; 1 where it is not given
    fewest_test_devices: dict[Source, Count] = {}  # behind each figure; likewise
    scores: dict[Source, Annotated[list[str], Field(min_length=1)]] = Field(min_length=1)
    # Each with its reason, which the verdict repeats. No limit on a model can be waived.
    waivers: dict[Requirement, Annotated[str, Field(min_length=1)]] = {}

    def required(self) -> list[tuple[Source, str, Limit]]:
        return [
            (source, name, limit)
            for source, tasks in self.scores.items()
            for task in tasks
            for name, limit in self.limits[task].items()
        ]

    @model_validator(mode="after")
    def _tasks_have_limits(self) -> Self:
        for source, tasks in self.scores.items():
            if unknown := [task for task in tasks if task not in self.limits]:
                raise ValueError(f'{source} scores "{unknown[0]}", which has no limits')
        return self


def policy_files(path: Path) -> list[Path]:
    """The policy's file, then those that it extends."""
    files = [path]
    while (base := read_yaml(files[-1]).get("extends")) is not None:
        base_path = files[-1].parent / str(base)
        if base_path.resolve() in [file.resolve() for file in files]:
            raise InputError(files[-1], "it extends itself", 'Remove "extends"')
        files.append(base_path)
    return files


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


class _Limits(Record):
    limits: dict[str, dict[str, Limit]] = {}
    cases_per_fault_kind: int = 0
    usable_rows_pct: float = 0
    fewest_in_dataset: dict[str, int] = {}
    fewest_test_devices: dict[str, int] = {}

    def floors(self) -> dict[str, float]:
        counts = self.model_dump(include={"cases_per_fault_kind", "usable_rows_pct"})
        return counts | self.fewest_in_dataset | self.fewest_test_devices

    def looser_than(self, base: "_Limits") -> list[str]:
        figures = [
            name
            for task, limits in base.limits.items()
            for name, limit in limits.items()
            if not self.limits[task][name].is_as_strict_as(limit)
        ]
        return figures + [
            name for name, floor in base.floors().items() if self.floors()[name] < floor
        ]


def load_policy(path: Path) -> Policy:
    content: dict[str, Any] = {}
    inherited = _Limits()
    for file in reversed(policy_files(path)):
        content = _merged(content, read_yaml(file))
        merged = validate(_Limits, content, file)
        if looser := merged.looser_than(inherited):
            cause = f"the limit of {looser[0]} is looser than the one that it extends"
            raise InputError(file, cause, 'Tighten it, or write a policy without "extends"')
        inherited = merged
    content.pop("extends", None)
    return validate(Policy, content, path)
