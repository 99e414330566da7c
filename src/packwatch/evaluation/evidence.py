"""The stored result of an evaluation, bound by hash to its bundle and dataset."""

from collections import defaultdict
from collections.abc import Iterable
from math import isfinite
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.files import content_sha256, read_json, write_json
from packwatch.core.settings import Record, load_record
from packwatch.datasets.device import SOURCES, DeviceInfo, Source
from packwatch.evaluation.tally import Tallies, Tally, added, bootstrap_interval, value_of

EVIDENCE_NAME = "figures.json"
# The code that a figure depends on.
EVALUATION_LAYERS = (
    "core",
    "telemetry",
    "datasets",
    "protection",
    "estimation",
    "prediction",
    "monitor",
    "evaluation",
)
# For each task of a bundle, the figures that judge it.
TASK_FIGURES = {
    "soh": ("soh_mape_pct",),
    "rul": ("rul_error_pct_of_life",),
    "faults": ("recall_pct", "false_positive_rate_pct"),
}
IN_SCOPE_FIGURE = "in_scope_pct"
# These depend on the machine and its load, so they are kept out of the repeatable metrics.
TIMED_FIGURES = ("inference_p95_ms",)


class Figure(Record):
    name: str
    source: Source
    value: float | None  # None: it is not a finite number
    low: float | None  # the 90 % bootstrap interval over devices
    high: float | None
    devices: int
    samples: int
    baselines: dict[str, float | None]


class Evidence(Record):
    format_version: int = 1
    bundle_number: str
    bundle_sha256: str
    dataset_version: str
    settings_sha256: str
    code_version: str  # of EVALUATION_LAYERS
    figures: list[Figure]


def write_evidence(path: Path, evidence: Evidence) -> None:
    content = evidence.model_dump()
    write_json(path, {**content, "sha256": content_sha256(content)})


def read_evidence(path: Path, cure: str) -> Evidence:
    """The hash shows up an edit by hand. It is no signature."""
    evidence, content = load_record(Evidence, path, cure), read_json(path, cure)
    if content.pop("sha256", None) != content_sha256(content):
        raise InputError(path, "it has been edited since the evaluation", cure)
    return evidence


def _finite(value: float) -> float | None:
    return value if isfinite(value) else None


def _figures_of_source(source: Source, by_name: dict[str, dict[str, list[Tally]]]) -> list[Figure]:
    per_device = {name: [added(copies) for copies in by.values()] for name, by in by_name.items()}
    baselines: dict[str, dict[str, float | None]] = defaultdict(dict)
    for key, devices in per_device.items():
        name, _, method = key.partition("@")
        if method:
            baselines[name][method] = _finite(value_of(added(devices)))
    figures = []
    for name in sorted(name for name in per_device if "@" not in name):
        devices = per_device[name]
        pooled, (low, high) = added(devices), bootstrap_interval(devices)
        figures.append(
            Figure(
                name=name,
                source=source,
                value=_finite(value_of(pooled)),
                low=_finite(low),
                high=_finite(high),
                devices=len(devices),
                samples=pooled.samples,
                baselines=baselines[name],
            )
        )
    return figures


def summarise(scored: Iterable[tuple[DeviceInfo, Tallies]]) -> list[Figure]:
    """Figures for each source, never pooled across them. Copies of one log are one device."""
    grouped: dict[Source, dict[str, dict[str, list[Tally]]]] = {
        source: defaultdict(lambda: defaultdict(list)) for source in SOURCES
    }
    for device, tallies in scored:
        for name, tally in tallies.items():
            if tally.samples:
                grouped[device.source][name][device.origin or device.device_id].append(tally)
    return [figure for source in SOURCES for figure in _figures_of_source(source, grouped[source])]
