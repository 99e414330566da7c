"""Version 1 of what releases and `assess --state` store must open in every later release.

Never rebuild format-1-releases.zip: write a migration. Everything in it is simulated. Of its model,
version 1 is superseded, 2 rolled back, 3 full, and 4 in shadow with the evidence to advance.
"""

import json
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

import packwatch as api
from packwatch.edge.site import Gateway
from packwatch.edge.updates.check import check_updates
from packwatch.edge.updates.shelf import Shelf
from packwatch.prediction.bundle import Bundle
from packwatch.release.manifest import open_manifest
from packwatch.release.selftest import run_self_test
from packwatch.release.signing import SigningKey
from packwatch.server import intake, manifests, operations, tokens
from packwatch.server.settling import settle
from packwatch.workspace.releases import open_hub
from packwatch.workspace.settings import open_registry

HERE = Path(__file__).parent
MODEL = "packs"
KEY = SigningKey(Ed25519PrivateKey.from_private_bytes(bytes(32)))  # so the sample need hold none


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(HERE / "format-1-releases.zip", tmp_path)
    return tmp_path


def test_the_audit_log_gives_the_stages_and_the_reasons(stored):
    registry = open_registry(stored / "workspace")
    stages = [version.stage for version in registry.versions(MODEL)]
    assert stages == ["superseded", "rolled_back", "full", "gray"]
    undone = [each for each in registry.history(MODEL) if each.action == "rolled_back"]
    assert [(each.version, each.why) for each in undone] == [(2, "it fell back")]


def test_the_server_goes_on_with_its_release_tokens_and_events(stored):
    root = stored / "workspace"
    (root / "releases/keys").mkdir()
    (root / f"releases/keys/{KEY.key_id}.pem").write_bytes(KEY.pem())
    hub = open_hub(root)
    with hub.database.writing() as sql:
        sql.execute("UPDATE gateways SET heard_s = ?", [time.time()])  # or it counts as silent
        assert tokens.holder_of(sql, "pw_sample-north").model == MODEL
        assert tokens.holder_of(sql, "pw_sample-admin") is None
        assert [event["id"] for event in intake.events_after(sql, 0, 10)] == ["e1"]

    def offered():
        manifest = open_manifest(manifests.envelope_for(hub, MODEL, "north"), [KEY.public_key], "")
        return manifest.active.version, manifest.shadow.version, len(manifest.withdrawn)

    assert offered() == (3, 4, 1)
    assert operations.advance(hub, MODEL, "operator", "a test").advanced
    assert offered() == (4, 3, 1)
    operations.roll_back(hub, MODEL, None, "operator", "a test")
    settle(hub, MODEL)
    assert hub.registry.version(MODEL, 4).stage == "rolled_back"
    assert Bundle.load(hub.registry.download(MODEL, 3, stored / "fetched")).models.soh


def test_an_exported_release_verifies_and_passes_its_self_test(stored):
    manifest = open_manifest((stored / "export/release.json").read_bytes(), [KEY.public_key], "")
    bundle = manifest.active
    bundle.verify(folder := stored / "export/bundles" / bundle.bundle_sha256)
    run_self_test(Bundle.load(folder).models, bundle.self_test)
    assert (bundle.version, manifest.gateway_id, len(manifest.withdrawn)) == (3, None, 1)


def test_trees_and_networks_give_the_answers_that_were_signed(stored):
    shutil.unpack_archive(HERE / "format-1.zip", stored / "first")
    self_test = json.loads((stored / "self-test.json").read_text())
    assert {name.split("/")[0] for name in self_test["answers"]} == {"faults", "soh", "rul"}
    run_self_test(Bundle.load(stored / "first/bundle").models, self_test)


def test_a_gateway_keeps_its_slots_its_probation_and_its_bad_version(stored):
    gateway = Gateway.load(stored / "gateway/site.yaml")
    found = check_updates(gateway)
    assert (found["active"]["version"], found["previous"]["version"]) == (3, 1)
    assert found["probation"]["terms"] == {"hours": 24, "max_fallbacks": 3}
    assert found["trusted_keys"] == [KEY.key_id]
    [bad] = found["withdrawn"]
    assert Shelf(gateway.updates_folder).read().rejection(bad).state == "reverted"


def test_assess_goes_on_from_a_state_whose_logs_are_gone(stored):
    first, second = (stored / f"assess/day-{day}.csv" for day in (1, 2))
    continued = api.assess(second, capacity_ah=100, state=stored / "assess/state")
    assert len(continued.states) == 192
    pd.testing.assert_frame_equal(
        continued.states, api.assess([first, second], capacity_ah=100).states
    )
