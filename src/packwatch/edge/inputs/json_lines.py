"""Samples as JSON Lines, one object in the telemetry format on each line."""

import json
import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import IO, Any

from packwatch.core.text import quoted
from packwatch.edge.readings import SINGLE_VALUES, Intake, Reading, new_reading
from packwatch.edge.site import PackSettings
from packwatch.edge.troubles import cause_of
from packwatch.telemetry.schema import OPTIONAL_SIGNALS
from packwatch.telemetry.tables.format import time_zone

_LONGEST_LINE_BYTES = 1 << 20
_NUMBERED = re.compile(r"(cell_v|temp_c)_(\d{1,3})")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_YEAR = 2200
_SINGLES = frozenset((*SINGLE_VALUES, *OPTIONAL_SIGNALS))


def _number(value: Any) -> float:
    """One bad value is a missing reading, and does not cost the sample its other ones."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _stamp_ns(value: Any, zone: str | None) -> int:
    try:
        if isinstance(value, str):
            moment = datetime.fromisoformat(value.strip())
        else:
            moment = datetime.fromtimestamp(value, UTC)
        if not _EPOCH.year <= moment.year <= _LAST_YEAR:
            raise ValueError
    except (TypeError, ValueError, OverflowError, OSError):
        cause = f"the time {quoted(value)} is neither ISO 8601 nor seconds since 1970"
        raise ValueError(cause) from None
    moment = moment if moment.tzinfo else moment.replace(tzinfo=time_zone(zone or "UTC"))
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def parse_line(line: bytes, packs: Mapping[str, PackSettings]) -> tuple[str, Reading]:
    try:
        row = json.loads(line)
    except (ValueError, RecursionError):
        row = None
    if not isinstance(row, dict):
        raise ValueError("it is not a JSON object")
    device_id = str(row.get("device_id", next(iter(packs)) if len(packs) == 1 else ""))
    if device_id not in packs:
        raise ValueError(f"its device_id, {quoted(device_id)}, is not a pack on standard input")
    numbered: dict[str, dict[int, float]] = {"cell_v": {}, "temp_c": {}}
    values = {}
    for key, value in row.items():
        if match := _NUMBERED.fullmatch(key):
            numbered[match[1]][int(match[2])] = _number(value)
        elif key in _SINGLES:
            values[key] = _number(value)
    if not numbered["cell_v"]:
        raise ValueError("it has no cell voltage, such as cell_v_1")
    given = row.get("time")
    stamp_ns = None if given is None else _stamp_ns(given, packs[device_id].timezone)
    return device_id, new_reading(numbered["cell_v"], numbered["temp_c"], values, stamp_ns)


def read_lines(stream: IO[bytes], packs: Mapping[str, PackSettings], intake: Intake) -> None:
    """Until the stream ends."""
    number = 0
    while line := stream.readline(_LONGEST_LINE_BYTES):
        number += 1
        try:
            if line.strip():
                intake.take(*parse_line(line, packs))
        except Exception as error:  # no line may end the reading
            intake.miss(None, f"Standard input, line {number}: {cause_of(error)}.")
    for device_id in packs:
        intake.miss(device_id, "standard input has ended")
