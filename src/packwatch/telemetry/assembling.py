"""Make one device's log from its sources."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import asdict

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.state import State
from packwatch.core.text import quoted
from packwatch.telemetry.ahead import one_ahead
from packwatch.telemetry.channels import Channels
from packwatch.telemetry.cleaning import cleaned
from packwatch.telemetry.logs import DOUBT, Bookmark, TelemetryLog, TelemetryQuality
from packwatch.telemetry.merging import MergeCounts, Merger
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.plausibility import ChargeBalance
from packwatch.telemetry.quality import QualityCounter
from packwatch.telemetry.rejects import Rejected
from packwatch.telemetry.schema import OPTIONAL_SIGNALS, Samples, numbers_after
from packwatch.telemetry.sign import SignFinder
from packwatch.telemetry.sources import END_OF_TIME_NS, Source
from packwatch.telemetry.spill import Spill, Spilled

_MISSING_CELL_V = 2.0
_TURNS_SHARE = 0.1
_OFTEN_INVALID_SHARE = 0.2


def _check_alike(device_id: str, sources: list[Source]) -> None:
    first = sources[0]
    for other in sources[1:]:
        places = f"{first.place} and {other.place}"
        if other.zoned != first.zoned:
            cause = f"only one gives the time zone of device {quoted(device_id)}"
            raise InputError(places, cause, 'Set "timezone" in the pack description')
        if other.extremes_only != first.extremes_only:
            cause = f"one has every cell of device {quoted(device_id)}, and one only the extremes"
            raise InputError(places, cause, "Read them apart")


def _channels_of(sources: list[Source]) -> tuple[Channels, set[str]]:
    present = {name for source in sources for name in source.targets} - {"mode"}
    channels = Channels(
        numbers_after("cell_v_", present),
        numbers_after("temp_c_", present),
        sources[0].extremes_only,
        tuple(name for name in OPTIONAL_SIGNALS if name in present),
    )
    return channels, present


class _Pass:
    """One pass through a device's rows, which keeps them clean and notes what they show."""

    def __init__(
        self, sources: list[Source], description: PackDescription, timezone: str | None
    ) -> None:
        self.channels, present = _channels_of(sources)
        self.counter = QualityCounter(self.channels, present, timezone)
        self.sign_finder = SignFinder(sources, self.channels, description)
        self.balance = ChargeBalance(description.capacity_ah) if description.capacity_ah else None
        self.counts = MergeCounts()
        self.stored: list[tuple[Spilled, Spilled]] = []
        self.bookmarks: list[Bookmark] = []
        self._sources, self._from_ns = sources, -END_OF_TIME_NS
        self._last_cells: Floats = np.full(len(self.channels.cell_numbers), np.nan)

    def restore(self, state: State) -> None:
        self._from_ns, self._last_cells = state["cut_ns"], state["last_cells"]
        clashes = Rejected(**state["counts"]["clashes"])
        self.counts = MergeCounts(**state["counts"] | {"clashes": clashes})
        self.counter.restore(state["counter"])
        self.sign_finder.restore(state["sign_finder"])
        if self.balance:
            self.balance.restore(state["balance"])

    def _state(self, cut_ns: int, counts: MergeCounts) -> State:
        return {
            "cut_ns": cut_ns,
            "last_cells": self._last_cells,
            "counts": asdict(counts),
            "counter": self.counter.state(),
            "sign_finder": self.sign_finder.state(),
            "balance": self.balance and self.balance.state(),
        }

    def run(self, spill: Spill, cuts_ns: Sequence[int]) -> None:
        cuts_ns = sorted(cut for cut in cuts_ns if cut > self._from_ns)
        merger = Merger(self._sources, self.channels.names, self.counts)
        clean = cleaned(merger.windows(self._from_ns, cuts_ns), self.channels, self._last_cells)
        # A second thread has its own heap, and could not reuse the memory that raw rows give up.
        in_memory = self._sources[0].parts[0].values.in_memory
        previous_ns = self._from_ns
        with nullcontext(clean) if in_memory else one_ahead(clean) as windows:
            for rows in windows:
                next_ns = int(rows.time_ns[0])
                passed = [cut for cut in cuts_ns if previous_ns < cut <= next_ns]
                if passed and self.stored:
                    state = self._state(passed[-1], merger.counts_at[passed[-1]])
                    self.bookmarks.append(Bookmark(self.counter.rows, next_ns, state))
                self.counter.count_and_blank(rows.time_ns, rows.values)
                self.sign_finder.add(rows)
                if self.balance:
                    self.balance.add(rows.time_ns, rows.values)
                previous_ns = int(rows.time_ns[-1])
                self._last_cells = rows.values[-1, self.channels.cells].copy()
                self.stored.append((spill.add(rows.time_ns), spill.add(rows.values)))


