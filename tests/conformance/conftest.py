import shutil

import pytest

from packwatch.conformance.subject import Subject
from packwatch.conformance.trials.spoiling import copy_bundle
from packwatch.workspace.pipeline import Pipeline


@pytest.fixture(scope="session")
def subject(demo_workspace):
    return Subject.of(Pipeline.open("demo", demo_workspace))


@pytest.fixture
def workspace(demo_workspace, tmp_path):
    """A copy of the demo that a test may change, but for its dataset."""
    root = tmp_path / "a workspace"
    built = "data", "build", "registry", ".dvc", "registration.json", "conformance.*"
    left_out = shutil.ignore_patterns(*built)
    shutil.copytree(demo_workspace, root, ignore=left_out, copy_function=shutil.copyfile)
    (root / "data").symlink_to(demo_workspace / "data")
    return root


@pytest.fixture
def bundle_copy(subject, tmp_path):
    copy_bundle(subject.bundle, tmp_path / "bundle")
    return tmp_path / "bundle"
