"""What is never activated. Each case meets a gateway that has a model, and leaves it that one."""

import base64
import json
from datetime import UTC, datetime, timedelta

import pytest

from packwatch.core.errors import InputError
from packwatch.edge.updates.from_folder import install_from_folder
from packwatch.release.manifest import ReleasedFile
from packwatch.release.signing import SigningKey, seal
from support.command import packwatch
from support.edge_service import pack
from support.signed_releases import KEY, export, put_in_slot

OTHER_KEY, THIRD_KEY = SigningKey.generate(), SigningKey.generate()


@pytest.fixture
def stick(tmp_path):
    return tmp_path / "stick"


@pytest.fixture
def install(site, shelf, stick, old):
    put_in_slot(shelf, old)

    def run(*packs, **updates):
        install_from_folder(site(*packs, **updates), stick, print)

    export(stick, 10, old)
    run()
    return run


@pytest.fixture
def refused(install, shelf, old):
    def run(message, *packs, **updates):
        with pytest.raises(InputError, match=message):
            install(*packs, **updates)
        slots = shelf.read()
        assert (slots.active, slots.previous, slots.shadow) == (old.released, None, None)
        old.released.verify(shelf.ref(old.released).folder)
        return slots

    return run


@pytest.mark.parametrize("role", ["active", "shadow"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda raw: raw.replace(b"-20", b"-21"), "hash is not the one"),
        (lambda raw: raw[:-1], "it ends after"),
        (lambda raw: raw + b" ", "longer than"),
    ],
)
def test_a_changed_or_truncated_bundle(refused, shelf, stick, new, role, damage, message):
    file = export(stick, 11, **{role: new}) / "bundles" / new.sha256 / "soh" / "m.json"
    file.write_bytes(damage(file.read_bytes()))
    refused(message)
    assert not list(shelf.ref(new.released).folder.rglob("*m.json*"))


@pytest.mark.parametrize(
    ("sequence", "changes", "message"),
    [
        (11, {"signers": [OTHER_KEY], "keys": [OTHER_KEY.public_key]}, "no trusted key"),
        (11, {"signers": []}, "no trusted key"),
        (9, {}, "older than 10"),
        (10, {}, "came first"),
        (11, {"expires": datetime.now(UTC) - timedelta(seconds=1)}, "expired"),
        (11, {"gateway_id": "g2"}, "meant for the gateway"),
        (11, {"format_version": 2}, "format version is 2"),
    ],
)
def test_a_manifest_that_may_not_be_followed(refused, stick, old, new, sequence, changes, message):
    export(stick, sequence, new, withdrawn=[old.sha256], **changes)
    assert refused(message).manifest.sequence == 10


def test_a_changed_manifest_is_not_even_parsed(refused, stick, new):
    path = export(stick, 11, new) / "release.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"payload": "ew=="}))
    refused("signature does not match")


@pytest.mark.parametrize("name", ["../escaped", "soh/../../escaped", "{stick}/escaped", "a\\b"])
def test_a_path_that_leaves_the_folder(refused, tmp_path, stick, new, name):
    path = export(stick, 11, new) / "release.json"
    content = json.loads(base64.b64decode(json.loads(path.read_text())["payload"]))
    files = content["active"]["files"]
    files[name.format(stick=stick)] = files["soh/m.json"]
    path.write_bytes(seal(json.dumps(content).encode(), [KEY]))
    refused("must stay in the bundle's folder")
    assert not list(tmp_path.rglob("escaped"))


@pytest.mark.parametrize("odd", [{"chemistry": "nmc"}, {"capacity_ah": 280}, {"cells": 17}])
def test_a_model_out_of_scope_for_any_pack(refused, shelf, stick, new, odd):
    export(stick, 11, new)
    refused('"b" is outside its scope', pack(), pack("b", **odd))
    assert not shelf.ref(new.released).folder.exists()


def test_the_scope_is_held_against_the_cells_that_the_service_has_seen(refused, edge, stick, new):
    service = edge()
    service.send(**{f"cell_v_{number}": 3.3 for number in range(1, 18)})
    service.wait(type="command", judged=True)
    service.stop()
    export(stick, 11, new)
    refused("cell count is 17")


def test_a_bundle_that_is_too_large_is_not_fetched(refused, stick, new):
    huge = ReleasedFile(sha256="0" * 64, size_bytes=10**12)
    export(stick, 11, new.but(files=new.released.files | {"huge": huge}))
    refused("more than 200")


def test_a_model_that_fails_its_self_test_is_remembered(refused, tmp_path, stick, new):
    answers = {
        name: [v + 1 for v in all_] for name, all_ in new.released.self_test["answers"].items()
    }
    export(stick, 11, new.but(self_test={"format_version": 1, "answers": answers}))
    refused("self-test: soh/0/features gives -20, not -19")
    export(stick, 12, new)
    told = packwatch("edge", "install", tmp_path / "site.yaml", stick, status=2).stderr
    assert "it was refused here" in " ".join(told.split())


def test_a_model_that_was_reverted_or_withdrawn(refused, install, shelf, stick, new):
    shelf.change(lambda slots: slots.rejecting(new.released, "reverted", "it hung"))
    export(stick, 11, new)
    refused("reverted here: it hung")
    export(stick, 12, withdrawn=[new.sha256])
    install()
    export(stick, 13, new)
    refused("withdrawn")


def test_a_key_that_was_rotated_out(refused, install, stick, old, new):
    rotated = {"keys": [OTHER_KEY.public_key]}
    export(stick, 11, old, signers=[KEY, OTHER_KEY], **rotated)
    install()
    export(stick, 12, new)
    refused("no trusted key")
    refused("no trusted key", public_keys=[KEY.public_key, THIRD_KEY.public_key])
    export(stick, 12, old, signers=[OTHER_KEY], **rotated)
    install()
    # Bringing the site file up to date is no way to replay what came before.
    export(stick, 11, new, signers=[OTHER_KEY], **rotated)
    refused("older than 12", public_keys=[OTHER_KEY.public_key])


def test_a_site_that_is_given_a_new_key_counts_anew(refused, install, shelf, stick, old, new):
    keys = [THIRD_KEY.public_key]
    export(stick, 1, old, signers=[THIRD_KEY], keys=keys)
    install(public_keys=keys)
    assert shelf.read().manifest.sequence == 1
    export(stick, 11, new)
    refused("no trusted key", public_keys=keys)


def test_slots_that_cannot_be_read_are_kept_and_stop_updates(install, shelf, stick, new):
    export(stick, 1, new)
    for content, message in (("{", "cannot be read"), ('{"format_version": 2}', "format version")):
        (shelf.folder / "slots.json").write_text(content)
        with pytest.raises(InputError, match=message):
            install()
        assert (shelf.folder / "slots.json").read_text() == content


def test_the_same_release_repairs_its_files(install, shelf, old):
    folder = shelf.ref(old.released).folder
    (folder / "soh" / "m.json").write_text("{}")
    (folder / "stray").touch()
    install()
    old.released.verify(folder)
    assert not (folder / "stray").exists()
