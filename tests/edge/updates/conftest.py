import pytest
import yaml

from packwatch.edge.site import Gateway
from packwatch.edge.updates.shelf import Shelf
from support.edge_service import pack
from support.signed_releases import KEY, FolderServer, small_bundle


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


@pytest.fixture
def site(tmp_path):
    """Writes a site file that trusts KEY, with the store that `edge` uses."""

    def write(*packs, model=None, **updates):
        content = {
            "packs": list(packs) or [pack()],
            "model": model or {},
            "updates": {"public_keys": [KEY.public_key], **updates},
        }
        (tmp_path / "site.yaml").write_text(yaml.safe_dump(content))
        return Gateway.load(tmp_path / "site.yaml")

    return write


@pytest.fixture
def shelf(tmp_path):
    return Shelf(tmp_path / "state" / "updates")
