import pytest

from support.signed_releases import FolderServer, small_bundle


@pytest.fixture(scope="session")
def old(tmp_path_factory):
    return small_bundle(tmp_path_factory.mktemp("old"), -1)


@pytest.fixture(scope="session")
def new(tmp_path_factory):
    """It follows one feature more than the old one, and takes 20 points off SOH."""
    return small_bundle(tmp_path_factory.mktemp("new"), -20, ("temp_c", "observed_capacity_ah"))


@pytest.fixture
def server(tmp_path, closed_later):
    return closed_later(FolderServer(tmp_path / "served"))
