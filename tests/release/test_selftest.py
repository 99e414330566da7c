import shutil

import pytest

from packwatch.core.errors import InputError
from packwatch.prediction.bundle import Bundle, Models
from packwatch.prediction.manifest import verified_manifest
from packwatch.release.selftest import make_self_test, run_self_test
from support.signed_releases import small_bundle


def test_a_bundle_passes_its_own_and_fails_with_other_trees(demo_workspace, tmp_path):
    folder = shutil.copytree(demo_workspace / "models" / "demo", tmp_path / "bundle")
    test, tasks = make_self_test(folder).model_dump(mode="json"), verified_manifest(folder).tasks
    assert {name.partition("/")[0] for name in test["answers"]} == set(tasks)
    assert all(len(set(values)) > 1 for values in test["answers"].values())
    run_self_test(Models.load(folder, tasks), test)
    trees = folder / "faults" / "fault_detector.txt"
    trees.write_text(trees.read_text().replace("leaf_value=-", "leaf_value="))
    with pytest.raises(InputError, match="faults/fused gives"):
        run_self_test(Models.load(folder, tasks), test)


@pytest.mark.parametrize(
    ("test", "message"),
    [({"format_version": 1, "answers": {}}, "do not agree"), ({"format_version": 2}, "Upgrade")],
)
def test_a_self_test_that_cannot_be_held_to_is_failed(tmp_path, test, message):
    with pytest.raises(InputError, match=message):
        run_self_test(Bundle.load(small_bundle(tmp_path).folder).models, test)
