import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.datasets.build import build_dataset
from packwatch.datasets.fingerprint import fingerprint, refuse_copies
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from packwatch.datasets.split import SplitSettings
from packwatch.datasets.store import Dataset


def pack(seed, name, split, duty="solar"):
    device = simulate_pack(PackPlan(seed=seed, cell_count=4, days=3, period_s=60, duty=duty))
    return replace(device, info=device.info.model_copy(update={"device_id": name, "split": split}))


def build(folder, *devices):
    jobs = [partial(replace, device) for device in devices]
    return build_dataset(folder, jobs, SplitSettings(), credit_lines=[], place="fleet.yaml")


def test_devices_come_back_whole_whatever_their_names(tmp_path):
    odd = pack(2, "../<b>电池", "test")
    card = build(tmp_path / "set", pack(1, "a", "train"), odd)
    [stored] = Dataset.open(tmp_path / "set").devices("test")
    assert card.splits == {"train": ["a"], "validation": [], "test": ["../<b>电池"]}
    assert stored.read().info == odd.info
    pd.testing.assert_frame_equal(stored.read().table, odd.table)
    assert [path.name for path in tmp_path.iterdir()] == ["set"]


def test_the_version_follows_the_content(tmp_path):
    first, second = pack(1, "a", "train"), pack(2, "b", "test")
    version = build(tmp_path / "one", first, second).version
    assert build(tmp_path / "two", second, first).version == version
    second.truth.loc[5, "soc_pct"] += 1
    assert build(tmp_path / "two", first, second).version != version


def shifted(table):
    return table.assign(time=table["time"] + pd.Timedelta(days=100))


COPIES = {
    "shifted": shifted,
    "cropped": lambda table: shifted(table)[1000:2500],
    "thinned": lambda table: table[::3],
    "one cell": lambda table: shifted(table)[["time", "current_a", "cell_v_2"]][1000:],
    "reordered": lambda table: table.rename(
        columns={"cell_v_1": "cell_v_4", "cell_v_4": "cell_v_1"}
    ),
}


@pytest.mark.parametrize("change", COPIES)
def test_the_same_data_under_two_names_is_refused(tmp_path, change):
    copy = pack(1, "copy", "test")
    table = COPIES[change](copy.table)
    copy = replace(copy, table=table, truth=copy.truth.loc[table.index])
    with pytest.raises(InputError, match='"a" and "copy" hold the same data'):
        build(tmp_path / "set", pack(1, "a", "train"), copy)
    assert not list(tmp_path.iterdir())


def test_a_cropped_copy_of_a_cycle_table_is_refused():
    capacity_ah = np.random.default_rng(0).normal(np.linspace(1.1, 0.9, 600), 0.001)
    table = pd.DataFrame({"cycle": range(600), "capacity_ah": capacity_ah})
    infos = [pack(1, name, "train").info for name in "ab"]
    with pytest.raises(InputError, match="same data"):
        refuse_copies(
            infos, [fingerprint(table), fingerprint(table[200:].assign(cycle=range(400)))], ""
        )


def test_ramps_that_look_alike_are_no_copies():
    time = pd.date_range("2026-01-01", periods=2000, freq="10s")
    ramps = [np.linspace(start_v, 3.6, 2000).round(3) for start_v in (3.0, 3.1)]
    first, second = (fingerprint(pd.DataFrame({"time": time, "cell_v_1": v})) for v in ramps)
    assert len(first.runs) == len(second.runs) == 0
    refuse_copies([pack(1, name, "train").info for name in "ab"], [first, second], "")


def test_a_users_file_in_the_datasets_folder_is_not_deleted(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(InputError, match="would delete it"):
        build(tmp_path, pack(1, "a", "train"), pack(2, "b", "test"))
    assert (tmp_path / "README.md").read_text() == "mine"


def test_packs_that_rest_alike_are_no_copies(tmp_path):
    card = build(tmp_path / "set", pack(1, "a", "train", "float"), pack(2, "b", "test", "float"))
    assert len(card.devices) == 2


def test_edits_to_a_built_dataset_are_refused(tmp_path):
    card = build(tmp_path, pack(1, "a", "train"), pack(2, "b", "test"))
    (tmp_path / card.devices[0].folder / "truth.parquet").write_bytes(b"")
    with pytest.raises(InputError, match="has changed"):
        Dataset.open(tmp_path).devices("train")[0].read()
    edited = card.model_dump(mode="json")
    edited["splits"]["train"].append("b")
    (tmp_path / "card.json").write_text(json.dumps(edited))
    with pytest.raises(InputError, match="edited"):
        Dataset.open(tmp_path)
