import pandas as pd
import pytest

import packwatch
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from packwatch.prediction.bundle import Models
from packwatch.prediction.manifest import Scope, write_manifest
from packwatch.training.life.rul import RulSettings, train_rul
from packwatch.training.life.soh import SohSettings, train_soh
from support.ageing import NAMEPLATE_AH, aged_cell

TABLE = aged_cell(100).cycles[:300].to_frame()


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    settings = RulSettings(members=["linear"], rows_per_device=24)
    cells = [aged_cell(seed) for seed in range(10)]
    train_rul(cells, settings, 0, folder / "rul")
    train_soh(cells, SohSettings(members=["hybrid"]), 0, folder / "soh")
    write_manifest(
        folder,
        name="cells",
        scope=Scope(chemistry=["lfp"], cell_count=(1, 1), capacity_ah=(50, 200), duty=[]),
        nameplate_ah=NAMEPLATE_AH,
        feature_schema=Models.load(folder, ["soh", "rul"]).feature_schema(),
        dataset_version="synthetic",
    )
    return folder


def width(assessment):
    life = assessment.summary["devices"][0]["remaining_life"]
    return life["rul_high_cycles"] - life["rul_low_cycles"]


def test_capacity_alone_needs_no_description_and_absent_features_are_named(bundle):
    assert packwatch.assess(TABLE, model=bundle).events == []
    found = packwatch.assess(TABLE[["cycle", "capacity_ah"]], model=bundle)
    (notice,) = found.events
    assert (notice["source"], notice["kind"]) == ("system", "missing_features")
    assert "charge_time_s, resistance_mohm" in notice["evidence"]
    assert found.states["rul_cycles"].iloc[-1] == pytest.approx(483, rel=0.25)


def test_outside_the_scope_the_fade_law_answers_with_a_wider_interval(bundle):
    large = TABLE.assign(capacity_ah=2.8 * TABLE["capacity_ah"])
    outside = packwatch.assess(large, capacity_ah=280, model=bundle)
    assert [event["kind"] for event in outside.events] == ["out_of_scope"]
    assert outside.states.equals(packwatch.assess(large, capacity_ah=280).states)
    assert width(outside) > 2 * width(packwatch.assess(TABLE, model=bundle))


@pytest.mark.parametrize("factor", [0.3, 1.7, 250])
def test_the_bundles_nameplate_is_not_assumed_for_a_device_of_another_size(bundle, factor):
    other = TABLE.assign(device_id="b", capacity_ah=factor * TABLE["capacity_ah"])
    with pytest.warns(UserWarning, match=r'"b".*unlike the bundle.*--capacity-ah'):
        packwatch.assess(pd.concat([TABLE.assign(device_id="a"), other]), model=bundle)


def test_capacities_that_cannot_be_the_nameplates_are_reported():
    (notice,) = packwatch.assess(TABLE, capacity_ah=10).events
    assert notice["kind"] == "implausible_capacity"
    assert "300 of 300" in notice["evidence"]


@pytest.mark.parametrize("rows", [slice(0, 0), slice(200, None)], ids=["first", "latest"])
def test_measured_capacities_check_the_soh_model(bundle, rows):
    table = TABLE.copy()
    table.loc[rows, "capacity_ah"] -= 15
    assert [each["kind"] for each in packwatch.assess(table, model=bundle).events] == [
        "soh_disagrees"
    ]


def test_the_description_sets_the_end_of_life(bundle):
    usual, raised = (
        packwatch.assess(TABLE, model=bundle, pack=pack).summary["devices"][0]
        for pack in ({}, {"end_of_life_pct": 87})
    )
    (point,) = (each for each in usual["soh_forecast"] if each["soh_pct"] == 87)
    assert raised["soh_forecast"][-1] == point
    assert raised["remaining_life"]["rul_cycles"] == point["cycles"]
    with pytest.raises(packwatch.InputError, match="end_of_life_pct"):
        packwatch.assess(TABLE, model=bundle, pack={"end_of_life_pct": 0.8})


def test_a_pack_gets_days_and_energy_once_its_history_is_long_enough():
    device = simulate_pack(
        PackPlan(seed=1, cell_count=16, duty="peak_shaving", days=60, period_s=900)
    )
    states = packwatch.assess(device.table, capacity_ah=device.info.capacity_ah).states
    assert states["rul_cycles"][states["cycles"] < 20].isna().all()
    last, table = states.iloc[-1], device.table
    discharge_v = table["pack_voltage_v"][table["current_a"] < -5].mean()
    assert last.rul_days / last.rul_cycles == pytest.approx(60 / last.cycles, rel=0.05)
    assert last.rul_kwh / last.rul_cycles == pytest.approx(
        0.8 * device.info.capacity_ah * discharge_v / 1000, rel=0.01
    )
