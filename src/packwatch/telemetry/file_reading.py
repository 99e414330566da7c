"""One input, as a worker reads it: parsed, and set aside for each of its devices."""

import hashlib
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from packwatch.core.files import content_sha256
from packwatch.core.locations import Location, Stamp
from packwatch.core.settings import Record
from packwatch.telemetry.intake import AnySource, Failure, Found, Intake, NamedFrame
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.revisions import remainder
from packwatch.telemetry.shares import Kind, Share, kind_of, span_of, store_source
from packwatch.telemetry.sources import Source
from packwatch.telemetry.spill import Spill
from packwatch.telemetry.tables.files import reading
from packwatch.telemetry.twins import head_of

_HASHED_BYTES = 2**20
# These settings have no part in parsing a file.
_LATER_SETTINGS = {
    "protection",
    "cell_model",
    "cells_per_module",
    "end_of_life_pct",
    "current_sign",
}


class FileEntry(Record):
    """A file as it was when it was read."""

    place: str
    version: str | None
    size_bytes: int
    content_sha256: str | None
    settings_sha256: str
    has_log: bool
    refusals: list[Failure]


@dataclass(frozen=True)
class Input:
    origin: str
    content: Location | NamedFrame
    stamp: Stamp = field(default=Stamp(0, None))
    entry: FileEntry | None = None  # from an earlier run, like `shares`
    shares: list[Share] = field(default_factory=list)

    @property
    def place(self) -> str:
        return self.content.place if isinstance(self.content, Location) else self.origin


@dataclass(frozen=True)
class Read:
    entry: FileEntry
    shares: list[Share]  # all that the input now has, with what is kept of earlier versions
    failures: list[Failure]
    columns: set[str]  # of its telemetry
    unstored: list[Found]


def _hashes(path: Path, sizes: list[int]) -> dict[int, str]:
    """Of the file's first bytes, for each of these numbers of them."""
    digest, hashes = hashlib.sha256(), {}
    with path.open("rb") as file:
        for size in sorted(sizes):
            while piece := file.read(min(_HASHED_BYTES, size - file.tell())):
                digest.update(piece)
            hashes[size] = digest.hexdigest()
    return hashes


@dataclass(frozen=True)
class Reader:
    description: PackDescription
    skip_bad_rows: bool
    folder: Location  # for the parsed rows
    lasting: bool = False  # a later run will use them

    @cached_property
    def settings_sha256(self) -> str:
        settings = self.description.model_dump(
            mode="json", exclude=_LATER_SETTINGS, exclude_defaults=True
        )
        return content_sha256([settings, self.skip_bad_rows])

    def read(self, given: Input, spill: Spill | None = None) -> Read:
        """With a `spill`, the rows of a sole device stay in it and are not stored."""
        with closing(Spill()) as own:
            intake = Intake(self.description, self.skip_bad_rows, spill or own)
            size_bytes, sha256, grown = self._parse(given, intake)
            entry = FileEntry(
                place=given.place,
                version=given.stamp.version,
                size_bytes=size_bytes,
                content_sha256=sha256,
                settings_sha256=self.settings_sha256,
                has_log=bool(intake.found or intake.failures),
                refusals=intake.refusals,
            )
            sources = [found.source for found in intake.found]
            columns = {name for it in sources if isinstance(it, Source) for name in it.targets}
            if spill and len({found.device_id for found in intake.found}) == 1:
                return Read(entry, [], intake.failures, columns, intake.found)
            shares = self._kept(given, intake, grown)
            shares += [self._share(found, given.origin, sha256) for found in intake.found]
            return Read(entry, shares, intake.failures, columns, [])

    def _parse(self, given: Input, intake: Intake) -> tuple[int, str | None, bool]:
        """Gives the file's size and hash, and whether it starts with all that it held before."""
        if isinstance(given.content, NamedFrame):
            intake.add_frame(given.content)
            return 0, None, False
        with given.content.local_file() as path:
            size_bytes, sha256, grown = 0, None, False
            if self.lasting and path.is_file():
                with reading(given.place):
                    size_bytes = path.stat().st_size
                    old_bytes = given.entry.size_bytes if given.entry else 0
                    hashes = _hashes(path, [old_bytes, size_bytes])
                sha256 = hashes[size_bytes]
                grown = bool(given.entry and given.entry.content_sha256 == hashes[old_bytes])
            intake.add_file(path, given.content)
        return size_bytes, sha256, grown

    def _kept(self, given: Input, intake: Intake, grown: bool) -> list[Share]:
        earlier = given.shares
        if grown and given.entry and intake.found and not intake.failures:
            earlier = [it for it in earlier if it.content_sha256 != given.entry.content_sha256]
        sources: dict[tuple[str, Kind], list[AnySource]] = {}
        for device_id, source, _ in intake.found:
            sources.setdefault((device_id, kind_of(source)), []).append(source)
        kept = (
            remainder(it, self.folder, sources.get((it.device_id, it.kind), [])) for it in earlier
        )
        return [share for share in kept if share]

    def _share(self, found: Found, origin: str, sha256: str | None) -> Share:
        device_id, source, named_by_file = found
        first, last = span_of(source)
        return Share(
            device_id=device_id,
            kind=kind_of(source),
            origin=origin,
            content_sha256=sha256,
            settings_sha256=self.settings_sha256,
            first=first,
            last=last,
            head=head_of(source) if named_by_file and isinstance(source, Source) else None,
            **store_source(source, self.folder),
        )
