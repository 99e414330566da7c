"""Reading spread over workers: first by file, and then, by the caller, by device."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from os import fsencode
from urllib.parse import quote

import pandas as pd

from packwatch.core.errors import InputError, all_of
from packwatch.core.locations import Location, PathText
from packwatch.core.parallel import Result, Workers
from packwatch.core.settings import Record
from packwatch.core.state import State
from packwatch.core.text import quoted
from packwatch.telemetry.file_reading import FileEntry, Input, Read, Reader
from packwatch.telemetry.intake import (
    AnySource,
    Failure,
    nothing_found,
    numbered_frames,
    passed_over,
)
from packwatch.telemetry.logs import CycleLog, TelemetryLog
from packwatch.telemetry.reading import NO_LOG, log_of
from packwatch.telemetry.shares import Kind, Share, kind_of, opened
from packwatch.telemetry.sources import Source
from packwatch.telemetry.spill import Spill
from packwatch.telemetry.tables.files import table_files
from packwatch.telemetry.twins import Heads, twin_doubts

Given = PathText | Location | pd.DataFrame


class Ledger(Record):
    """What has been read, and where its rows are."""

    files: dict[str, FileEntry] = {}
    shares: dict[str, list[Share]] = {}  # by device


@dataclass
class AtHand:
    """A sole device's sources. Making its log uses them up, so the log is kept."""

    sources: list[AnySource]
    spill: Spill
    log: TelemetryLog | CycleLog | None = None


@dataclass(frozen=True)
class DeviceRows:
    """Small enough to hand to a worker, unless it is the sole device and its rows are at hand."""

    device_id: str
    reader: Reader
    shares: list[Share]
    at_hand: AtHand | None = None
    notes: list[str] = field(default_factory=list)  # that only the other inputs show

    @property
    def place(self) -> str:
        return f"device {quoted(self.device_id)}"

    @property
    def kind(self) -> Kind:
        return kind_of(self.at_hand.sources[0]) if self.at_hand else self.shares[0].kind

    @property
    def last(self) -> int:
        return max(min(share.last, share.until - 1) for share in self.shares)

    @property
    def timezone(self) -> str | None:
        return self.reader.description.timezone or ("UTC" if self.kind == "zoned" else None)

    @contextmanager
    def log(
        self, resume: State | None = None, cuts_ns: Sequence[int] = ()
    ) -> Iterator[TelemetryLog | CycleLog]:
        description, folder = self.reader.description, self.reader.folder
        if held := self.at_hand:
            held.log = held.log or log_of(self.device_id, held.sources, description, held.spill)
            yield held.log
            return
        with closing(Spill()) as spill:
            with opened(self.shares, folder) as own:
                log = log_of(
                    self.device_id, own, description, spill, resume=resume, cuts_ns=cuts_ns
                )
            yield log


