"""The rows that come from the evaluation, the dataset and the estimator."""

from dataclasses import replace
from itertools import islice

import pytest

from packwatch.conformance import accuracy, procedures
from packwatch.conformance.dataset import dataset_rows
from packwatch.conformance.figures import limit_checks, metric_checks
from packwatch.conformance.trials.spoiling import make_cry_wolf, spoil_fault_model
from packwatch.datasets.store import Dataset
from packwatch.estimation.estimator import Estimator
from packwatch.evaluation.evaluate import figures_of
from packwatch.evaluation.policy import Policy
from packwatch.prediction.faults.watcher import FaultWatcher
from support.conformance import failed, named, with_outcome

# It would let anything through, and must make no difference.
LAX = Policy(
    limits={"soc": {"soc_p95_on_plateau_points": {"at_most": 1000}}},
    scores={"simulated": ["soc"]},
    cases_per_fault_kind=1,
    usable_rows_pct=0,
)
ROOM = (25.0,)


def with_figures(subject, figures, policy=LAX):
    evidence = subject.evidence.model_copy(update={"figures": figures})
    return replace(subject, evidence=evidence, policy=policy)


@pytest.fixture
def evaluated(subject, monkeypatch):
    """A real evaluation of a bundle, on three faulty packs of the demo's test split."""
    monkeypatch.setenv("PACKWATCH_WORKERS", "1")
    card = subject.card
    tested = [each for each in card.devices if each.info.device_id in card.splits["test"]]
    faulty = [
        each.info.device_id
        for each in sorted(tested, key=lambda each: each.rows * each.info.cell_count)
        if [(f.kind, f.abrupt) for f in each.info.faults] == [("resistance_rise", False)]
    ]
    splits = {"train": card.splits["train"][:1], "validation": [], "test": faulty[:3]}
    dataset = Dataset(subject.root / "data/demo", card.model_copy(update={"splits": splits}))
    return lambda bundle: with_figures(subject, figures_of(bundle, dataset))


@pytest.fixture
def biased_estimator(monkeypatch):
    update, cell_table = Estimator.update, Estimator.cell_table
    shifted = ("soc_pct", "soe_pct", "soh_pct", "corrected_current_a")

    def biased(estimator, samples):
        estimates = update(estimator, samples)
        for name in shifted:
            estimates.columns[name] -= 15
        estimates.temp_forecast_c[:] += 1
        return estimates

    def biased_cells(estimator):
        return [
            cell | {name: cell[name] - 15 for name in ("soc_pct", "soh_pct", "resistance_mohm")}
            for cell in cell_table(estimator)
        ]

    monkeypatch.setattr(Estimator, "update", biased)
    monkeypatch.setattr(Estimator, "cell_table", biased_cells)


@pytest.fixture
def small_bench(monkeypatch):
    plans = list(islice(accuracy._plans(), 6))
    monkeypatch.setattr(accuracy, "_plans", lambda: plans)
    return plans


def test_what_the_gate_waives_fails_with_the_waiver_on_show(subject):
    checks = [*dataset_rows(subject), *metric_checks(subject), *limit_checks(subject)]
    assert failed(checks) == {"field_data", "laboratory_data", "rul_error_pct_of_life"}
    assert {check.name for check in checks if check.waiver} == failed(checks)
    assert not with_outcome("not_run", checks)
    rul = named(checks)["rul_error_pct_of_life"]
    assert (rul.clause, rul.limit) == ("T/JES 013 7.10.2.4", "≤ 8")
    assert rul.measured == subject.figures("rul_error_pct_of_life")[0].value > 8


def test_bad_fault_models_miss_the_limits(subject, evaluated, bundle_copy):
    assert not failed(limit_checks(evaluated(subject.bundle)))
    make_cry_wolf(bundle_copy)
    assert "false_positive_rate_pct" in failed(limit_checks(evaluated(bundle_copy)))
    spoil_fault_model(bundle_copy)
    assert failed(limit_checks(evaluated(bundle_copy))) == {"recall_pct.learned_alone"}


def test_a_bad_monitor_misses_the_limits(
    subject, evaluated, biased_estimator, small_bench, monkeypatch
):
    monkeypatch.setattr(FaultWatcher, "_events", lambda *given: [])
    bad = evaluated(subject.bundle)
    assert failed(limit_checks(bad)) >= {
        *("soc_p95_off_plateau_points", "soc_p95_on_plateau_points", "soh_mape_pct"),
        *("recall_pct", "lead_time_h"),
    }
    # With no warning there is no precision.
    assert failed(metric_checks(bad)) == {"detection_metrics"}
    rows = [check for check in accuracy.accuracy_checks(bad) if "ocv" not in check.name]
    assert {check.outcome for check in rows} == {"fail"}


def test_the_accuracy_rows_pass_on_packs_that_cycle_fully(subject, evaluated, small_bench):
    checks = list(accuracy.accuracy_checks(evaluated(subject.bundle)))
    assert {check.clause[-5:] for check in checks} == {f"6.3.{n}" for n in range(1, 6)}
    # SOH is not within 3 points at all times: docs/figures.md.
    assert failed(checks) <= {"pack_soh_max_points", "cell_soh_max_points"}


def test_a_drifting_cell_fails_the_open_circuit_rows(subject, small_bench):
    fault = {"kind": "voltage_drift", "onset_day": 1, "days_to_failure": 15, "severity": 2}
    small_bench[:] = [type(p)(**p.model_dump() | {"faults": [fault]}) for p in small_bench]
    rows = [check for check in accuracy.accuracy_checks(subject) if "ocv" in check.name]
    assert [check.outcome for check in rows] == ["fail"] * 3


def test_a_figure_needs_the_gates_samples_and_cannot_go_missing(subject):
    figures = [
        figure.model_copy(update={"devices": 1}) if figure.name == "recall_pct" else figure
        for figure in subject.evidence.figures
        if figure.name != "soh_mape_pct"
    ]
    checks = named(limit_checks(with_figures(subject, figures, subject.policy)))
    assert checks["recall_pct"].outcome == checks["soh_mape_pct"].outcome == "fail"
    assert "too few devices" in checks["recall_pct"].reason


def test_a_poor_dataset_fails_whatever_the_policy(subject):
    card = subject.card
    by_id = {each.info.device_id: each for each in card.devices}
    tested = next(by_id[name] for name in card.splits["test"] if by_id[name].info.faults)
    other = tested.info.model_copy(update={"device_id": "other", "duty": "unspecified"})
    devices = [tested, tested.model_copy(update={"info": other, "quality": None})]
    name = tested.info.device_id
    splits = {"train": [name, "other"], "validation": [], "test": [name]}
    poor = card.model_copy(update={"devices": devices, "splits": splits})
    checks = list(dataset_rows(replace(subject, card=poor, policy=LAX)))
    assert with_outcome("pass", checks) == {"evidence_current", "synthetic_data"}
    assert named(checks)["fault_cases"].limit == "≥ 10"


def procedure_outcomes():
    rows = *procedures.drift_checks(ROOM), *procedures.recovery_checks(ROOM)
    return [check.outcome for check in (*rows, *procedures.energy_checks())]


def test_the_procedures_pass():
    assert procedure_outcomes() == ["pass"] * 9


def test_the_procedures_fail_a_biased_estimator(biased_estimator):
    assert procedure_outcomes() == ["fail"] * 9