def assemble(
    device_id: str,
    sources: list[Source],
    description: PackDescription,
    spill: Spill,
    *,
    resume: State | None = None,
    cuts_ns: Sequence[int] = (),
) -> TelemetryLog:
    """A bookmark is laid at each cut, and `resume` is the state of an earlier one.

    That is passed over if the later rows shed another light on the earlier ones.
    """
    _check_alike(device_id, sources)
    sources = sorted(sources, key=lambda source: source.first_ns)
    timezone = description.timezone or ("UTC" if sources[0].zoned else None)
    done = _Pass(sources, description, timezone)
    channels, counter, balance = done.channels, done.counter, done.balance
    basis = [channels.names, channels.extremes_only, timezone, max(s.stamp_ns for s in sources)]
    if resume and resume["basis"] == basis:
        done.restore(resume)
    else:
        resume = None
    done.run(spill, cuts_ns)
    counts, stored = done.counts, done.stored
    # Exports of one pack repeat each other where they overlap; those of two packs take turns.
    turns = counts.source_changes - 2 * counts.repeated_rows
    if turns > max(_TURNS_SHARE * counter.rows, 2 * len(sources)) and not description.device_id:
        raise InputError(
            " and ".join(source.place for source in sources[:2]),
            f"both are named {quoted(device_id)}, but hold different rows of the same hours",
            'Give each pack its own name, or read them apart; for one pack, set "device_id"',
        )
    sign, sign_note = done.sign_finder.decide()
    if resume and resume["sign"] != sign:
        return assemble(device_id, sources, description, spill, cuts_ns=cuts_ns)
    for bookmark in done.bookmarks:
        bookmark.state.update(basis=basis, sign=sign)
    rejected = Rejected.joined([*(source.rejected for source in sources), counts.clashes])
    quality = counter.report(rejected.total, counts.repeated_rows)

    def chunks() -> Iterator[Samples]:
        for time_ns, values in stored:
            yield channels.samples(time_ns.read().copy(), values.read(), sign)

    notes = [note for source in sources for note in source.notes]
    notes += balance.doubts() if balance else ()
    if len(sources) > 1:
        notes.append(f"{len(sources)} tables were merged as this device.")
    if timezone is None:
        notes.append('The times name no zone, and are kept as they are (setting "timezone").')
    if counts.clashes.total:
        notes.append(f"{counts.clashes.total} rows were left out: an earlier row has their time.")
    return TelemetryLog(
        device_id=device_id,
        cell_numbers=channels.cell_numbers,
        probe_numbers=channels.probe_numbers,
        extremes_only=channels.extremes_only,
        timezone=timezone,
        rows=quality.rows,
        chunks=chunks,
        assumptions=list(dict.fromkeys([*notes, sign_note, *_warnings(channels, quality)])),
        quality=quality,
        rejected=rejected.frame(),
        signals=channels.signals,
        resumed=resume is not None,
        bookmarks=done.bookmarks,
    )


def _warnings(channels: Channels, quality: TelemetryQuality) -> Iterator[str]:
    if not channels.probe_numbers:
        yield "The log has no cell temperature."
    least = _OFTEN_INVALID_SHARE * quality.rows
    often = [name for name, count in quality.invalid_values.items() if count > max(least, 1)]
    if often := [name for name in often if name.startswith(("cell_v", "current"))]:
        yield (
            f"{DOUBT}over a fifth of the readings are invalid in {', '.join(often[:5])}"
            f"{', …' * (len(often) > 5)}: check the sensors, and that the file keeps one unit."
        )
    if abs(quality.sum_mismatch_mean_v or 0) > _MISSING_CELL_V:
        yield (
            f"{DOUBT}the pack voltage differs from the sum of the cells by"
            f" {quality.sum_mismatch_mean_v:.1f} V on average: check that every cell has a column."
        )
