"""The inspection form: a table with one row for each inspection of a pack."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal, TypeVar

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file
from packwatch.core.language import Language
from packwatch.core.text import quoted
from packwatch.telemetry.tables.format import TableFormat, time_zone
from packwatch.telemetry.tables.small import SmallTable, read_small_table

Kind = Literal["daily", "monthly"]
Choice = TypeVar("Choice")

# The first spelling of each is its Chinese header.
COLUMNS: dict[str, tuple[str, ...]] = {
    "date": ("日期", "巡检日期", "time", "时间"),
    "device_id": ("设备编号", "设备", "电池组", "device", "pack"),
    "kind": ("巡检类别", "类别", "巡检类型", "type"),
    "inspector": ("巡检人", "巡检人员"),
    "status_code": ("状态码",),
    "status_ok": ("状态正常",),
    "terminals_ok": ("端子无松动腐蚀",),
    "wiring_mohm": ("接线电阻(mΩ)", "接线电阻", "wiring (mΩ)"),
    "shunt_rise_c": ("采样电阻温升(℃)", "采样电阻温升"),
    "probes_attached": ("探头贴合良好",),
    "probe_spread_c": ("探头静态温差(℃)", "探头静态温差"),
    "lamps_ok": ("指示灯正常",),
    "balancer_quiet": ("均衡单元无异响",),
    "balancer_rise_c": ("均衡单元温升(℃)", "均衡单元温升"),
    "notes": ("备注",),
}
_ANSWERS = ("status_ok", "terminals_ok", "probes_attached", "lamps_ok", "balancer_quiet")
_READINGS = ("wiring_mohm", "shunt_rise_c", "probe_spread_c", "balancer_rise_c")
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("daily", "日常", "每日", "日常巡检", "日检"), "daily"),
    **dict.fromkeys(("monthly", "periodic", "定期", "每月", "定期巡检", "月检"), "monthly"),
}
_YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "true", "1", "ok", "pass", "✓", "✔", "√", "✅", "☑"), True),
    **dict.fromkeys(("是", "正常", "合格", "良好"), True),
    **dict.fromkeys(("no", "n", "false", "0", "nok", "notok", "fail"), False),
    **dict.fromkeys(("✗", "✘", "✕", "✖", "×", "❌"), False),
    **dict.fromkeys(("否", "异常", "不合格", "不正常"), False),
}
_NOT_FILLED_IN = ("na", "n/a", "#n/a", "none", "null", "nan")
# Other marks stay, as they may turn the meaning: "-1", "ok?", "✗ ok".
_ORNAMENT = re.compile(r"(?<=\d)[.,]0+$|\.(?!\d)|[\s。!\u200b\ufe0f]")


@dataclass(frozen=True)
class Inspection:
    day: date
    device_id: str
    kind: Kind
    row: int
    inspector: str
    status_code: str
    notes: str
    findings: dict[str, float | bool]  # by column; what was left empty is absent


def write_blank_form(path: Path, lang: Language) -> None:
    if path.exists():
        raise InputError(path, "it exists, and may hold records", "Name a new file")
    if path.suffix.lower() != ".csv":
        raise InputError(path, "the blank form is CSV", "Give it a name that ends in .csv")
    headers = [spellings[0] if lang == "zh" else name for name, spellings in COLUMNS.items()]
    with atomic_file(path) as scratch:
        # With the mark, a spreadsheet reads it as UTF-8.
        scratch.write_text(",".join(headers) + "\n", encoding="utf-8-sig")


def _refusal(table: SmallTable, index: int, column: str, cause: str, cure: str) -> InputError:
    return InputError(f"{table.place}, row {table.rows[index]}, {quoted(column)}", cause, cure)


def _choices(
    table: SmallTable, column: str, known: dict[str, Choice], cure: str
) -> list[Choice | None]:
    chosen: list[Choice | None] = []
    for index, text in enumerate(table.text(column)):
        key = _ORNAMENT.sub("", unicodedata.normalize("NFKC", text).casefold().strip())
        if key not in known and key not in _NOT_FILLED_IN and key.strip("-–—/"):
            raise _refusal(table, index, column, f"{quoted(text)} is not understood", cure)
        chosen.append(known.get(key))
    return chosen


def _readings(table: SmallTable, column: str) -> list[float | None]:
    values = table.numbers(column).tolist()
    for index, value in enumerate(values):
        # It would be within any limit.
        if value < 0:
            raise _refusal(table, index, column, f"{value:g} is below zero", "Give its size")
    return [None if math.isnan(value) else value for value in values]


def read_form(
    path: Path, latest_day: date, settings: TableFormat | None = None
) -> list[Inspection]:
    """Oldest first."""
    table = read_small_table(path, COLUMNS, ("date", "device_id", "kind"), settings)
    times = table.times("date")
    if settings and settings.timezone:
        times = times.tz_convert(time_zone(settings.timezone))
    days = [
        None if absent else time.date() for time, absent in zip(times, times.isna(), strict=True)
    ]
    kinds = _choices(table, "kind", _KINDS, "Write daily or monthly")
    findings: dict[str, Sequence[float | bool | None]] = {
        **{name: _choices(table, name, _YES_OR_NO, "Write yes or no") for name in _ANSWERS},
        **{name: _readings(table, name) for name in _READINGS},
    }
    texts = {name: table.text(name) for name in ("device_id", "inspector", "status_code", "notes")}
    inspections = []
    for index, (day, kind) in enumerate(zip(days, kinds, strict=True)):
        text = {name: values[index].strip() for name, values in texts.items()}
        if not (day and kind and text["device_id"]):
            column = "date" if not day else "kind" if not kind else "device_id"
            raise _refusal(table, index, column, "it is empty", "Fill it in on every row")
        if day > latest_day:
            raise _refusal(table, index, "date", f"{day} has not come yet", "Correct the date")
        found = {k: v for k, values in findings.items() if (v := values[index]) is not None}
        inspections.append(
            Inspection(day=day, kind=kind, row=int(table.rows[index]), findings=found, **text)
        )
    return sorted(inspections, key=lambda each: each.day)
