from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.datasets.card import CARD_NAME, Card
from packwatch.datasets.own.source import OwnLogs
from packwatch.datasets.replay import pack_of, profile_of
from packwatch.datasets.split import SplitSettings, assign_splits
from packwatch.datasets.store import Dataset, content_version, write_device
from packwatch.telemetry.cell_file import CellCurves, CellFile
from packwatch.training.features import build_features, life_examples
from support.log_files import CELLS, clean_log, saved

LABELS = "device,kind,cell,onset,failure\n"


def devices_of(root, pack="capacity_ah: 100", group=None, **settings):
    """Tables are given as text. Without logs of the test's own, there are two: a and b."""
    if not (root / "logs").exists():
        (root / "logs").mkdir()
        saved(root / "logs", clean_log(), "a.csv")
        saved(root / "logs", clean_log(), "b.csv")
    saved(root, pack, "pack.yaml")
    for name in {"devices", "capacity_tests", "fault_labels"} & set(settings):
        settings[name] = saved(root, settings[name], f"{name}.csv", "gb18030").name
    logs = [{"path": "logs", "pack": "pack.yaml", **(group or {})}]
    source = OwnLogs.model_validate({"type": "logs", "logs": logs, **settings}).within(root)
    return {device.info.device_id: device for device in (job() for job in source.jobs(0))}


def test_labels_as_people_write_them(tmp_path):
    row = " A ;连接松动;3#;14.03.2024 10:05;\r\n"
    labels = f"台账\r\n\r\n设备;故障类型;单体;开始时间;失效时间\r\n{row}{row}"
    found = devices_of(tmp_path, "{capacity_ah: 100, timezone: Asia/Shanghai}", fault_labels=labels)
    [fault] = found["a"].info.faults
    assert (fault.kind, fault.cell, fault.failure) == ("loose_connection", 3, None)
    assert fault.onset == pd.Timestamp("2024-03-14 02:05Z")
    assert found["b"].info.faults == []


def test_only_labels_make_a_device_healthy(tmp_path):
    assert devices_of(tmp_path)["a"].info.faults is None
    labels = LABELS + "a,Healthy,,,\n"
    found = devices_of(tmp_path, fault_labels=labels, unlisted_devices="unlabelled")
    assert [device.info.faults for device in found.values()] == [[], None]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("aa,imbalance,1,2024-03-14 10:05,", 'no log is of device "aa" .perhaps "a"'),
        ("a,leak,1,2024-03-14 10:05,", "not a kind of fault"),
        ("a,imbalance,5,2024-03-14 10:05,", "no cell 5"),
        ("a,imbalance,1 and 2,2024-03-14 10:05,", "not one cell's number"),
        ("a,imbalance,1.5,2024-03-14 10:05,", "not one cell's number"),
        ("a,imbalance,1,,", "no onset"),
        ("a,imbalance,1,2025-03-14 10:05,", "outside the log"),
        ("a,imbalance,1,2024-03-14 10:05,2024-03-14 10:01", "before the onset"),
        ("a,imbalance,1,2024-03-14 10:05Z,", "only one has a zone"),
        ("a,imbalance,1,2024-03-14 10:05,\na,healthy,,,", "another row calls"),
    ],
)
def test_a_wrong_label_is_refused_with_its_row(tmp_path, row, cause):
    with pytest.raises(InputError, match=f"fault_labels.csv, row 2: .*{cause}"):
        devices_of(tmp_path, fault_labels=f"{LABELS}{row}\n")


@pytest.mark.parametrize("offset_a", [0, -2])
def test_capacity_tests_give_soh_and_life_and_gaps_count_no_cycles(tmp_path, offset_a):
    # 20 Ah are drawn in every two hours, which is three cycles a day.
    log = clean_log(rows=24 * 40, start="2024-01-01", period_s=3600)
    log["current_a"] = np.resize([20, -20], len(log)) + offset_a
    log = log[~log["time"].between("2024-01-30 01:00", "2024-01-31 00:00")]
    (tmp_path / "logs").mkdir()
    saved(tmp_path / "logs", log, "a.csv")
    tests = "Device,Date,Capacity (Ah)\na,2024-01-21,70\na,2024-01-01,90\n"
    facts = "device,cycles_before\na,1000\n"
    device = devices_of(tmp_path, capacity_tests=tests, devices=facts)["a"]
    truth = device.truth.set_index(device.table["time"])
    assert truth.loc["2024-01-06 00:00"].tolist() == pytest.approx([1015, 85, 15], abs=0.1)
    assert device.info.life_cycles == pytest.approx(1030, abs=0.1)
    assert truth["soh_pct"].last_valid_index() == pd.Timestamp("2024-01-28")
    assert truth["cycle"].iloc[-1] == pytest.approx(1000 + 3 * 39, abs=0.5)
    with pytest.raises(InputError, match="does not fit a nameplate"):
        devices_of(tmp_path, capacity_tests=tests.replace("70", "70000"))


def test_cycle_tables_ignore_a_spike_and_take_capacity_tests(tmp_path):
    table = pd.DataFrame({"cycle": range(1, 61), "capacity_ah": 100.25 - np.arange(1, 61) / 2})
    table.loc[10, "capacity_ah"] = 50
    (tmp_path / "logs").mkdir()
    saved(tmp_path / "logs", table, "spent.csv")
    saved(tmp_path / "logs", table[:30].assign(capacity_ah=np.nan, q=1), "young.csv")
    found = devices_of(tmp_path, capacity_tests="device,cycle,capacity_ah\nyoung,5,97\n")
    assert [device.info.life_cycles for device in found.values()] == [40.5, None]
    assert found["young"].truth["soh_pct"].dropna().to_dict() == {4: 97}


