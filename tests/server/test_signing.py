import base64
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.core.errors import InputError
from packwatch.release.manifest import ReleaseManifest, open_manifest
from packwatch.release.signing import SigningKey, seal
from support.releasing import SCOPE

KEY, OTHER = SigningKey.generate(), SigningKey.generate()
FILE = {"sha256": "a" * 64, "size_bytes": 1}
NOW = datetime(2026, 1, 1, tzinfo=UTC).isoformat()


def payload(path="soh/model.json", **changes):
    bundle = {
        "version": 1,
        "bundle_number": "packs-1",
        "bundle_sha256": FILE["sha256"],
        "scope": SCOPE.model_dump(),
        "files": {"manifest.json": FILE, path: FILE},
        "self_test": {},
    }
    content = {"format_version": 1, "model": "packs", "gateway_id": "north", "sequence": 7}
    content |= {"issued": NOW, "expires": NOW, "active": bundle, "keys": [KEY.public_key]}
    return json.dumps(content | changes).encode()


def opened(envelope):
    return open_manifest(envelope, [KEY.public_key], "release.json")


def test_one_trusted_signature_is_enough_and_later_keys_are_passed_over():
    manifest = opened(seal(payload(added_later=1), [OTHER, KEY]))
    assert manifest == ReleaseManifest.model_validate_json(payload())


def test_the_signature_is_checked_before_the_payload_is_parsed():
    with pytest.raises(InputError, match="no trusted key has signed it"):
        opened(seal(b"not JSON", [OTHER]))
    with pytest.raises(InputError, match="what was signed is no release manifest"):
        opened(seal(b"not JSON", [KEY]))


@given(st.integers(0, len(payload()) - 1), st.integers(1, 255))
def test_no_byte_of_the_payload_can_change(position, mask):
    envelope, changed = json.loads(seal(payload(), [KEY])), bytearray(payload())
    changed[position] ^= mask
    envelope["payload"] = base64.b64encode(changed).decode()
    with pytest.raises(InputError, match="signature does not match"):
        opened(json.dumps(envelope).encode())


@given(st.integers(0, len(seal(payload(), [KEY])) - 1))
def test_a_cut_envelope_is_refused(length):
    with pytest.raises(InputError, match="damaged"):
        opened(seal(payload(), [KEY])[:length])


@pytest.mark.parametrize("path", ["../x", "a/../../x", "/x", "a//b", "a\\b", "C:x", "", "a\n"])
def test_even_a_signed_path_cannot_leave_the_bundle(path):
    with pytest.raises(InputError, match="must stay in the bundle's folder"):
        opened(seal(payload(path), [KEY]))


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match="Upgrade Packwatch"):
        opened(seal(payload(format_version=2), [KEY]))
