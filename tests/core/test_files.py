import json

import numpy as np
import pytest

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file, atomic_folder, staged_files, write_json
from packwatch.core.state import state_from_bytes, state_to_bytes


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_text() for p in folder.rglob("*")}


@pytest.mark.parametrize(
    ("writer", "target"), [(atomic_file, "out/a"), (atomic_folder, "out"), (staged_files, "out")]
)
def test_a_failed_write_changes_nothing(tmp_path, writer, target):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/a").write_text("old")

    def fail_midway():
        with writer(tmp_path / target) as scratch:
            (scratch / "a" if scratch.is_dir() else scratch).write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_midway()
    assert contents(tmp_path) == {"out": False, "out/a": "old"}


def test_staging_keeps_the_users_files_and_drops_stale_results(tmp_path):
    for name in ("mine", "stale", "result"):
        (tmp_path / name).write_text("old")
    with staged_files(tmp_path, stale=["stale", "result"]) as scratch:
        (scratch / "result").write_text("new")
    assert contents(tmp_path) == {"mine": "old", "result": "new"}


def test_failed_staging_leaves_no_new_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), staged_files(tmp_path / "a" / "b"):
        _ = 1 / 0
    assert contents(tmp_path) == {}


def test_staging_into_a_file_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"), staged_files(tmp_path / "file"):
        pass


def test_json_holds_no_nan(tmp_path):
    write_json(tmp_path / "a.json", {"x": np.array([1.5, np.nan]), "y": np.int64(2), "z": np.inf})
    assert json.loads((tmp_path / "a.json").read_text()) == {"x": [1.5, None], "y": 2, "z": None}


def test_a_state_survives_as_bytes():
    records = np.array([(True, 2**62)], dtype=[("active", "?"), ("time_ns", "i8")])
    restored = state_from_bytes(state_to_bytes({"a": [{"b": records}], "c": np.nan, "d": 2**62}))
    assert restored["a"][0]["b"].tolist() == records.tolist()
    assert np.isnan(restored["c"])
    assert restored["d"] == 2**62
