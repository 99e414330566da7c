"""Tests of the life models on cycle tables, with the goals and published figures to set beside."""

from collections import defaultdict
from dataclasses import replace

from pydantic import Field

from packwatch.core.settings import Settings
from packwatch.datasets.store import Dataset
from packwatch.evaluation.evaluate import training_means
from packwatch.evaluation.runs import run_cycles
from packwatch.evaluation.scores.life import score_rul, score_soh
from packwatch.evaluation.tally import added, value_of
from packwatch.prediction.bundle import Bundle


class PublishedRow(Settings):
    figure: str
    goal: tuple[float, float] | None = None  # lowest and highest
    published: str = ""


class PublishedTest(Settings):
    title: str
    pipeline: str
    sites: list[str] = []  # of the test devices; empty for all
    capacity_only: bool = False  # the feature columns are withheld
    rows: list[PublishedRow] = Field(min_length=1)


class PublishedTests(Settings):
    tests: list[PublishedTest] = Field(min_length=1)


def score_cycle_tables(
    bundle: Bundle, dataset: Dataset, sites: list[str], capacity_only: bool
) -> dict[str, float]:
    """Figures over those test devices, and their baselines as "figure@method"."""
    means, by_name, devices = training_means(dataset), defaultdict(list), 0
    for files in dataset.devices("test"):
        info = files.stored.info
        if info.kind != "cycles" or (sites and info.site not in sites):
            continue
        device = files.read()
        if capacity_only:
            device = replace(device, table=device.table[["cycle", "capacity_ah"]])
        run = run_cycles(device, bundle)
        tallies = score_soh(run, means["soh_pct"][info.source])
        tallies |= score_rul(run, means["life_cycles"][info.source])
        for name, tally in tallies.items():
            by_name[name].append(tally)
        devices += 1
    return {"devices": devices} | {name: value_of(added(each)) for name, each in by_name.items()}
