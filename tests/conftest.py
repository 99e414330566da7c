import os
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from packwatch.prediction.bundle import Bundle
from support.browser import chromium
from support.command import ANY_VERDICT, packwatch

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# So that no worker waits for the demo to be built, or ends long after the other.
FIRST_FILES = ("test_demo.py", "test_hust.py", "test_gate.py", "test_own_pipeline.py")


def pytest_collection_modifyitems(items):
    ranks = {name: rank for rank, name in enumerate(FIRST_FILES)}
    items.sort(key=lambda item: ranks.get(item.path.name, len(ranks)))


@pytest.fixture(scope="session")
def measured_data():
    """The folder of public data. CI forbids the skip with PACKWATCH_REQUIRE_DATA."""
    folder = os.environ.get("PACKWATCH_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    if os.environ.get("PACKWATCH_REQUIRE_DATA"):
        pytest.fail("PACKWATCH_DATA does not name a folder, and this run allows no skip")
    pytest.skip("needs measured data: set PACKWATCH_DATA")


@pytest.fixture(scope="session")
def demo_workspace(tmp_path_factory):
    """Where `packwatch demo` has run, once for all workers. Tests change only copies of it.

    PACKWATCH_DEMO_WORKSPACE names one that is already built, which saves minutes in development.
    """
    if built := os.environ.get("PACKWATCH_DEMO_WORKSPACE"):
        return Path(built)
    shared = tmp_path_factory.getbasetemp()
    if os.environ.get("PYTEST_XDIST_WORKER"):
        shared = shared.parent
    root, output = shared / "demo workspace", shared / "demo.txt"
    with FileLock(shared / "demo.lock"):
        if not output.exists():
            result = packwatch("demo", root, status=ANY_VERDICT)
            output.write_text(f"{result.stdout}exit status {result.returncode}")
    return root


@pytest.fixture(scope="session")
def demo_bundle(demo_workspace):
    return Bundle.load(demo_workspace / "models" / "demo")


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running
