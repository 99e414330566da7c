"""A cell's test logs in, its cell-model file out."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from packwatch.assessment.description import describe_pack
from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.estimation.calibration import Calibration, calibrate
from packwatch.telemetry.cell_file import CellFile
from packwatch.telemetry.logs import TelemetryLog
from packwatch.telemetry.reading import open_logs
from packwatch.telemetry.schema import Pack, Samples

_READINGS = (
    "time_ns",
    "current_a",
    "cell_v",
    "temp_c",
    "pack_voltage_v",
    "ambient_c",
    "bms_soc_pct",
)


def _whole(log: TelemetryLog) -> Samples:
    chunks = list(log.chunks())
    return Samples(
        **{name: np.concatenate([getattr(each, name) for each in chunks]) for name in _READINGS},
        signals={},
    )


def write_cell_model(
    files: Sequence[Path],
    out: Path,
    pack: Path | None,
    capacity_ah: float | None,
    skip_bad_rows: bool,
) -> tuple[Calibration, list[str]]:
    """Gives the fit, and what the readers had to assume."""
    description, _ = describe_pack(pack, capacity_ah)
    place = ", ".join(map(str, files))
    if description.capacity_ah is None:
        cure = "Pass --capacity-ah, or a --pack file with capacity_ah"
        raise InputError(place, "the cell's nameplate capacity is not given", cure)
    if any(out.resolve() == given.resolve() for given in (*files, pack) if given):
        raise InputError(out, "it is also an input", "Name another file for --out")
    tests, assumptions = [], []
    with open_logs(files, description, skip_bad_rows=skip_bad_rows) as logs:
        for log in logs:
            if not isinstance(log, TelemetryLog):
                cure = "Give logs of time, current and voltage"
                raise InputError(f'device "{log.device_id}"', "it is a cycle table", cure)
            cell = Pack(
                description.capacity_ah, log.cell_numbers, log.probe_numbers, description.chemistry
            )
            tests.append((cell, _whole(log)))
            assumptions += log.assumptions
    fit = calibrate(tests, place)
    source = ", ".join(file.name for file in files)
    file = CellFile(chemistry=description.chemistry, source=source, curves=fit.curves)
    write_json(out, file.model_dump())
    return fit, list(dict.fromkeys(assumptions))
