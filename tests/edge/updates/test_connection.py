"""The settings for a server, and a server that answers badly."""

import json
import ssl
import threading

import pytest

from packwatch.core.errors import InputError
from packwatch.edge.models.host import ModelHost
from packwatch.edge.runtime import Runtime
from packwatch.edge.updates.check import check_site_bundle, check_updates
from packwatch.edge.updates.client import Client
from packwatch.edge.updates.updater import Updater
from support.command import packwatch
from support.edge_service import pack, wait_for
from support.signed_releases import KEY, TOKEN, FolderServer, put_in_slot

SERVER = {"server": "https://releases.example", "gateway_id": "g1", "token_file": "token"}


@pytest.mark.parametrize(
    ("updates", "message"),
    [
        ({"public_keys": ["ed25519:short"]}, "a public key is"),
        ({"server": "https://releases.example"}, "needs"),
        (SERVER | {"server": "http://releases.example"}, "shows the token"),
        (SERVER | {"token_file": "absent"}, "cannot be read"),
        (SERVER | {"token_file": "site.yaml"}, "holds no token"),
        (SERVER | {"ca_file": "token"}, "as certificates"),
    ],
)
def test_check_finds_bad_update_settings(site, tmp_path, updates, message):
    (tmp_path / "token").write_text(TOKEN)
    with pytest.raises(InputError, match=message):
        check_updates(site(**updates))


def test_check_loads_the_bundles(site, shelf, tmp_path, old, new):
    model = {"bundle": str(old.folder)}
    with pytest.raises(InputError, match="no such file"):
        check_site_bundle(site(model={"bundle": "absent"}))
    with pytest.raises(InputError, match="no pack is within its scope"):
        check_site_bundle(site(pack(cells=2), model=model))
    site(pack(), pack("b", cells=2), model=model)
    put_in_slot(shelf, new)
    found = json.loads(packwatch("edge", "check", tmp_path / "site.yaml").stdout)["found"]
    assert list(found["bundle"]["out_of_scope"]) == ["b"]
    assert found["updates"]["active"]["bundle_number"] == new.number
    assert found["updates"]["trusted_keys"] == [KEY.key_id]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_is_read_anew_in_any_encoding(site, server, tmp_path, encoding):
    client = Client(site(**server.settings))
    (tmp_path / "token").write_text("revoked")
    with pytest.raises(ConnectionError, match="401"):
        client.manifest()
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding)
    assert client.manifest() is None


def test_a_certificate_has_to_be_trusted(site, tmp_path, closed_later):
    server = closed_later(FolderServer(tmp_path / "served", tls=True))
    assert Client(site(**server.settings)).manifest() is None
    with pytest.raises(ssl.SSLCertVerificationError):
        Client(site(**server.settings | {"ca_file": None})).manifest()


@pytest.fixture
def updater(site, server, cleanup):
    """Of a service whose models have not started."""
    gateway, stopping = site(**server.settings), threading.Event()
    runtime = Runtime(gateway, lambda line: None)
    runtime.models = ModelHost(gateway.site.model, None, runtime)
    cleanup.callback(stopping.set)
    updater = Updater(gateway, runtime, stopping)
    updater.troubles = lambda: {
        key: each.evidence for key, each in dict(runtime.conditions).items()
    }
    return updater


def test_a_cut_download_is_no_fault_of_the_bundle_but_a_changed_one_is(updater, server, shelf, new):
    server.stalls = "m.json"
    server.go_on.set()
    server.release(1, new)
    updater.start()
    assert "cut off" in wait_for(lambda: updater.troubles().get(("update_failure", "poll")))
    wait_for(lambda: any(each.reason for each in server.told("active", new)))
    assert {each.state for each in server.told("active", new)} == {"loading"}

    changed = server.folder / "changed"
    changed.write_bytes((new.folder / "soh" / "m.json").read_bytes().replace(b"-20", b"-21"))
    changed.replace(server.folder / "bundles" / new.sha256 / "soh" / "m.json")
    server.stalls = None
    wait_for(lambda: [each.state for each in server.told("active", new)].count("refused") > 2)
    assert server.counts("active", new).load_failures == 1
    assert shelf.read().active is None


def test_a_report_whose_answer_was_lost_goes_again_under_its_id(updater, server):
    server.status = 503
    updater.start()
    wait_for(lambda: len(server.reports) > 1 and ("update_failure", "report") in updater.troubles())
    assert len({report.id for report in server.reports}) == 1
    server.status = None
    wait_for(lambda: len({report.id for report in server.reports}) > 1 and not updater.troubles())