@dataclass
class Fleet:
    devices: list[DeviceRows]  # by name; none of them has failed
    failures: list[Failure]
    refusals: list[Failure]  # files and sheets that hold no log
    columns: set[str]  # of the telemetry that was read in this run
    earlier: Ledger
    read: dict[str, Read]  # in this run, by origin

    def fail(self, errors: dict[str, InputError]) -> None:
        self.failures += [Failure.of(*each) for each in errors.items()]
        self.failures.sort(key=lambda failure: failure.device_id or "")
        self.devices = [device for device in self.devices if device.device_id not in errors]

    def require_a_device(self) -> None:
        if not self.devices:
            raise all_of((failure.error() for failure in self.failures), "the input")

    def keep_alike(
        self, trait: Callable[[DeviceRows], Hashable], error: Callable[[DeviceRows], InputError]
    ) -> None:
        """Devices unlike the most fail. A trait of None goes with any, and a tie is an error."""
        traits = [(device, it) for device in self.devices if (it := trait(device)) is not None]
        ranked = Counter(it for _, it in traits).most_common(2)
        odd = {device.device_id: error(device) for device, it in traits if it != ranked[0][0]}
        if odd and ranked[0][1] == ranked[1][1]:
            raise next(iter(odd.values()))
        self.fail(odd)

    def keep_one_zone(self) -> None:
        def error(device: DeviceRows) -> InputError:
            own, others = ("a", "none") if device.timezone else ("no", "one")
            cause = f"its times have {own} zone, while those of other devices have {others}"
            return InputError(device.place, cause, 'Set "timezone" in the pack description')

        self.keep_alike(lambda it: None if it.kind == "cycles" else bool(it.timezone), error)

    def take(
        self, devices: Sequence[DeviceRows], outcomes: Sequence[Result | InputError]
    ) -> dict[str, Result]:
        """The results by device. The devices that have none fail."""
        pairs = [(device.device_id, it) for device, it in zip(devices, outcomes, strict=True)]
        self.fail({name: it for name, it in pairs if isinstance(it, InputError)})
        return {name: it for name, it in pairs if not isinstance(it, InputError)}

    def ledger(self) -> Ledger:
        """A device that failed stays as it was, and its files will be read again."""
        failed = {failure.device_id for failure in self.failures}
        shares = {name: own for name, own in self.earlier.shares.items() if name in failed}
        shares |= {device.device_id: device.shares for device in self.devices}
        files = self.earlier.files | {
            origin: read.entry
            for origin, read in self.read.items()
            if not read.failures and not failed & {share.device_id for share in read.shares}
        }
        return Ledger.model_construct(files=files, shares=shares)


def _origin(file: Location) -> str:
    """Not resolved, as a link's own name may be its device's."""
    return f"{file.parent.identity}/{quote(fsencode(file.name))}" if file.local else file.identity


def _listed(given: Sequence[Given], apart: Collection[Location]) -> list[tuple[str, list[Input]]]:
    """Each path or frame, with its inputs."""
    frames, listed = numbered_frames(given), []
    for position, each in enumerate(given):
        if isinstance(each, pd.DataFrame):
            origin = f"data frame{frames[position].suffix}"
            listed.append((origin, [Input(origin, frames[position])]))
        else:
            files = table_files(location := Location.of(each), apart)
            listed.append((location.place, [Input(_origin(f), f, it) for f, it in files.items()]))
    return listed


def _to_read(named: dict[str, Input], reader: Reader, ledger: Ledger) -> list[Input]:
    """What is new or has changed. Under other settings, also the files that are no longer named."""
    inputs = dict(named)
    for origin, entry in ledger.files.items():
        if entry.settings_sha256 == reader.settings_sha256:
            if origin in named and entry.version and entry.version == named[origin].stamp.version:
                del inputs[origin]
        elif origin not in named and entry.content_sha256:
            with suppress(OSError, InputError):  # it is gone, and its rows stay as they were read
                file = replace(Location.of(origin), place=entry.place)
                inputs[origin] = Input(origin, file, file.stamp())
    shares = defaultdict(list)
    for share in (share for own in ledger.shares.values() for share in own):
        shares[share.origin].append(share)
    return [
        replace(given, entry=ledger.files.get(origin), shares=shares[origin])
        for origin, given in inputs.items()
    ]


def _read_all(
    inputs: list[Input], reader: Reader, workers: Workers, label: str | None
) -> dict[str, Read | InputError]:
    if len(inputs) == 1 and not (reader.lasting or workers.remote):
        # Handing a sole device from this process to itself through the disk would only cost time.
        work = partial(reader.read, spill=workers.lasting(closing(Spill())))
        return {inputs[0].origin: workers.attempt_each(work, inputs, [inputs[0].place])[0]}
    outcomes: dict[str, Read | InputError] = {}
    for here in (True, False):
        chosen = [
            given
            for given in inputs
            if here == (not isinstance(given.content, Location) or given.content.in_memory)
        ]
        if chosen and isinstance(chosen[0].content, Location) and not here:
            workers.require_seen(chosen[0].content)
        places, size_bytes = [it.place for it in chosen], sum(it.stamp.size_bytes for it in chosen)
        found = workers.attempt_each(
            reader.read, chosen, places, label, size_bytes=size_bytes, here=here
        )
        outcomes |= zip((given.origin for given in chosen), found, strict=True)
    return {given.origin: outcomes[given.origin] for given in inputs}


