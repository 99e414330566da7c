"""Each trigger fires when it should, and is quiet otherwise. All data here is simulated."""

import json
import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from packwatch.cli.main import app
from packwatch.core.errors import InputError
from packwatch.datasets.build import build_dataset
from packwatch.datasets.own.source import OwnLogs
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from packwatch.datasets.split import SplitSettings
from packwatch.datasets.store import Dataset
from packwatch.release.retraining import by_data
from packwatch.release.retraining.news import news_of
from packwatch.release.retraining.profile import profile_of
from packwatch.release.retraining.settings import RetrainingSettings
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.retraining import decide, record_retraining
from packwatch.workspace.settings import open_registry
from support import small_pipeline
from support.editing import edit
from support.registered import BY, register, release

STAGES = ("dataset", "features", "soh", "rul", "bundle", "evaluate", "gate", "register")


def cell(number, *, cycles=None, temp_c=25.0, hidden_loss_ah=0.0, name=None):
    """Its charge time follows its capacity, but for a loss that only a capacity test shows."""
    table = small_pipeline.fading_cell(number)[:cycles]
    noise = np.random.default_rng(number).normal(0, 0.3, (2, len(table)))
    return table.assign(
        device_id=name or f"c{number}",
        charge_time_s=36 * table["capacity_ah"] + noise[0],
        temp_c=temp_c + noise[1],
        capacity_ah=table["capacity_ah"] - np.linspace(0, hidden_loss_ah, len(table)),
    )


def write_cells(root, *more):
    pd.concat([*map(cell, range(12)), *more]).to_csv(root / "cells.csv", index=False)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    root = tmp_path_factory.mktemp("trained")
    small_pipeline.create(root)
    write_cells(root)
    edit(root / "models/small.yaml", lambda models: models.update(soh={"members": ["linear"]}))
    edit(root / "evaluation/small.yaml", lambda p: p["scores"]["laboratory"].append("soh"))
    small_pipeline.rebuild(root, *STAGES)
    return root


@pytest.fixture
def root(trained, tmp_path):
    """As in CI, which has the registry and the logs, but not what was built."""
    built = shutil.ignore_patterns("build", "devices", "card.json")
    return shutil.copytree(trained, tmp_path / "copy", ignore=built)


def due(root, **options):
    decision = decide(Pipeline.open("small", root), **options)
    return {each.name: each for each in decision.triggers if each.outcome == "due"}


def command(root, monkeypatch, *options):
    monkeypatch.chdir(root)
    return CliRunner().invoke(app, ["retrain", "small", *options], catch_exceptions=False)


def test_unchanged_data_starts_nothing(root, monkeypatch):
    result = command(root, monkeypatch, "--json", "--run")
    answer = json.loads(result.stdout)
    assert (result.exit_code, answer["due"], answer["retrained"]) == (0, False, None)
    assert [trigger["outcome"] for trigger in answer["triggers"]] == ["quiet"] * 5


def test_more_data_of_the_same_kind_is_compared_and_quiet(root):
    write_cells(root, *(cell(number, name=f"new{number}") for number in (2, 5, 7, 9)))
    triggers = {each.name: each for each in decide(Pipeline.open("small", root)).triggers}
    assert {each.outcome for each in triggers.values()} == {"quiet"}
    assert triggers["drift"].details["devices"] == 4
    assert [len(each["devices"]) for each in triggers["error"].details["figures"]] == [4, 4]


@pytest.mark.parametrize(("every", "days"), [("quarter", 91), ("half_year", 183)])
def test_the_calendar(root, every, days):
    edit(root / "pipelines/small.yaml", lambda file: file.update(retraining={"every": every}))
    registered = open_registry(root).version("small", 1).registered
    assert not due(root, now=registered + timedelta(days - 3))
    assert set(due(root, now=registered + timedelta(days + 2))) == {"calendar"}


def test_a_retraining_that_gives_the_same_bundle_restarts_the_calendar(root):
    pipeline, registry = Pipeline.open("small", root), open_registry(root)
    then = registry.version("small", 1).registered + timedelta(100)
    assert record_retraining(pipeline, decide(pipeline, now=then)).retrained.usable
    entry = registry.history("small")[-1]
    assert entry.why.startswith("calendar: ")
    assert decide(pipeline).triggers[0].details["trained"] == entry.time.isoformat()


def test_the_schedule_does_not_make_the_evidence_stale(root):
    before = Pipeline.open("small", root).settings_sha256()
    edit(root / "pipelines/small.yaml", lambda file: file.update(retraining={"every": "never"}))
    assert Pipeline.open("small", root).settings_sha256() == before


@pytest.mark.parametrize(("hot", "expected"), [(2, set()), (3, {"drift"})])
def test_drift_needs_several_devices(root, hot, expected):
    write_cells(root, *(cell(n, cycles=90, temp_c=40, name=f"hot{n}") for n in range(hot)))
    triggers = due(root)
    assert set(triggers) - {"error"} == expected
    assert all('"temp_c" is about 40' in triggers[name].reason for name in expected)


def test_logs_outside_the_pipeline_can_be_watched(root, monkeypatch):
    hot = [cell(n, cycles=90, temp_c=40, name=f"hot{n}") for n in range(3)]
    pd.concat(hot).rename(columns={"temp_c": "Temp C"}).to_csv(root / "new.csv", index=False)
    result = command(root, monkeypatch, "--logs", "new.csv", "--pack", "cell.yaml")
    assert result.exit_code == 1
    assert "version 1 (validated): retraining is due" in result.stdout
    assert "on 3 of 3 devices" in result.stdout
    with pytest.raises(InputError, match="absent"):
        command(root, monkeypatch, "--logs", "absent.csv")


