"""Ed25519 keys, and the envelope whose signatures are checked before its payload is read."""

import base64
import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from packwatch.core.errors import InputError
from packwatch.core.settings import check_format
from packwatch.core.text import quoted

MAX_ENVELOPE_BYTES = 4_000_000

_FORMAT = 1
_PREFIX = "ed25519:"
# Signed with the payload, so that a signature made for anything else is of no use here.
_CONTEXT = b"packwatch release envelope 1\n"


def _encode(raw: bytes) -> str:
    return base64.b64encode(raw).decode()


def _decode(text: str) -> bytes:
    return base64.b64decode(text, validate=True)


def parse_public_key(text: str) -> Ed25519PublicKey:
    """Raises ValueError, so that it can serve as a validator of settings."""
    try:
        if text.startswith(_PREFIX):
            return Ed25519PublicKey.from_public_bytes(_decode(text.removeprefix(_PREFIX)))
    except ValueError:
        pass
    raise ValueError(f'a public key is "{_PREFIX}" and 44 characters: see `packwatch release key`')


def key_id(public_key: str) -> str:
    return hashlib.sha256(parse_public_key(public_key).public_bytes_raw()).hexdigest()[:16]


@dataclass(frozen=True)
class SigningKey:
    _key: Ed25519PrivateKey

    @classmethod
    def generate(cls) -> "SigningKey":
        return cls(Ed25519PrivateKey.generate())

    @classmethod
    def from_pem(cls, pem: bytes, place: str) -> "SigningKey":
        try:
            key = serialization.load_pem_private_key(pem, password=None)
        except (ValueError, TypeError):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise InputError(place, "it is no Ed25519 private key", "Restore it from a backup")
        return cls(key)

    def pem(self) -> bytes:
        return self._key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )

    @property
    def public_key(self) -> str:
        """As a site file and a manifest give it."""
        return _PREFIX + _encode(self._key.public_key().public_bytes_raw())

    @property
    def key_id(self) -> str:
        return key_id(self.public_key)

    def sign(self, payload: bytes) -> bytes:
        return self._key.sign(_CONTEXT + payload)


def seal(payload: bytes, keys: Iterable[SigningKey]) -> bytes:
    """The envelope, as JSON. During a rotation both keys sign."""
    signatures = [{"key_id": key.key_id, "signature": _encode(key.sign(payload))} for key in keys]
    envelope = {"format_version": _FORMAT, "payload": _encode(payload), "signatures": signatures}
    return json.dumps(envelope).encode()


def _parts(envelope: bytes, place: str) -> tuple[bytes, dict[str, bytes]]:
    cure = "Fetch or export the release again"
    if len(envelope) > MAX_ENVELOPE_BYTES:
        raise InputError(place, "it is too large to be a signed release", cure)
    try:
        content = json.loads(envelope)
        check_format(content["format_version"], _FORMAT, place)
        return _decode(content["payload"]), {
            str(each["key_id"]): _decode(each["signature"]) for each in content["signatures"]
        }
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(place, "it is damaged, or is no signed release", cure) from None


def unseal(envelope: bytes, trusted_keys: Iterable[str], place: str) -> bytes:
    """The payload, if one of the trusted public keys has signed it."""
    payload, signatures = _parts(envelope, place)
    known = {key_id(key): parse_public_key(key) for key in trusted_keys}
    for signer in known.keys() & signatures.keys():
        try:
            known[signer].verify(signatures[signer], _CONTEXT + payload)
        except InvalidSignature:
            continue
        return payload
    if known.keys() & signatures.keys():
        cause = "its signature does not match: it has changed since it was signed"
        raise InputError(place, cause, "Fetch or export the release again")
    cause = f"no trusted key has signed it (signers: {quoted(', '.join(signatures))})"
    raise InputError(place, cause, "Compare the site's public keys with `packwatch release key`")