def _held(heads: Heads, device: DeviceRows) -> list[str]:
    shares = [it for it in device.shares if it.head is not None and heads.meets(it.first, it.last)]
    with opened(shares, device.reader.folder) as sources:
        return heads.held_by(source for source in sources if isinstance(source, Source))


def _twin_doubts(devices: list[DeviceRows], workers: Workers) -> dict[str, list[str]]:
    unnamed = [it for it in devices if any(share.head is not None for share in it.shares)]
    if len(unnamed) < 2:
        return {}
    heads = Heads(
        {it.device_id: min(it.shares, key=lambda s: s.first).head or [] for it in unnamed}
    )
    held = workers.attempt_each(partial(_held, heads), unnamed, [it.place for it in unnamed])
    pairs = zip(unnamed, held, strict=True)
    return twin_doubts({it.device_id: names for it, names in pairs if isinstance(names, list)})


def _devices(
    fleet: Fleet, reader: Reader, order: Sequence[str], workers: Workers
) -> list[DeviceRows]:
    shares: dict[str, list[Share]] = defaultdict(list)
    kept = (
        it for own in fleet.earlier.shares.values() for it in own if it.origin not in fleet.read
    )
    for share in (*kept, *(share for read in fleet.read.values() for share in read.shares)):
        shares[share.device_id].append(share)
    at_hand: dict[str, list[AnySource]] = defaultdict(list)
    for found in (found for read in fleet.read.values() for found in read.unstored):
        at_hand[found.device_id].append(found.source)
    rank = {origin: position for position, origin in enumerate(order)}
    failed = {failure.device_id for failure in fleet.failures}
    return [
        DeviceRows(
            name,
            reader,
            sorted(shares[name], key=lambda it: rank.get(it.origin, -1)),
            AtHand(at_hand[name], workers.lasting(closing(Spill()))) if name in at_hand else None,
        )
        for name in sorted({*shares, *at_hand})
        if name not in failed
    ]


def _settings_notes(device: DeviceRows) -> list[str]:
    if all(share.settings_sha256 == device.reader.settings_sha256 for share in device.shares):
        return []
    return ["Rows whose files are gone stay as they were read under an earlier pack description."]


def read_fleet(
    given: Sequence[Given],
    reader: Reader,
    workers: Workers,
    *,
    earlier: Ledger | None = None,
    apart: Collection[Location] = (),
    pass_over: bool = False,
    label: str | None = None,
) -> Fleet:
    """A path that does not exist is raised. What is wrong within a file only fails its devices.

    Folders `apart` are not searched. With `pass_over` all that is given counts as one folder, in
    which a file need not hold a log.
    """
    if not given:
        raise InputError(*NO_LOG)
    listed, earlier = _listed(given, apart), earlier or Ledger()
    named = {it.origin: it for _, inputs in listed for it in inputs}
    outcomes = _read_all(_to_read(named, reader, earlier), reader, workers, label)
    fleet = Fleet([], [], [], set(), earlier, {})
    for origin, outcome in outcomes.items():
        if isinstance(outcome, InputError):
            fleet.failures.append(Failure.of(None, outcome))
        else:
            fleet.read[origin] = outcome
            fleet.failures += outcome.failures
            fleet.columns |= outcome.columns
    entries = earlier.files | {origin: read.entry for origin, read in fleet.read.items()}
    for place, inputs in [(listed[0][0], [*named.values()])] if pass_over else listed:
        own = [entries.get(it.origin) for it in inputs]
        refusals = [refusal for entry in own if entry for refusal in entry.refusals]
        if any(entry is None or entry.has_log for entry in own):
            fleet.refusals += refusals
        else:
            fleet.failures.append(nothing_found(place, refusals))
    devices = _devices(fleet, reader, [*named], workers)
    doubts, unread = _twin_doubts(devices, workers), passed_over(fleet.refusals)
    fleet.devices = [
        replace(it, notes=[*doubts.get(it.device_id, ()), *_settings_notes(it), *unread])
        for it in devices
    ]
    return fleet