@pytest.mark.parametrize(("worn", "expected"), [(1, set()), (3, {"error"})])
def test_a_rising_error_needs_several_devices(root, worn, expected):
    new = (cell(n, cycles=150, hidden_loss_ah=8, name=f"new{n}") for n in range(worn))
    write_cells(root, *new)
    triggers = due(root)
    assert set(triggers) == expected
    assert all("soh_mape_pct" in each.reason for each in triggers.values())


def test_a_rollback_is_due_until_another_model_passes(root, tmp_path):
    registry, pipeline = open_registry(root), Pipeline.open("small", root)
    release(registry, "small", register(registry, "small", tmp_path / "v2").version)
    registry.move("small", 2, "rolled_back", who="controller", why="too many warnings")
    register(registry, "small", tmp_path / "v3", passed=False)
    assert set(triggers := due(root)) == {"rollback"}
    assert "too many warnings" in triggers["rollback"].reason
    register(registry, "small", tmp_path / "v4")
    # These bundles come with no record of their data, and that must not pass for quiet.
    assert [each.outcome for each in decide(pipeline).triggers] == ["quiet"] * 2 + [
        "not_checked"
    ] * 3


def test_training_a_rolled_back_bundle_again_settles_nothing(root):
    registry, pipeline = open_registry(root), Pipeline.open("small", root)
    registry.move("small", 1, "gray", **BY)
    registry.move("small", 1, "rolled_back", **BY)
    edit(pipeline.results / "registration.json", lambda note: note.update(stage="rolled_back"))
    assert not record_retraining(pipeline, decide(pipeline)).retrained.usable
    assert set(due(root)) == {"no_model", "rollback"}


class Racks:
    """Four racks, whose first eight days are in the dataset."""

    def __init__(self, folder):
        self.folder = folder
        shutil.unpack_archive(Path(__file__).parents[1] / "released/format-1.zip", folder)
        plans = (PackPlan(seed=n, capacity_ah=100, days=24, period_s=900) for n in range(4))
        self.packs = [simulate_pack(plan) for plan in plans]
        split = SplitSettings(test_share=0, validation_share=0, test=["r3"])
        build_dataset(folder / "d", self.jobs(days=8), split, credit_lines=[], place="")
        self.profile = profile_of(Dataset.open(folder / "d"))

    def jobs(self, days=24, change=lambda table: table, tests=(), labels=()):
        """`tests` and `labels` are added to the first day's, as (day, Ah) and (day, kind)."""
        (logs := self.folder / "logs").mkdir(exist_ok=True)
        tested, labelled = ["device,time,capacity_ah"], ["device,kind,cell,onset,failure"]
        for number, pack in enumerate(self.packs):
            start = pack.table["time"].iloc[0]
            day = (pack.table["time"] - start) / timedelta(1)
            table = pd.concat([pack.table[day < 8], change(pack.table[day.between(8, days)])])
            table.to_csv(logs / f"r{number}.csv", index=False)
            tested += [f"r{number},{start + timedelta(d)},{ah}" for d, ah in [(3, 100), *tests]]
            for onset, kind in [(1, "imbalance"), *labels][: 1 if number else None]:
                labelled.append(f"r{number},{kind},2,{start + timedelta(onset)},")
        (self.folder / "tests.csv").write_text("\n".join(tested))
        (self.folder / "labels.csv").write_text("\n".join(labelled))
        (self.folder / "rack.yaml").write_text("{capacity_ah: 100, current_sign: charge_positive}")
        files = {"capacity_tests": "tests.csv", "fault_labels": "labels.csv"}
        source = OwnLogs(type="logs", logs=[{"path": "logs", "pack": "rack.yaml"}], **files)
        return source.within(self.folder).jobs(0)

    def news(self, **changes):
        known = self.profile, self.folder / "bundle", RetrainingSettings()
        return [news_of(*known, job) for job in self.jobs(**changes)]


@pytest.fixture(scope="module")
def racks(tmp_path_factory):
    return Racks(tmp_path_factory.mktemp("racks"))


def test_logs_that_only_grow_bring_no_drift_no_test_and_no_label(racks):
    fleet = racks.news()
    drift = by_data.drift(fleet, racks.profile, RetrainingSettings())
    assert (drift.outcome, drift.details["devices"]) == ("quiet", 4)
    assert not any(news.errors or news.labels for news in fleet)


@pytest.mark.parametrize(
    ("columns", "change", "feature"),
    [
        ("^temp_c_", lambda values: values + 25, "temperature_c"),
        ("^current_a", lambda values: values * 3, "peak_c_rate"),
    ],
)
def test_hotter_or_harder_work_is_drift(racks, columns, change, feature):
    fleet = racks.news(change=lambda table: table.assign(**change(table.filter(regex=columns))))
    drift = by_data.drift(fleet, racks.profile, RetrainingSettings())
    assert drift.outcome == "due"
    assert feature in drift.reason


def test_a_new_label_is_due_and_a_new_test_is_scored(racks):
    fleet = racks.news(labels=[(15, "loose_connection")], tests=[(12, 70)])
    labels = by_data.fault_labels(fleet, RetrainingSettings())
    assert (labels.outcome, labels.reason) == ("due", "new labels: 1 loose_connection")
    assert by_data.fault_labels(fleet, RetrainingSettings(new_fault_labels=2)).outcome == "quiet"
    assert [news.errors["soh_mape_pct"] > 20 for news in fleet] == [True] * 4
