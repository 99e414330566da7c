import pickle
from collections import Counter
from pathlib import Path

import pytest

from packwatch.core.errors import InputError
from packwatch.core.settings import read_yaml, validate
from packwatch.datasets.simulator.fleet import SimulatedFleet
from packwatch.datasets.simulator.plan import VARIANTS, PackPlan

DEMO = Path(__file__).parents[3] / "pipelines" / "demo.yaml"


def fleet(*cohorts):
    return validate(SimulatedFleet, {"type": "simulated", "cohorts": cohorts}, "fleet.yaml")


def cohort(name="a", **settings):
    return {"name": name, "packs": {"train": 3, "test": 2}, "days": 9, **settings}


def test_adding_packs_and_cohorts_changes_no_pack():
    before = fleet(cohort(faults="imbalance")).plans(1)
    more = cohort(faults=["voltage_drift", "imbalance"], packs={"train": 5, "test": 4})
    after = fleet(cohort("b"), more).plans(1)
    assert len(before) == 5
    assert all(plan in after for plan in before)
    assert len({plan.seed for plan in after}) == len(after) == 5 + 2 * 9


def test_another_seed_gives_other_packs():
    first, second = ({plan.seed for plan in fleet(cohort()).plans(seed)} for seed in (1, 2))
    assert not first & second


def test_packs_of_a_site_share_a_split_and_its_weather():
    jobs = fleet(cohort(packs_per_site=2, sensor_error=0, gaps_per_day=0)).jobs(0)
    first, second, third, tested, _ = (pickle.loads(pickle.dumps(job))() for job in jobs)
    assert first.info.site == second.info.site != third.info.site != tested.info.site
    assert (third.info.split, tested.info.split) == ("train", "test")
    assert first.table["ambient_c"].equals(second.table["ambient_c"])
    assert not first.table["ambient_c"].equals(third.table["ambient_c"])


def test_the_demo_has_every_fault_in_every_split():
    plans = validate(SimulatedFleet, read_yaml(DEMO)["sources"][0], DEMO).plans(0)
    counts = Counter((plan.split, fault.kind) for plan in plans for fault in plan.faults)
    for kind in VARIANTS:
        assert [counts[split, kind] for split in ("train", "validation", "test")] == [8, 2, 5]
    assert max(plan.cell_count for plan in plans) == 260


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"faults": ["unknown"]}, "can be simulated"),
        ({"faults": ["imbalance", "imbalance"]}, "listed twice"),
        ({"faults": ["imbalance"], "days": 6}, "8.25 days"),
        ({"faults": ["imbalance"], "until_end_of_life": True}, "end of life"),
        ({"days": [30, 20]}, "least, most"),
        ({"start_soh_pct": 0.9}, "60 or more"),
        ({"severity": 9}, "4 or less"),
        ({"cell_counts": 0}, "cell_counts"),
        ({"name": "../up"}, "name"),
        ({"name": "A"}, "two cohorts"),
    ],
)
def test_a_bad_cohort_is_refused_with_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        fleet(cohort("a"), cohort(**{"name": "b", **settings}))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"faults": [{"kind": "imbalance", "cell": 17}]}, "no cell 17"),
        ({"faults": [{"kind": "imbalance", "variant": "stuck"}]}, "low, high"),
        ({"profile": {"duration_s": [1, 2], "current_a": [5]}}, "one duration"),
    ],
)
def test_a_bad_plan_is_refused_with_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        validate(PackPlan, {"seed": 0, **settings}, "plan")
