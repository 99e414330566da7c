"""The baseline, the sensitivity and the figures by duty."""

from pathlib import Path

import pytest

from packwatch.core.events import FaultKind
from packwatch.core.settings import load_settings
from packwatch.datasets.build import build_dataset
from packwatch.datasets.injection.host import Host
from packwatch.datasets.injection.inject import inject
from packwatch.datasets.injection.plan import Injection
from packwatch.datasets.simulator.fleet import SimulatedFleet
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from packwatch.datasets.split import SplitSettings
from packwatch.datasets.store import Dataset
from packwatch.evaluation.policy import load_policy
from packwatch.evaluation.scores.faults import by_duty
from packwatch.evaluation.studies.forest import ForestBaseline
from packwatch.evaluation.studies.sensitivity import smallest_size
from packwatch.workspace.pipeline import PipelineSettings

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def host():
    return Host.of(simulate_pack(PackPlan(seed=3, cell_count=8, days=12, period_s=300)))


def test_the_forest_learns_from_training_packs_and_finds_a_gross_fault(host, tmp_path):
    cohort = {"name": "a", "packs": {"train": 4, "test": 1}, "days": 10, "duties": "peak_shaving"}
    jobs = SimulatedFleet(type="simulated", cohorts=[cohort]).jobs(0)
    build_dataset(tmp_path / "set", jobs, SplitSettings(), credit_lines=[], place="test")
    forest = ForestBaseline.fit(Dataset.open(tmp_path / "set"))
    copy = inject(host, Injection(kind="voltage_drift", cell=2, onset_day=4, days=4, size=300), "a")
    assert 2 in {incident.cell for incident in forest.incidents(copy)}
    assert 2 not in {incident.cell for incident in forest.incidents(host.device)}


def test_the_smallest_drift_caught_is_a_little_over_the_floor(host):
    assert 6 < smallest_size(host, FaultKind.VOLTAGE_DRIFT, None) < 20


def test_only_a_duty_left_out_of_training_counts_as_unseen():
    assert set(by_duty({"recall_pct": 1}, "solar", ["solar"])) == {"recall_pct.solar_duty"}
    assert "recall_pct.unseen_duty" in by_duty({"recall_pct": 1}, "float", ["solar"])


def test_the_fleet_has_ten_test_packs_of_each_kind_an_unseen_duty_and_no_waiver():
    settings = load_settings(PipelineSettings, ROOT / "pipelines/fleet.yaml")
    plans = settings.sources[0].plans(settings.seed)
    tested = [plan for plan in plans if plan.split == "test"]
    kinds = [plan.faults[0].kind for plan in tested if plan.faults]
    assert min(kinds.count(kind) for kind in FaultKind if kind != FaultKind.UNKNOWN) >= 10
    assert {p.duty for p in tested} - {p.duty for p in plans if p.split != "test"} == {"mid_range"}
    assert load_policy(ROOT / settings.policy).waivers == {}
