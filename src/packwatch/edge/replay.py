"""Any log through the edge's own parts, as fast as they go. It drives no coil and no listener."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from packwatch.assessment.description import describe_pack
from packwatch.core.errors import InputError
from packwatch.edge.models.host import ModelHost
from packwatch.edge.outputs.stream import Stream, as_json
from packwatch.edge.readings import Reading
from packwatch.edge.runtime import Runtime
from packwatch.edge.site import Gateway, ModelSettings, PackSettings, Site, StdinInput
from packwatch.edge.store.writer import StoreWriter
from packwatch.prediction.manifest import verified_manifest
from packwatch.protection.profile import Profile, load_profile
from packwatch.protection.thresholds import Protection
from packwatch.telemetry.logs import TelemetryLog
from packwatch.telemetry.reading import open_logs
from packwatch.telemetry.schema import Pack, Samples

_MOST_ROWS = 2000
_TIMEOUT_S = 600.0


def _stretches(log: TelemetryLog, nameplate: Pack, profile: Profile) -> Iterator[Samples]:
    """Cut before each row at which a rule acts.

    Then the models have answered every earlier sample when it does, as they have on a live link.
    """
    pack = replace(
        nameplate,
        cell_numbers=log.cell_numbers,
        probe_numbers=log.probe_numbers,
        extremes_only=log.extremes_only,
    )
    scout = Protection(pack, profile)
    for samples in log.chunks():
        acts = np.searchsorted(samples.time_ns, [event.time_ns for event in scout.update(samples)])
        cuts = {*range(0, len(samples), _MOST_ROWS), *acts.tolist(), len(samples)}
        for start, stop in pairwise(sorted(cuts)):
            yield samples[start:stop]


def replay_logs(
    files: Sequence[Path],
    *,
    pack: Path | None,
    capacity_ah: float | None,
    model: Path | None,
    skip_bad_rows: bool,
) -> bool:
    """Prints JSON Lines, and says whether the models answered throughout."""
    description, place = describe_pack(pack, capacity_ah)
    if description.capacity_ah is None:
        cure = "Pass --capacity-ah, or a --pack file with capacity_ah"
        raise InputError(place, "the nameplate capacity is not given", cure)
    folder = pack.parent if pack else Path()
    load_profile(description.chemistry, description.protection, f"{place}, protection", folder)
    if model:
        verified_manifest(model)
    out, complete = Stream(1, as_json), True
    with (
        open_logs(files, description, skip_bad_rows=skip_bad_rows) as logs,
        TemporaryDirectory(prefix="packwatch-") as scratch,
    ):
        packs = {}
        shared = description.model_dump(
            include=PackSettings.model_fields.keys() - {"device_id", "timezone"}
        )
        for log in logs:
            if not isinstance(log, TelemetryLog):
                cure = "Give it to `packwatch assess`"
                raise InputError(f'device "{log.device_id}"', "it is a cycle table", cure)
            packs[log.device_id] = (
                log,
                PackSettings.model_construct(
                    **shared,
                    device_id=log.device_id,
                    timezone=log.timezone,
                    input=StdinInput(type="stdin"),
                ),
            )
        site = Site.model_construct(packs=[settings for _, settings in packs.values()])
        gateway = Gateway(site, folder / "replay")
        runtime = Runtime(gateway, out.put)
        store = runtime.store = StoreWriter(Path(scratch), site.store, runtime, lambda ids: None)
        patient = ModelSettings(timeout_s=_TIMEOUT_S, memory_mb=4000)
        models = runtime.models = ModelHost(patient, model, runtime)
        store.start()
        store.flush(None)
        models.start()
        try:
            for log, settings in packs.values():
                nameplate, profile = gateway.nameplate(settings), gateway.profile(settings)
                for samples in _stretches(log, nameplate, profile):
                    numbers = (log.cell_numbers, log.probe_numbers)
                    runtime.take(log.device_id, Reading(samples, *numbers, None, log.extremes_only))
                    complete &= models.catch_up(3 * _TIMEOUT_S)
                    store.flush(None)
                    out.flush(None)
        finally:
            models.stop(_TIMEOUT_S)
            store.stop(_TIMEOUT_S)
    out.flush(None)
    return complete and not models.figures.fallbacks and not runtime.conditions
