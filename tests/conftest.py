import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def measured_data():
    """The folder of public data. CI forbids the skip with PACKWATCH_REQUIRE_DATA."""
    folder = os.environ.get("PACKWATCH_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    if os.environ.get("PACKWATCH_REQUIRE_DATA"):
        pytest.fail("PACKWATCH_DATA does not name a folder, and this run allows no skip")
    pytest.skip("needs measured data: set PACKWATCH_DATA")