def stored(root, device):
    files = write_device(root / "dataset", device)
    splits = {"train": [device.info.device_id], "validation": [], "test": []}
    card = Card(
        name="a",
        version=content_version([files], splits),
        credits=[],
        devices=[files],
        splits=splits,
    )
    write_json(root / "dataset" / CARD_NAME, card.model_dump(mode="json"))
    return Dataset.open(root / "dataset")


def test_a_dataset_keeps_the_whole_pack_description(tmp_path):
    curves = CellCurves((0, 100), (3.0, 3.5), (9, 9), (0, 0), 5, 1)
    write_json(
        tmp_path / "cell.json", CellFile(chemistry="lfp", source="", curves=curves).model_dump()
    )
    files = [tmp_path / "cell.json", saved(tmp_path, "cell_high_stop_v: 3.7", "site.yaml")]
    pack = "{capacity_ah: 100, cell_model: cell.json, cells_per_module: 2, end_of_life_pct: 70,"
    dataset = stored(
        tmp_path, devices_of(tmp_path, pack + " protection: {profile: site.yaml}}")["a"]
    )
    source = OwnLogs(type="logs", logs=[{"path": "logs", "pack": "pack.yaml"}]).within(tmp_path)
    assert source.input_files()[-2:] == files
    for file in files:
        file.unlink()
    device = dataset.devices("train")[0].read()
    found = pack_of(device)
    assert (found.cell_curves, found.cells_per_module, found.end_of_life_pct) == (curves, 2, 70)
    assert profile_of(device).cell_high_stop_v == 3.7


def test_life_ends_at_the_described_level_and_is_learned_to_the_usual_one(tmp_path):
    (tmp_path / "logs").mkdir()
    table = pd.DataFrame({"cycle": range(1, 41), "capacity_ah": range(99, 59, -1)})
    saved(tmp_path / "logs", table, "a.csv")
    device = devices_of(tmp_path, "{capacity_ah: 100, end_of_life_pct: 70}")["a"]
    assert (device.info.life_cycles, device.truth["rul_cycles"][0]) == (30, 29)
    dataset = stored(tmp_path, device)
    build_features(dataset, tmp_path / "features", seed=0)
    assert life_examples(dataset, tmp_path / "features", "train")[0].life_cycles() == 20


def test_folders_sites_extremes_and_protection(tmp_path):
    log = clean_log()
    log = log.assign(cell_v_min=log[CELLS].min(axis=1), cell_v_max=log[CELLS].max(axis=1))
    for name, rows in (("full", clean_log()), ("short", log.drop(columns=CELLS))):
        (folder := tmp_path / "logs" / name).mkdir(parents=True)
        saved(folder, rows[:100], "1.csv")
        saved(folder, rows[100:], "2.csv")
        saved(folder, "Exported on Monday", "notes.txt")
    found = devices_of(
        tmp_path,
        "protection: {cell_high_stop_v: 3.7}",
        {"device_from": "folder", "site": "north"},
        devices="device,site,capacity_ah\nfull,,100\nshort,south,50\n",
    )
    assert [
        (d.info.site, d.info.capacity_ah, d.info.cell_count, len(d.table), pack_of(d).extremes_only)
        for d in found.values()
    ] == [("north", 100, 4, 240, False), ("south", 50, 4, 240, True)]
    assert profile_of(found["full"]).cell_high_stop_v == 3.7
    with pytest.raises(InputError, match="no nameplate capacity"):
        devices_of(tmp_path, "", {"device_from": "folder"})


@pytest.mark.parametrize(
    ("text", "cell"), [("Cell 3", 3), ("3号", 3), ("3.0", 3), ("#DIV/0!", None)]
)
def test_spellings_of_a_cell(tmp_path, text, cell):
    found = devices_of(tmp_path, fault_labels=f"{LABELS}a,imbalance,{text},2024-03-14 10:05,\n")
    assert found["a"].info.faults[0].cell == cell


def test_a_site_in_two_spellings_stays_in_one_split(tmp_path):
    found = devices_of(tmp_path, devices="device,site\na,North\nb,north\n")
    settings = SplitSettings(by="site", train=["a"], test=["b"])
    with pytest.raises(InputError, match="both train and test"):
        assign_splits([device.info for device in found.values()], settings, "")


FIELDS = st.sampled_from(["", "-1", "1e400", "0", "9999-01-01", "2024-03-14 10:05+08:00", '"', "b"])


@given(st.sampled_from(["fault_labels", "capacity_tests", "devices"]), st.data())
def test_a_damaged_table_gives_devices_or_a_clear_error(tmp_path_factory, table, data):
    header = "device,kind,cell,onset,failure,time,capacity_ah,cycles_before,site"
    row = ["a", "imbalance", "2", "2024-03-14 10:05", "", "2024-03-14", "95", "10", "north"]
    for position in data.draw(st.sets(st.integers(0, len(row) - 1), max_size=2)):
        row[position] = data.draw(FIELDS | st.text("3.,- 年/\n", max_size=6))
    with suppress(InputError):
        found = devices_of(
            tmp_path_factory.mktemp("fleet"), **{table: f"{header}\n{','.join(row)}"}
        )
        assert [len(device.truth) for device in found.values()] == [240, 240]
        assert not any(np.isinf(device.truth.to_numpy()).any() for device in found.values())
