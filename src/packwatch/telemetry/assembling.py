"""Make one device's log from its sources."""

from collections.abc import Iterator
from contextlib import nullcontext

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.ahead import one_ahead
from packwatch.telemetry.channels import Channels
from packwatch.telemetry.cleaning import cleaned
from packwatch.telemetry.logs import DOUBT, TelemetryLog, TelemetryQuality
from packwatch.telemetry.merging import Merger
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.plausibility import ChargeBalance
from packwatch.telemetry.quality import QualityCounter
from packwatch.telemetry.rejects import Rejects
from packwatch.telemetry.schema import OPTIONAL_SIGNALS, Samples, numbers_after
from packwatch.telemetry.sign import SignFinder
from packwatch.telemetry.sources import Source
from packwatch.telemetry.spill import Spill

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


def assemble(
    device_id: str,
    sources: list[Source],
    description: PackDescription,
    rejects: Rejects,
    spill: Spill,
) -> TelemetryLog:
    _check_alike(device_id, sources)
    sources = sorted(
        sources, key=lambda source: min(part.fences_ns[0] for part in source.stream.parts)
    )
    present = {name for source in sources for name in source.targets} - {"mode"}
    channels = Channels(
        numbers_after("cell_v_", present),
        numbers_after("temp_c_", present),
        sources[0].extremes_only,
        tuple(name for name in OPTIONAL_SIGNALS if name in present),
    )
    timezone = description.timezone or ("UTC" if sources[0].zoned else None)
    merger = Merger(device_id, sources, channels.names, rejects)
    counter = QualityCounter(channels, present, timezone)
    sign_finder = SignFinder(sources, channels, description)
    balance = ChargeBalance(description.capacity_ah) if description.capacity_ah else None
    stored = []
    clean = cleaned(merger.windows(), channels)
    # A second thread has its own heap, and could not reuse the memory that the raw rows give up.
    in_memory = sources[0].stream.parts[0].values.in_memory
    with nullcontext(clean) if in_memory else one_ahead(clean) as windows:
        for rows in windows:
            counter.count_and_blank(rows.time_ns, rows.values)
            sign_finder.add(rows)
            if balance:
                balance.add(rows.time_ns, rows.values)
            stored.append((spill.add(rows.time_ns), spill.add(rows.values)))
    # Exports of one pack repeat each other where they overlap; those of two packs take turns.
    turns = merger.source_changes - 2 * merger.repeated_rows
    if turns > max(_TURNS_SHARE * counter.rows, 2 * len(sources)) and not description.device_id:
        raise InputError(
            " and ".join(source.place for source in sources[:2]),
            f"both are named {quoted(device_id)}, but hold different rows of the same hours",
            'Give each pack its own name, or read them apart; for one pack, set "device_id"',
        )
    sign, sign_note = sign_finder.decide()
    quality = counter.report(rejects.counts[device_id], merger.repeated_rows)

    def chunks() -> Iterator[Samples]:
        for time_ns, values in stored:
            yield channels.samples(time_ns.read().copy(), values.read(), sign)

    notes = [note for source in sources for note in source.notes]
    notes += balance.doubts() if balance else ()
    if len(sources) > 1:
        notes.append(f"{len(sources)} tables were merged as this device.")
    if timezone is None:
        notes.append('The times name no zone, and are kept as they are (setting "timezone").')
    if merger.clashing_rows:
        notes.append(f"{merger.clashing_rows} rows were left out: an earlier row has their time.")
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
        rejected=rejects.frame(device_id),
        signals=channels.signals,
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
