"""The tables that a user keeps beside the logs: devices, capacity tests and fault labels."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from packwatch.core.errors import InputError
from packwatch.core.events import FaultKind
from packwatch.core.text import quoted
from packwatch.telemetry.tables.format import TableFormat
from packwatch.telemetry.tables.header import clean_name
from packwatch.telemetry.tables.numbers import parse_numbers
from packwatch.telemetry.tables.small import SmallTable, name_key, read_small_table

_DEVICE = {"device": ("device_id", "pack", "pack_id", "rack", "设备", "设备编号", "电池组")}
_NAMEPLATE = (
    "nameplate",
    "nameplate_ah",
    "rated capacity",
    "rated capacity (Ah)",
    "额定容量",
    "额定容量(Ah)",
)
_DEVICE_COLUMNS = {
    "site": ("station", "站点", "电站"),
    "duty": ("工况",),
    "capacity_ah": ("capacity", *_NAMEPLATE),
    "cycles_before": ("已循环次数",),
}
_TEST_COLUMNS = {
    "time": ("date", "test date", "timestamp", "时间", "日期", "测试时间", "测试日期"),
    "cycle": ("cycles", "循环次数"),
    "capacity_ah": (
        *("capacity", "discharge capacity", "discharge capacity (Ah)"),
        *("容量", "容量(Ah)", "放电容量", "放电容量(Ah)"),
    ),
}
_LABEL_COLUMNS = {
    "kind": ("fault", "fault kind", "fault type", "type", "故障类型"),
    "cell": ("cell number", "cell no", "cell id", "单体", "单体编号", "电芯编号"),
    "onset": ("onset time", "start", "start time", "开始时间", "起始时间"),
    "failure": ("failure time", "failed", "故障时间", "失效时间"),
    "abrupt": ("sudden", "突发"),
}
_CHINESE_KINDS = {
    FaultKind.RESISTANCE_RISE: ("内阻增大", "内阻升高"),
    FaultKind.LOOSE_CONNECTION: ("连接松动",),
    FaultKind.SELF_DISCHARGE: ("自放电", "微短路"),
    FaultKind.IMBALANCE: ("不均衡", "不一致"),
    FaultKind.CAPACITY_LOSS: ("容量衰减",),
    FaultKind.VOLTAGE_DRIFT: ("电压漂移",),
    FaultKind.TEMPERATURE_ANOMALY: ("温度异常",),
    FaultKind.SENSOR_FAULT: ("传感器故障",),
    FaultKind.UNKNOWN: ("未知",),
}
_KINDS: dict[str, FaultKind | None] = {
    **{name_key(name): kind for kind in FaultKind for name in (kind, *_CHINESE_KINDS[kind])},
    **dict.fromkeys(("healthy", "none", "正常", "无")),
}
_NAMED_CELL = re.compile(r"(cell|c|no\.?|单体|电芯|第)?[ _#]*(\d+) ?[#号节]?", re.IGNORECASE)
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1", "是"), True),
    **dict.fromkeys(("no", "n", "false", "0", "否", ""), False),
}

Row = TypeVar("Row", bound="Entry")


@dataclass(frozen=True)
class Entry:
    place: str
    device: str


@dataclass(frozen=True)
class DeviceEntry(Entry):
    facts: dict[str, Any]  # the fields of DeviceInfo that the row gives
    cycles_before: float


@dataclass(frozen=True)
class CapacityTest(Entry):
    time: pd.Timestamp | None
    cycle: float  # NaN if not given
    capacity_ah: float


@dataclass(frozen=True)
class LabelEntry(Entry):
    kind: FaultKind | None  # None: the device is healthy
    cell: int | None
    onset: pd.Timestamp | None
    failure: pd.Timestamp | None
    abrupt: bool


def _open(
    path: Path, columns: dict[str, Any], required: tuple[str, ...], form: TableFormat
) -> SmallTable:
    return read_small_table(path, _DEVICE | columns, ("device", *required), form)


def _entries(table: SmallTable) -> list[tuple[str, str]]:
    names = map(clean_name, table.text("device"))
    return [(f"{table.place}, row {row}", n) for row, n in zip(table.rows, names, strict=True)]


def _times(table: SmallTable, name: str) -> list[pd.Timestamp | None]:
    return [None if pd.isna(time) else time for time in table.times(name)]


def read_devices(path: Path, form: TableFormat) -> Iterator[DeviceEntry]:
    table = _open(path, _DEVICE_COLUMNS, (), form)
    if not table.columns.keys() & _DEVICE_COLUMNS.keys():
        cure = f"Give it one or more of the columns {', '.join(_DEVICE_COLUMNS)}"
        raise InputError(path, "it says nothing about its devices", cure)
    texts = table.text("site"), table.text("duty")
    numbers = table.numbers("capacity_ah").tolist(), table.numbers("cycles_before").tolist()
    for entry, site, duty, capacity_ah, cycles in zip(
        _entries(table), *texts, *numbers, strict=True
    ):
        if capacity_ah <= 0 or cycles < 0:
            cause = "capacity_ah must be above 0, and cycles_before 0 or more"
            raise InputError(entry[0], cause, "Fix the row")
        facts = {"site": site, "duty": duty, "capacity_ah": float(np.nan_to_num(capacity_ah))}
        given = {name: value for name, value in facts.items() if value}
        yield DeviceEntry(*entry, given, float(np.nan_to_num(cycles)))


def read_capacity_tests(path: Path, form: TableFormat) -> Iterator[CapacityTest]:
    table = _open(path, _TEST_COLUMNS, ("capacity_ah",), form)
    numbers = table.numbers("cycle").tolist(), table.numbers("capacity_ah").tolist()
    for entry, time, cycle, capacity_ah in zip(
        _entries(table), _times(table, "time"), *numbers, strict=True
    ):
        if not capacity_ah > 0:
            raise InputError(entry[0], "it gives no capacity above 0", "Fix or remove the row")
        yield CapacityTest(*entry, time, cycle, capacity_ah)


def _cell_number(text: str, place: str) -> int | None:
    named = _NAMED_CELL.fullmatch(unicodedata.normalize("NFKC", text))
    [number], [bad] = parse_numbers(pa.array([named[2] if named else text]), ".", place)
    if bad or not (np.isnan(number) or number.is_integer()):
        cause = f"{quoted(text)} is not one cell's number"
        raise InputError(place, cause, "Give each faulty cell a row, or leave the cell empty")
    return None if np.isnan(number) else int(number)


def read_fault_labels(path: Path, form: TableFormat) -> Iterator[LabelEntry]:
    # A misspelt header must not pass for a column that was left out.
    table = _open(path, _LABEL_COLUMNS, ("kind", "cell", "onset", "failure"), form)
    texts = (table.text(name) for name in ("kind", "cell", "abrupt"))
    times = _times(table, "onset"), _times(table, "failure")
    for (place, device), kind, cell, abrupt, onset, failure in zip(
        _entries(table), *texts, *times, strict=True
    ):
        if name_key(kind) not in _KINDS:
            cure = f"Choose one of {', '.join(FaultKind)}, healthy"
            raise InputError(place, f"{quoted(kind)} is not a kind of fault", cure)
        if name_key(abrupt) not in _ANSWERS:
            raise InputError(place, f"abrupt is {quoted(abrupt)}", "Write yes or no")
        yield LabelEntry(
            place=place,
            device=device,
            kind=_KINDS[name_key(kind)],
            cell=_cell_number(cell, place),
            onset=onset,
            failure=failure,
            abrupt=_ANSWERS[name_key(abrupt)],
        )


def _folded(name: str) -> str:
    return "".join(name.split()).casefold()


def by_device(rows: list[Row], devices: Collection[str]) -> dict[str, list[Row]]:
    """Names match in any case and spacing, where that leaves no doubt."""
    alike = defaultdict(list)
    for device in devices:
        alike[_folded(device)].append(device)
    grouped = defaultdict(list)
    for row in rows:
        matches = [row.device] if row.device in devices else alike[_folded(row.device)]
        if len(matches) != 1:
            near = difflib.get_close_matches(row.device, devices, n=1)
            cause = f"no log is of device {quoted(row.device)}"
            cause += f" (perhaps {quoted(near[0])})" if near else ""
            raise InputError(row.place, cause, "Correct the name, or remove the row")
        grouped[matches[0]].append(row)
    return grouped
