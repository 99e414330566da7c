"""Small files that are written once under a new name, and checked when they are read."""

import hashlib

from packwatch.core.errors import InputError
from packwatch.core.locations import Location, unique_name
from packwatch.core.settings import Record

DAMAGED = "it is missing or damaged", "Restore its folder, or start anew with an empty one"


class Blob(Record):
    name: str
    sha256: str

    @classmethod
    def write(cls, folder: Location, content: bytes, suffix: str) -> "Blob":
        blob = cls(name=unique_name() + suffix, sha256=hashlib.sha256(content).hexdigest())
        (folder / blob.name).write_bytes(content)
        return blob

    def read(self, folder: Location) -> bytes:
        try:
            content = (folder / self.name).read_bytes()
        except FileNotFoundError:
            content = b""
        if hashlib.sha256(content).hexdigest() != self.sha256:
            raise InputError((folder / self.name).place, *DAMAGED)
        return content
