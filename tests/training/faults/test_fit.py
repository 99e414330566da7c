"""The learned detector, from simulated packs to warnings, and what happens when it is bad."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.prediction.faults.model import CARD_FILE, DETECTOR_FILE, FaultModel, Fusion
from packwatch.training.faults.examples import HEALTHY, fault_examples
from packwatch.training.faults.fit import FaultSettings, train_faults
from support.faults import simulated_log

KINDS = ("resistance_rise", "voltage_drift", "temperature_anomaly")


def faulty_log(seed, kind):
    fault = {"kind": kind, "onset_day": 5, "days_to_failure": 8}
    return simulated_log(seed, days=14, period_s=600, faults=[fault])


def examples_of(log):
    return fault_examples([log.watch().features], log.pack, log.faults, seed=0)


def table_of(seeds):
    logs = [faulty_log(seed, KINDS[seed % len(KINDS)]) for seed in seeds]
    logs += [
        simulated_log(seed, 900, days=900, until_end_of_life=True, ageing_speed=12)
        for seed in seeds[:4]
    ]
    return pd.concat(examples_of(log).assign(device_id=str(n)) for n, log in enumerate(logs))


@pytest.fixture(scope="module")
def tables():
    return table_of(range(1100, 1115)), table_of(range(1200, 1203))


@pytest.fixture(scope="module")
def folder(tables, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    train_faults(*tables, FaultSettings(), 0, folder)
    return folder


@pytest.fixture(scope="module")
def unseen():
    return faulty_log(1300, "voltage_drift")


@pytest.mark.parametrize("kind", KINDS)
def test_the_model_alone_warns_of_an_unseen_fault(folder, kind):
    log = faulty_log(1301, kind)
    (fault,), events = log.faults, log.watch(FaultModel.load(folder)).solo_events["learned"]
    assert (events[-1].cell, events[-1].kind) == (fault.cell, kind)
    assert fault.onset < pd.Timestamp(events[0].time_ns, tz="UTC") < fault.failure


def test_only_the_faulty_cell_after_the_onset_is_labelled(unseen):
    examples, (fault,) = examples_of(unseen), unseen.faults
    faulty = examples[examples["label"] != HEALTHY]
    assert set(zip(faulty["label"], faulty["channel"], strict=True)) == {
        (fault.kind, fault.cell - 1)
    }
    assert faulty["time_ns"].min() >= pd.Timestamp(fault.onset).value


def test_chunking_changes_neither_examples_nor_learned_events(folder, unseen):
    model = FaultModel.load(folder)
    watcher = unseen.watcher(model)
    parts = [
        unseen.feed(watcher, slice(row, row + 37)) for row in range(0, len(unseen.samples), 37)
    ]
    assert [event for part in parts for event in part.events] == unseen.watch(model).events
    examples = fault_examples([part.features for part in parts], unseen.pack, unseen.faults, 0)
    pd.testing.assert_frame_equal(examples, examples_of(unseen))


def test_a_device_with_no_steps_gives_an_empty_table_of_the_same_types(unseen):
    empty = fault_examples([], unseen.pack, unseen.faults, 0)
    pd.testing.assert_frame_equal(empty, examples_of(unseen).iloc[:0])


def test_the_same_seed_gives_the_same_files(tables, folder, tmp_path):
    train_faults(*tables, FaultSettings(), 0, tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        path.name: path.read_bytes() for path in folder.iterdir()
    }


def test_the_metrics_show_what_validation_asks_for_below_the_floor(tables, tmp_path):
    metrics = train_faults(*tables, FaultSettings(lowest_threshold=0.999), 0, tmp_path)
    assert metrics["threshold_learned"] == pytest.approx(np.log(999))
    assert 0 <= metrics["quiet_probability_learned"] < 0.999


def test_shuffled_labels_silence_the_model_but_not_the_watcher(tables, unseen, tmp_path):
    train, validation = tables
    labels = np.random.default_rng(0).permutation(train["label"].to_numpy())
    train_faults(train.assign(label=labels), validation, FaultSettings(), 0, tmp_path)
    findings = unseen.watch(FaultModel.load(tmp_path))
    assert findings.solo_events["learned"] == []
    assert findings.events[0].time_ns <= unseen.watch().events[0].time_ns
    assert findings.events[0].confidence >= 0.5


def test_the_network_finds_a_kind_that_was_never_labelled(folder):
    log = faulty_log(1302, "capacity_loss")
    events = log.watch(FaultModel.load(folder)).solo_events["network"]
    assert {event.cell for event in events} == {log.faults[0].cell}


def test_no_model_warns_of_a_finding_well_within_its_limit(folder, unseen):
    model = FaultModel.load(folder)
    eager = model.card.model_copy(update={"thresholds": dict.fromkeys(model.card.thresholds, -99)})
    findings = unseen.watch(replace(model, card=eager))
    first = findings.events[0]
    step = np.searchsorted(findings.features.time_ns, first.time_ns)
    assert findings.features.records["score"][step, first.cell - 1] >= eager.least_score


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"fusion": Fusion(bias=np.nan, weights={})}, "not a probability"),
        ({"detector_features": ["score"]}, "raised"),
        ({"network_features": ["score"]}, "raised"),
    ],
)
def test_a_failing_model_leaves_the_statistical_detector_in_charge(folder, unseen, damage, cause):
    model = FaultModel.load(folder)
    findings = unseen.watch(replace(model, card=model.card.model_copy(update=damage)))
    assert cause in findings.failure
    assert 0 < len(findings.failed_rows) < len(findings.step_rows)
    assert findings.events[0].time_ns == unseen.watch().events[0].time_ns


def test_training_without_a_fault_is_refused(tables, tmp_path):
    train, validation = tables
    with pytest.raises(InputError, match="no labelled fault"):
        train_faults(train[train["label"] == HEALTHY], validation, FaultSettings(), 0, tmp_path)


def test_damaged_files_are_refused(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / DETECTOR_FILE).write_text("tree")
    with pytest.raises(InputError, match=DETECTOR_FILE):
        FaultModel.load(tmp_path)
    card = json.loads((tmp_path / CARD_FILE).read_text())
    (tmp_path / CARD_FILE).write_text(json.dumps({**card, "namer_features": ["gas_ppm"]}))
    with pytest.raises(InputError, match="gas_ppm"):
        FaultModel.load(tmp_path)
